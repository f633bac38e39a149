"""Whether the matches tell a camera's tilt from its position, and how far it may be off.

A camera that orbits the matches, and keeps looking at them, changes its tilt. If they lie on a
plane and fill little of the picture, they then move less than a lens or a map errs. The covariance
does not show it: the cost is far from a parabola, and a few wrong matches off the plane seem to
hold it. So the cost itself is probed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.small_matrices import (
    Vector,
    across,
    column,
    gram_matrix,
    minus,
    scaled,
    set_column,
    solve_symmetric,
    transformed,
    turned,
    unit,
)
from robust_pose_ros.robust.regression import Influence
from robust_pose_ros.robust.scale import median_length
from robust_pose_ros.solvers.pnp.refine import RefinedPose
from robust_pose_ros.solvers.pnp.reprojection import POINT, error_lengths, linearize, moved_back

_STEP_RAD = math.radians(10)  # Between the tilts that are probed. A pose so far off misleads.
_PROBES = 12  # Round the line of sight. The cost's valley can be narrow.
# What a tilt of one to four steps may add to a match's squared error, in σ², on average, since
# shared errors do not average out. Noise alone gives 2. The matches were sought from the pose
# itself, so they favour it more against a further one.
_ABOUT_AS_WELL = (1.7, 2.3, 3.0, 3.7)
_MOST_SIGMAS = 3.0  # No match counts for more, so a few wrong ones cannot hold the tilt.
_STEPS = 3  # Of a reweighted fit that starts near its end.
_STIFF = 1e6  # Times the information on a turn, this holds it still.


class LooseTilt(NamedTuple):
    """A tilt that the matches hardly measure, and how far it may be off."""

    R_world_camera: Floats
    centre: Floats  # Of the matches, in the camera's frame. The camera orbits it.
    furthest_rad: float  # Of the tilts that were probed and fit about as well.

    @property
    def is_bounded(self) -> bool:
        """Whether the furthest tilt that was probed does not fit."""
        return self.furthest_rad < len(_ABOUT_AS_WELL) * _STEP_RAD

    def spread(self) -> Floats:
        """Columns of (δp, δθ) in the world's axes, each 1σ long: two tilts, and the orbit's sag."""
        sigma_rad = (self.furthest_rad + _STEP_RAD) / 3  # So 3σ reach a tilt that does not fit.
        sag = np.append(self.centre, np.zeros(3)) * sigma_rad**2
        return se3.in_both(self.R_world_camera) @ np.column_stack([sigma_rad * self._orbits(), sag])

    def held(self, covariance: Floats, influence: Influence) -> tuple[Floats, Influence]:
        """A pose's covariance and its matches' influence, without what is owed to the tilt."""
        orbits, to_world = self._orbits(), se3.in_both(self.R_world_camera)
        without = np.eye(6) - np.hstack([np.zeros((6, 3)), orbits @ orbits[3:].T])
        in_world = to_world @ without @ to_world.T
        shifts = influence.shifts @ without.T
        return in_world @ covariance @ in_world.T, replace(influence, shifts=shifts)

    def _orbits(self) -> Floats:
        """The two steps, along the camera's axes, that each change its tilt by a radian."""
        axes = np.linalg.svd(self.centre[None])[2][1:].T
        return np.vstack([se3.skew(self.centre) @ axes, axes])


def loose_tilt(table: Floats, pose: RefinedPose) -> LooseTilt | None:
    """None unless a tilted pose fits about as well."""
    used, T = np.ascontiguousarray(table[:, pose.weights > 0]), pose.T_camera_world
    centre, own, furthest_rad = _centre(used, T), capped_cost(used, T, pose.sigma), 0.0
    for steps, allowed in enumerate(_ABOUT_AS_WELL, start=1):
        cost = least_tilted_cost(used, T, tuple(centre), steps * _STEP_RAD, pose.sigma)
        if (added := (cost - own) / used.shape[1]) > _ABOUT_AS_WELL[-1]:
            break
        furthest_rad = steps * _STEP_RAD if added < allowed else furthest_rad
    return LooseTilt(T[:3, :3].T, centre, furthest_rad) if furthest_rad else None


@kernel
def _centre(table: Floats, T: Floats) -> Floats:
    """The median of the points, in the camera's frame."""
    points, centre = np.empty((3, table.shape[1])), np.empty(3)
    for i in range(table.shape[1]):
        set_column(points, 0, i, transformed(T, column(table, POINT, i)))
    for axis in range(3):
        centre[axis] = np.median(points[axis])
    return centre


@kernel
def capped_cost(table: Floats, T: Floats, sigma: float) -> float:
    """The sum of squared errors in σ², with none counted beyond `_MOST_SIGMAS`."""
    cost = 0.0
    for length in error_lengths(table, T, math.inf):
        cost += (length / sigma if length < _MOST_SIGMAS * sigma else _MOST_SIGMAS) ** 2
    return cost


@kernel
def least_tilted_cost(
    table: Floats, T: Floats, centre: Vector, tilt_rad: float, sigma: float
) -> float:
    """The least `capped_cost` among the poses that are tilted from `T` by that angle."""
    first, _ = across(unit(centre))
    least = math.inf
    for probe in range(_PROBES):
        axis = turned(scaled(unit(centre), 2 * math.pi * probe / _PROBES), first)
        tilted = tilted_pose(table, T, centre, scaled(axis, tilt_rad), sigma)
        least = min(least, capped_cost(table, tilted, sigma))
    return least


@kernel
def tilted_pose(table: Floats, T: Floats, centre: Vector, tilt: Vector, sigma: float) -> Floats:
    """`T_camera_world` after orbiting `centre` by that turn, fitted again with the turn held."""
    back = np.empty(6)
    back[3], back[4], back[5] = scaled(tilt, -1.0)
    back[0], back[1], back[2] = minus(turned(tilt, centre), centre)
    sight, T = unit(centre), moved_back(T, back)
    for _ in range(_STEPS):
        lengths = error_lengths(table, T, math.inf)
        scale, weights = max(2 * sigma, 1.5 * median_length(lengths)), np.zeros(len(lengths))
        for i in range(len(lengths)):
            if lengths[i] < math.inf:
                weights[i] = 1 / (1 + (lengths[i] / scale) ** 2) ** 2  # Geman-McClure.
        gram = gram_matrix(linearize(table, T, weights))
        stiffness = _STIFF * (gram[3, 3] + gram[4, 4] + gram[5, 5])
        for i in range(3):
            for j in range(3):
                gram[3 + i, 3 + j] += stiffness * ((i == j) - sight[i] * sight[j])
        T = moved_back(T, solve_symmetric(gram, gram[6, :6].copy()))
    return T
