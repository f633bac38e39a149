"""A scan as registration takes it: thinned, in the body's frame, and with its motion."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.compiled import kernel
from robust_pose_ros.geometry.small_matrices import Vector, cross
from robust_pose_ros.solvers.cloud.voxels import spread_evenly


@dataclass(frozen=True, eq=False)
class Scan:
    """A twist is the body's velocity and turn rate, in its own frame."""

    points: Floats  # N × 4: x, y, z, and the time since the middle of the sweep.
    range_m: float  # The median distance from the sensor.
    sensor: Floats = field(default_factory=lambda: np.zeros(3))
    twist: Floats = field(default_factory=lambda: np.zeros(6))  # As far as it is known beforehand.
    twist_sigmas: Floats | None = None  # None where all points were taken at once.
    # A depth camera's error grows with the square of the range, and here it doubles its variance.
    sharp_range_m: float | None = None

    @cached_property
    def trusts(self) -> Floats:
        rays = self.points[:, :3] - self.sensor
        return 1 / (
            1 + (np.einsum("ni,ni->n", rays, rays) / (self.sharp_range_m or np.inf) ** 2) ** 2
        )

    def at_most(self, count: int) -> "Scan":
        if count >= len(self.points):
            return self
        return replace(self, points=self.points.take(spread_evenly(len(self.points), count), 0))


@kernel
def deskewed_point(points: Floats, index: int, twist: Floats) -> Vector:
    """Where a point is in the body's frame at time zero, to second order in the turn."""
    point, time = (points[index, 0], points[index, 1], points[index, 2]), points[index, 3]
    turn = (twist[3] * time, twist[4] * time, twist[5] * time)
    x, y, z = cross(turn, point)
    step = (x + twist[0] * time, y + twist[1] * time, z + twist[2] * time)
    bend = cross(turn, step)
    return (
        point[0] + step[0] + 0.5 * bend[0],
        point[1] + step[1] + 0.5 * bend[1],
        point[2] + step[2] + 0.5 * bend[2],
    )


@kernel
def deskewed(points: Floats, twist: Floats) -> Floats:
    still = np.empty((len(points), 3))
    for i in range(len(points)):
        still[i, 0], still[i, 1], still[i, 2] = deskewed_point(points, i, twist)
    return still
