"""Small simulated surveys with no poses, and what `map build` makes of them."""

import heapq
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.surveys import Aligned, truth_of, write_bag
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.mission import camera_mount, top_lidar
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera, SimulatedImu

from support.command import robust_pose

CAMERA = SimulatedCamera(
    Camera([190, 0, 160, 0, 190, 120, 0, 0, 1], [-0.1, 0.02, 0, 0, 0]),
    (320, 240),
    camera_mount(0.15, (0.1, 0.0, -0.02)),
)
LIDAR = replace(top_lidar(), rings=24, columns=256)
room = cache(scenes.room)
# Sideways along one wall and a little way back.
SWEEP = Flight(
    [(1.5, -1.6, 1.4, 0.2), (2.2, -0.4, 1.9, -0.1), (1.6, 1.4, 1.5, 0.3), (2, 0.6, 1.8, 0.6)], 5.0
)


def circle(duration_s, laps=1.1, radii_m=(2.0, 1.3)):
    angles = np.linspace(0, 2 * np.pi * laps, round(10 * laps))
    x, y = radii_m[0] * np.cos(angles), radii_m[1] * np.sin(angles)
    return Flight(np.column_stack([x, y, 1.7 + 0.3 * np.sin(2 * angles), angles + 0.6]), duration_s)


def samples(scene, flight, sensors, rate_hz=8.0, blind=lambda time_s: False, camera=CAMERA):
    """`sensors` are among "camera", "depth", "lidar" and "imu"."""

    def seen():
        for stamp_ns in flight.stamps_ns(rate_hz):
            view, dark = (scene, flight.pose(stamp_ns), stamp_ns), blind(flight.time_s(stamp_ns))
            if "camera" in sensors:
                image = camera.image(*view)
                yield replace(image, image=image.image * (not dark))
            if "depth" in sensors and not dark:
                yield camera.depth(*view)
            if "lidar" in sensors and not dark:
                yield LIDAR.scan_in_flight(scene, flight, stamp_ns + 30_000_000)

    imu = SimulatedImu().samples(flight) if "imu" in sensors else []
    return list(heapq.merge(imu, seen(), key=lambda each: each.stamp_ns))


class Surveyed:
    """Runs `map build` on those samples, or on that bag."""

    def __init__(self, folder, survey, *flags, name="map"):
        self.bag = write_bag(folder / f"{name}.bag", survey) if isinstance(survey, list) else survey
        self.map, saved = folder / name, folder / f"{name}.tum"
        ran = robust_pose("map", "build", self.bag, "-o", self.map, "--save-poses", saved, *flags)
        self.out, self.path = ran.out, read_trajectory(saved)
        self.warnings = [line for line in ran.err.splitlines() if line.startswith("warning: ")]

    def said(self, name):
        (line,) = [line for line in self.out.splitlines() if line.startswith(f"  {name}:")]
        return line.partition(":")[2].strip()

    @property
    def placed_share(self):
        placed, _, count, _ = self.said("placed").split()
        return int(placed) / int(count)

    def aligned(self, flight):
        return Aligned(self.path, truth_of(flight, self.path.stamps_ns))

    def errors_m(self, flight):
        """With no alignment."""
        truth = truth_of(flight, self.path.stamps_ns)
        return np.linalg.norm(self.path.positions - truth.positions, axis=1)


def drifted(poses, yaw_rad, climb):
    """As by odometry that turns this much too far in all, and climbs this share of its way."""
    steps = np.linalg.inv(poses[:-1]) @ poses[1:]
    lengths_m, rough = np.linalg.norm(steps[:, :3, 3], axis=1), [poses[0]]
    for step, length_m in zip(steps, lengths_m, strict=True):
        error = np.array([0, 0, climb, 0, 0, yaw_rad / lengths_m.sum()]) * length_m
        rough.append(se3.perturbed(rough[-1] @ step, error))
    return np.array(rough)
