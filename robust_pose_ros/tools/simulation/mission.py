"""A whole simulated mission: a survey of a room, then a flight through it."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import CloudSample, DepthSample, ImageSample, ImuSample
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.tools.simulation.flight import START_NS, Flight
from robust_pose_ros.tools.simulation.scene import Scene
from robust_pose_ros.tools.simulation.scenes import room
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera, SimulatedImu, SimulatedLidar

_SURVEY_START_NS = START_NS - 3600 * 10**9
_SCAN_EVERY = 3  # A lidar sees all round, so it needs fewer stations than a camera.


def camera_mount(down_rad: float = 0.0, position_m: ArrayLike = (0.0, 0.0, 0.0)) -> Floats:
    """`T_body_camera` of a camera that looks forward, tilted down by an angle."""
    forward = se3.rotation_from_rpy(-np.pi / 2, 0.0, -np.pi / 2)
    return se3.rigid(se3.rotation_from_rpy(0.0, down_rad, 0.0) @ forward, position_m)


def forward_camera() -> SimulatedCamera:
    camera = Camera([400, 0, 322.5, 0, 400, 237.5, 0, 0, 1], [-0.2, 0.05, 3e-4, -2e-4, 0])
    return SimulatedCamera(camera, (640, 480), camera_mount(0.15, (0.1, 0.0, -0.02)))


def top_lidar() -> SimulatedLidar:
    return SimulatedLidar(se3.rigid(se3.rotation_from_rpy(0.0, 0.0, 0.3), (0.0, 0.0, 0.08)))


def room_flight(duration_s: float = 12.0) -> Flight:
    """A climbing and dipping loop in `room`. It takes 12 s a lap, however long it lasts."""
    angles = np.linspace(0.0, 2 * np.pi * duration_s / 12, max(round(duration_s / 1.5), 1) + 1)
    x, y = 3.0 * np.cos(angles), 1.7 * np.sin(angles) + 0.3 * np.sin(3 * angles)
    z, yaw = 1.8 + 0.4 * np.sin(2 * angles), angles + 2.2 + 0.3 * np.sin(2 * angles)
    return Flight(np.column_stack([x, y, z, yaw]), duration_s)


@dataclass(frozen=True, eq=False)
class Station:
    """What the survey recorded while standing at one place."""

    stamp_ns: int
    T_map_body: Floats
    image: ImageSample
    depth: DepthSample
    scan: CloudSample | None


@dataclass(frozen=True, eq=False)
class Mission:
    """A scene, a flight and the sensors aboard. Their calibration is exact."""

    scene: Scene = field(default_factory=room)
    flight: Flight = field(default_factory=room_flight)
    camera: SimulatedCamera = field(default_factory=forward_camera)
    lidar: SimulatedLidar = field(default_factory=top_lidar)
    imu: SimulatedImu = field(default_factory=SimulatedImu)
    camera_rate_hz: float = 20.0
    stations: int = 48

    def survey(self) -> Iterator[Station]:
        """Two rounds at different heights, neither of them on the path of the flight."""
        for index in range(self.stations):
            lap = 2 * index // self.stations
            angle = 4 * np.pi * (index + lap / 2) / self.stations
            position = (2.2 * np.cos(angle), 1.3 * np.sin(angle), 1.4 + 0.8 * lap)
            attitude = se3.rotation_from_rpy(0.0, 0.2 * lap - 0.1, angle + 1.7 + lap)
            T_map_body, stamp_ns = se3.rigid(attitude, position), _SURVEY_START_NS + index * 10**9
            view = (self.scene, T_map_body, stamp_ns)
            scan = None if index % _SCAN_EVERY else self.lidar.scan(*view)
            image, depth = self.camera.image(*view), self.camera.depth(*view)
            yield Station(stamp_ns, T_map_body, image, depth, scan)

    def images(self) -> Iterator[ImageSample]:
        for stamp_ns in self.flight.stamps_ns(self.camera_rate_hz):
            yield self.camera.image(self.scene, self.flight.pose(stamp_ns), stamp_ns)

    def scans(self) -> Iterator[CloudSample]:
        for stamp_ns in self.flight.stamps_ns(1 / self.lidar.period_s):
            yield self.lidar.scan_in_flight(self.scene, self.flight, stamp_ns)

    def samples(self) -> Iterator[ImuSample | ImageSample | CloudSample]:
        """All that the flight records, in the order of its stamps."""
        streams = (self.imu.samples(self.flight), self.images(), self.scans())
        return heapq.merge(*streams, key=lambda sample: sample.stamp_ns)
