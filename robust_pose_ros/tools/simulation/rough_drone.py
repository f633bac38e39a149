"""A drone as its owner first has it: one camera and an IMU, mounted by eye, on two clocks."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from robust_pose_ros.core.records import ImageSample, ImuSample
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.tools.simulation.flight import START_NS, Flight
from robust_pose_ros.tools.simulation.mission import camera_mount
from robust_pose_ros.tools.simulation.scene import Scene
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera, SimulatedImu

MOUNT_ERROR_DEG, CLOCK_LATE_S = 3.0, 0.03
LAP_S = 12.0

# What its drivers say, and what is so. The lens is a little off too, which nothing here mends.
_STATED_MOUNT = camera_mount(0.15, (0.1, 0.0, -0.02))
_STATED_LENS = Camera([300, 0, 240, 0, 300, 180, 0, 0, 1], [-0.2, 0.05, 0, 0])
_TRUE_LENS = Camera([300.8, 0, 240.8, 0, 300.6, 179.4, 0, 0, 1], [-0.203, 0.05, 2e-4, -2e-4])
_TURN = se3.rotation_from_vector(math.radians(MOUNT_ERROR_DEG) * np.array([0.8, 0.0, 0.6]))
_CAMERA = SimulatedCamera(_TRUE_LENS, (480, 360), _STATED_MOUNT @ se3.rigid(_TURN), noise_grey=4.0)
_EXPOSURE_S = 0.01

_HOME = (0.0, 0.0, 1.5, 0.0)  # x, y, z and yaw in `scenes.room`.
_SURVEY = [
    (0.7, 1.0, 1.9, 0.4), (1.6, 0.9, 1.3, -0.1), (1.7, -0.3, 2.1, 0.3), (1.5, -1.3, 1.4, -0.4),
    (0.3, -1.0, 2.0, -0.1), (-0.6, -0.2, 1.3, 0.3),
]  # fmt: skip
_LAP = [
    (0.8, -0.7, 2.0, -0.4), (1.4, 0.5, 1.4, 0.4), (0.4, 1.3, 2.0, 1.5), (-1.0, 1.0, 1.5, 2.5),
    (-1.5, -0.2, 2.1, 2.4), (-0.9, -0.9, 1.5, 1.2), (0.3, -0.6, 2.0, 0.1),
]  # fmt: skip


def survey_walk() -> Flight:
    """The survey's path: a loop in front of one wall, which ends where it began."""
    return Flight([_HOME, *_SURVEY, _HOME], LAP_S, START_NS - 3600 * 10**9)


def sortie(duration_s: float) -> Flight:
    """The flight's path, in whole laps. Each turns its back on the surveyed wall, and returns."""
    laps = math.ceil(duration_s / LAP_S)
    return Flight([_HOME, *[*_LAP, _HOME] * laps], laps * LAP_S)


@dataclass(frozen=True, eq=False)
class RoughRecording:
    """What that drone's camera and IMU record along a flight."""

    scene: Scene
    flight: Flight
    duration_s: float
    camera_rate_hz: float

    @property
    def stamps_ns(self) -> list[int]:
        """The true times of its pictures."""
        stamps_ns = self.flight.stamps_ns(self.camera_rate_hz)
        return stamps_ns[: round(self.duration_s * self.camera_rate_hz)]

    def samples(self) -> Iterator[ImuSample | ImageSample]:
        """The IMU's samples and the pictures, with the wrong stamps and mount that it reports."""
        end_ns = self.flight.start_ns + self.duration_s * 1e9
        readings = SimulatedImu().samples(self.flight, seed=self.flight.start_ns)
        streams = (each for each in readings if each.stamp_ns < end_ns), self._images()
        return heapq.merge(*streams, key=lambda sample: sample.stamp_ns)

    def _images(self) -> Iterator[ImageSample]:
        for stamp_ns in self.stamps_ns:
            seen = _CAMERA.image_in_flight(self.scene, self.flight, stamp_ns, _EXPOSURE_S)
            late_ns = stamp_ns + round(CLOCK_LATE_S * 1e9)
            yield replace(seen, stamp_ns=late_ns, camera=_STATED_LENS, T_body_camera=_STATED_MOUNT)
