"""Iterative closest point, coarse to fine, under any M-estimator."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import LOSSES, Loss, convex_then
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.cloud.grid import LEVEL_RATIO, LEVELS, NONE
from robust_pose_ros.solvers.cloud.matching import match
from robust_pose_ros.solvers.cloud.scan import Scan, deskewed
from robust_pose_ros.solvers.cloud.stepping import damped_step, normal_equations, stepped
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.rigid import least_squares_alignment

_COARSE_POINTS, _FAR_POINTS, _FINE_POINTS = 400, 1200, 2000
_FEWEST_MATCHES = 12
_NEAR_STEPS, _FAR_STEPS = 15, 60
# As shares of a level's cell: the least scale of the residuals, and the step that ends the level.
_COARSE_FLOOR, _COARSE_STEP = 0.1, 0.03
_FINE_FLOOR, _FINE_STEP = 0.02, 0.01
_FAR_VOXELS = 3  # From far off, steps are short for a long while, so the widest levels wait longer.


class Placement(NamedTuple):
    """The body's pose in the middle of a sweep, and its twist."""

    T_map_body: Floats
    twist: Floats


class Pairing(NamedTuple):
    """As `matching.match` gives it."""

    partners: Ints
    distances_m: Floats
    gradients: Floats
    trust: Floats


@dataclass(frozen=True, eq=False)
class Registration:
    """A placed scan, with the matches and weights of the step that placed it."""

    scan: Scan
    placement: Placement
    pairing: Pairing
    weights: Floats
    scale_m: float

    @cached_property
    def information(self) -> Floats:
        """The weighted products of `motion_gradients`."""
        gradients = motion_gradients(self.scan, self.pairing.gradients)
        return normal_equations(gradients, self.pairing.distances_m, self.weights)[0]


def register(
    surfels: Surfels,
    scan: Scan,
    start: Placement,
    *,
    levels: int = LEVELS,
    loss: Loss = LOSSES["tukey"],
    to_points: bool = False,
    movable: Floats | None = None,
) -> Registration | None:
    """Aligns the scan, reaching as far as `levels` of the grid do; None where too little matches.

    `movable` projects each step onto the directions in which the pose may change.
    """
    kind = _ToPoints if to_points else _ToPlanes
    few, placement, convex = scan.at_most(_COARSE_POINTS), start, convex_then(loss)[0]
    stages = [
        (scan.at_most(_FAR_POINTS) if level > 2 else few, level, convex)
        for level in range(levels, 0, -1)
    ]
    if len(scan.points) > 2 * _FINE_POINTS:  # Then all of them are matched only once or twice.
        stages.append((scan.at_most(_FINE_POINTS), 0, loss))
    for points, level, stage_loss in [*stages, (scan, 0, loss)]:
        problem = kind(surfels, points, level, movable)
        fit = irls(problem, placement, [stage_loss], problem.max_steps)
        if fit is None:
            return None
        # L1 and Lp give a point that happens to fit exactly far more weight than it is worth.
        placement, weights = fit.model, np.minimum(fit.weights, 1.0) * problem.pairing.trust
    return Registration(scan, placement, problem.pairing, weights, problem.plane_scale_m)


def pair(surfels: Surfels, scan: Scan, placement: Placement, levels: int = 1) -> Pairing:
    found = Pairing(*match(*surfels.grid, surfels.rows, scan.points, *placement, levels))
    return found._replace(trust=found.trust * scan.trusts) if scan.sharp_range_m else found


def motion_gradients(scan: Scan, gradients: Floats) -> Floats:
    """Those by the pose, then those by the twist in the map's axes if the scan has one."""
    if scan.twist_sigmas is None:
        return gradients
    return np.concatenate([gradients, gradients * scan.points[:, 3]])


class _ToPlanes:
    """Gauss-Newton on each point's distance from its surfel's plane. Level 0 is the last."""

    def __init__(self, surfels: Surfels, scan: Scan, level: int, movable: Floats | None) -> None:
        self.surfels, self.scan, self.level, self.movable = surfels, scan, level, movable
        cell_m = surfels.voxel_m * LEVEL_RATIO ** max(level - 1, 0)
        self.max_steps = _FAR_STEPS if level > 2 else _NEAR_STEPS
        self.floor_m = cell_m * (_COARSE_FLOOR if level else _FINE_FLOOR)
        yardstick_m = min(cell_m, _FAR_VOXELS * surfels.voxel_m)
        self.least_step_m = yardstick_m * (_COARSE_STEP if level else _FINE_STEP)

    def residuals(self, model: Placement) -> Floats:
        self.pairing = pair(self.surfels, self.scan, model, max(self.level, 1))
        return self.pairing.distances_m * np.sqrt(self.pairing.trust)

    def scale(self, residuals: Floats) -> float:
        self.plane_scale_m = norm_scale(np.abs(residuals), 1, self.floor_m)
        return self.plane_scale_m

    def refit(self, model: Placement, weights: Floats) -> tuple[Placement, bool] | None:
        if np.count_nonzero(weights) < _FEWEST_MATCHES:
            return None
        _, distances_m, gradients, trust = self.pairing
        sigmas, (T, twist) = self.scan.twist_sigmas, model
        if sigmas is None or self.level > 1:
            equations = normal_equations(gradients, distances_m, weights * trust)
            return self._moved(T, damped_step(*equations, self.scan.range_m), twist)
        gradients = motion_gradients(self.scan, gradients)
        information, pull = normal_equations(gradients, distances_m, weights * trust)
        stiffness = (self.plane_scale_m / sigmas) ** 2  # Of the belief about the twist.
        information[6:, 6:] += np.diag(stiffness)
        pull[6:] += stiffness * ((self.scan.twist - twist).reshape(2, 3) @ T[:3, :3].T).ravel()
        step = damped_step(information, pull, self.scan.range_m)
        faster = step[6:] if self.movable is None else self.movable @ step[6:]
        return self._moved(T, step[:6], twist + (faster.reshape(2, 3) @ T[:3, :3]).ravel())

    def _moved(self, T: Floats, step: Floats, twist: Floats) -> tuple[Placement, bool] | None:
        step = step if self.movable is None else self.movable @ step
        T, length_m = stepped(T, step, self.scan.range_m)
        return (Placement(T, twist), length_m < self.least_step_m) if length_m < np.inf else None


class _ToPoints(_ToPlanes):
    """The SVD solution for each point and its surfel's centre. It takes many short steps."""

    def __init__(self, surfels: Surfels, scan: Scan, level: int, movable: Floats | None) -> None:
        super().__init__(surfels, scan, level, movable)
        self.max_steps, self.least_step_m = _FAR_STEPS, self.floor_m / 20

    def residuals(self, model: Placement) -> Floats:
        super().scale(super().residuals(model))
        self.sources = deskewed(self.scan.points, model.twist)
        self.targets = self.surfels.points[self.pairing.partners].astype(float)
        gaps = se3.transform_points(model.T_map_body, self.sources) - self.targets
        return np.where(self.pairing.partners == NONE, np.nan, np.linalg.norm(gaps, axis=1))

    def scale(self, residuals: Floats) -> float:
        return norm_scale(residuals, 3, self.floor_m)

    def refit(self, model: Placement, weights: Floats) -> tuple[Placement, bool] | None:
        T = least_squares_alignment(self.sources, self.targets, weights)
        if T is None or np.count_nonzero(weights) < _FEWEST_MATCHES:
            return None
        return self._moved(model.T_map_body, se3.pose_error(T, model.T_map_body), model.twist)
