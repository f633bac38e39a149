"""Iterative closest point, coarse to fine, under any M-estimator."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import LOSSES, Loss, convex_then
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.cloud.grid import LEVEL_RATIO, LEVELS, NONE
from robust_pose_ros.solvers.cloud.matching import match
from robust_pose_ros.solvers.cloud.scan import Scan, deskewed
from robust_pose_ros.solvers.cloud.stepping import (
    FEWEST_MATCHES,
    Stage,
    normal_equations,
    reweighted,
)
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.rigid import least_squares_alignment

_COARSE_POINTS, _FAR_POINTS, _FINE_POINTS = 400, 1200, 2000
_NEAR_STEPS, _FAR_STEPS = 15, 60
# As shares of a level's cell: the least scale of the residuals, and the step that ends the level.
_COARSE_FLOOR, _COARSE_STEP = 0.1, 0.03
_FINE_FLOOR, _FINE_STEP = 0.02, 0.01
_POLISHING_STEP = 0.04  # Of more points, which only average the noise of the first.
_FAR_VOXELS = 3  # From far off, steps are short for a long while, so the widest levels wait longer.
_ANY_STEP = np.eye(6)


class SweepPose(NamedTuple):
    """The body's pose in the middle of a sweep, and its twist."""

    T_map_body: Floats
    twist: Floats


class Correspondences(NamedTuple):
    """Each point's surfel, its distance from that plane, the distance's gradient, and a weight."""

    partners: Ints
    distances_m: Floats
    gradients: Floats
    trust: Floats


@dataclass(frozen=True, eq=False)
class Registration:
    """A placed scan, with the matches and weights of the step that placed it."""

    scan: Scan
    placement: SweepPose
    pairing: Correspondences
    weights: Floats
    scale_m: float

    @cached_property
    def information(self) -> Floats:
        """The information matrix of the pose, and of the twist in the map's axes if it has one."""
        scan, (_, distances_m, gradients, _) = self.scan, self.pairing
        return normal_equations(gradients, distances_m, self.weights, scan.points, scan.unknowns)[0]


def register(
    surfels: Surfels,
    scan: Scan,
    start: SweepPose,
    *,
    levels: int = LEVELS,
    loss: Loss = LOSSES["tukey"],
    to_points: bool = False,
    movable: Floats = _ANY_STEP,
) -> Registration | None:
    """Aligns the scan, reaching as far as `levels` of the grid do; None where too little matches.

    `movable` projects each step onto the directions in which the pose may change.
    """
    settle = _to_points if to_points else _to_planes
    few, placement, convex = scan.at_most(_COARSE_POINTS), start, convex_then(loss)[0]
    stages = [
        (scan.at_most(_FAR_POINTS) if level > 2 else few, _stage(surfels, scan, level), convex)
        for level in range(levels, 0, -1)
    ]
    last = _stage(surfels, scan, 0)
    if len(scan.points) > 2 * _FINE_POINTS:  # Then all of them are seldom matched more than once.
        stages.append((scan.at_most(_FINE_POINTS), last, loss))
        last = last._replace(least_step_m=_POLISHING_STEP * surfels.voxel_m)
    for points, stage, stage_loss in [*stages, (scan, last, loss)]:
        if (settled := settle(surfels, points, placement, stage_loss, movable, stage)) is None:
            return None
        found, placement = settled, settled.placement
    # L1 and Lp give a point that happens to fit exactly far more weight than it is worth.
    np.minimum(found.weights, found.pairing.trust, out=found.weights)
    return found


def pair(surfels: Surfels, scan: Scan, placement: SweepPose, levels: int = 1) -> Correspondences:
    return Correspondences(
        *match(*surfels.grid, surfels.rows, scan.points, scan.trusts, *placement, levels)
    )


def _stage(surfels: Surfels, scan: Scan, level: int) -> Stage:
    """The settings of one level of a registration. Level 0 is the last."""
    cell_m = surfels.voxel_m * LEVEL_RATIO ** max(level - 1, 0)
    yardstick_m = min(cell_m, _FAR_VOXELS * surfels.voxel_m)
    return Stage(
        levels=max(level, 1),
        floor_m=cell_m * (_COARSE_FLOOR if level else _FINE_FLOOR),
        least_step_m=yardstick_m * (_COARSE_STEP if level else _FINE_STEP),
        max_steps=_FAR_STEPS if level > 2 else _NEAR_STEPS,
        range_m=float(scan.range_m),
        size=6 if level > 1 else scan.unknowns,
    )


def _to_planes(
    surfels: Surfels, scan: Scan, start: SweepPose, loss: Loss, movable: Floats, stage: Stage
) -> Registration | None:
    belief = np.array([scan.twist, np.ones(6) if scan.twist_sigmas is None else scan.twist_sigmas])
    found = reweighted(
        *surfels.grid, surfels.rows, scan.points, scan.trusts, *start, belief, loss.table, movable,
        stage,
    )  # fmt: skip
    placement, pairing, (weights, scale_m) = found[:2], found[2:6], found[6:]
    if not scale_m > 0:
        return None
    return Registration(scan, SweepPose(*placement), Correspondences(*pairing), weights, scale_m)


def _to_points(
    surfels: Surfels, scan: Scan, start: SweepPose, loss: Loss, movable: Floats, stage: Stage
) -> Registration | None:
    problem = _ToPoints(surfels, scan, movable, stage)
    if (fit := irls(problem, start, [loss], _FAR_STEPS)) is None:
        return None
    pairing = problem.pairing
    scale_m = norm_scale(np.abs(pairing.distances_m) * np.sqrt(pairing.trust), 1, stage.floor_m)
    return Registration(scan, fit.model, pairing, fit.weights * pairing.trust, scale_m)


class _ToPoints:
    """The SVD solution for each point and its surfel's centre. It takes many short steps."""

    def __init__(self, surfels: Surfels, scan: Scan, movable: Floats, stage: Stage) -> None:
        self.surfels, self.scan, self.movable, self.stage = surfels, scan, movable, stage

    def residuals(self, model: SweepPose) -> Floats:
        self.pairing = pair(self.surfels, self.scan, model, self.stage.levels)
        self.sources = deskewed(self.scan.points, model.twist)
        self.targets = self.surfels.points[self.pairing.partners].astype(float)
        gaps = se3.transform_points(model.T_map_body, self.sources) - self.targets
        return np.where(self.pairing.partners == NONE, np.nan, np.linalg.norm(gaps, axis=1))

    def scale(self, residuals: Floats) -> float:
        return norm_scale(residuals, 3, self.stage.floor_m)

    def refit(self, model: SweepPose, weights: Floats) -> tuple[SweepPose, bool] | None:
        T = least_squares_alignment(self.sources, self.targets, weights)
        if T is None or np.count_nonzero(weights) < FEWEST_MATCHES:
            return None
        step = self.movable @ se3.pose_error(T, model.T_map_body)
        length_m = math.hypot(*step[:3], *step[3:] * self.stage.range_m)
        moved = SweepPose(se3.perturbed(model.T_map_body, step), model.twist)
        return moved, length_m < self.stage.floor_m / 20
