"""A scan as registration takes it: thinned, in the body's frame, and with its motion."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel, variable
from robust_pose_ros.geometry.small_matrices import Vector, cross, dot, row, scaled, set_column
from robust_pose_ros.solvers.cloud.voxels import spread_evenly


@dataclass(frozen=True, eq=False)
class Scan:
    """Thinned points for ICP, with a first twist: the body's velocity and turn rate in its axes."""

    points: Floats  # N × 4: x, y, z, and the time since the middle of the sweep.
    range_m: float  # The median distance from the sensor.
    sensor: Floats = field(default_factory=lambda: np.zeros(3))
    twist: Floats = field(default_factory=lambda: np.zeros(6))  # As far as it is known beforehand.
    twist_sigmas: Floats | None = None  # None where all points were taken at once.
    # A depth camera's error grows with the square of the range, and here it doubles its variance.
    sharp_range_m: float | None = None

    @cached_property
    def trusts(self) -> Floats:
        """Each point's weight for its range; empty where all are alike."""
        if not self.sharp_range_m:
            return np.empty(0)
        rays = self.points[:, :3] - self.sensor
        return 1 / (1 + (np.einsum("ni,ni->n", rays, rays) / self.sharp_range_m**2) ** 2)

    @property
    def unknowns(self) -> int:
        """The number of unknowns: six of the pose, and six of the twist if it has times."""
        return 6 if self.twist_sigmas is None else 12

    def at_most(self, count: int) -> "Scan":
        if count >= len(self.points):
            return self
        return replace(self, points=self.points.take(spread_evenly(len(self.points), count), 0))


@kernel
def placed(points: Floats, T: Floats, twist: Floats) -> Floats:
    """3 × N: where `T` puts each point, as it was at time zero."""
    moved, numbers = np.empty((3, len(points))), points.ravel()
    velocity, turn_rate = (twist[0], twist[1], twist[2]), (twist[3], twist[4], twist[5])
    (x, y, z), (u, v, w) = (row(T, 0), row(T, 1), row(T, 2)), (T[0, 3], T[1, 3], T[2, 3])
    for i in range(len(points)):
        point, time = (numbers[4 * i], numbers[4 * i + 1], numbers[4 * i + 2]), numbers[4 * i + 3]
        still = _rewound(point, scaled(velocity, time), scaled(turn_rate, time))
        set_column(moved, variable(0), i, (dot(x, still) + u, dot(y, still) + v, dot(z, still) + w))
    return moved


@kernel
def _rewound(point: Vector, shift: Vector, turn: Vector) -> Vector:
    """To second order in the turn."""
    x, y, z = cross(turn, point)
    step = (x + shift[0], y + shift[1], z + shift[2])
    bend = cross(turn, step)
    return (
        point[0] + step[0] + 0.5 * bend[0],
        point[1] + step[1] + 0.5 * bend[1],
        point[2] + step[2] + 0.5 * bend[2],
    )


def deskewed(points: Floats, twist: Floats) -> Floats:
    """The points as they were at time zero: N × 3, in the body's frame."""
    return placed(points, np.eye(4), twist).T
