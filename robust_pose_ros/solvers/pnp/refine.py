"""M-estimator refinement of a camera pose, with its covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.compiled import kernel, variable
from robust_pose_ros.geometry.small_matrices import rotated, solve_symmetric
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import Loss
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.pnp.reprojection import (
    error_lengths,
    gauss_newton_step,
    set_column,
)

_SMALLEST_SIGMA = 1e-4


@dataclass(frozen=True, eq=False)
class RefinedPose:
    T_camera_world: Floats
    covariance: Floats  # Of the camera in the world, ordered as in `geometry.se3`.
    sigma: float  # The noise along one axis, in the table's units.
    weights: Floats


class _Reprojection:
    def __init__(self, table: Floats, gate: float) -> None:
        self.table, self.gate = table, gate
        self.gram = table[:0]
        self.rms_length = 0.0
        self.rescale = True

    def residuals(self, T: Floats) -> Floats:
        return error_lengths(self.table, T, self.gate)

    def scale(self, residuals: Floats) -> float:
        # The losses' constants are tuned for scalars. Against the typical length of an error, and
        # not the σ of one axis, they keep at least that efficiency in two dimensions.
        if self.rescale:
            self.rms_length = math.sqrt(2) * norm_scale(residuals, 2, _SMALLEST_SIGMA)
        return self.rms_length

    def refit(self, T: Floats, weights: Floats) -> tuple[Floats, bool] | None:
        T, self.gram, fall = gauss_newton_step(self.table, T, weights)
        if math.isnan(fall):
            return None
        self.rescale = fall > 0.1 * self.gram[6, 6]
        return T, fall < 0.25 * self.rms_length**2  # A step well inside the pose's own 1σ.


def refine_pose(
    table: Floats, T_camera_world: Floats, losses: Sequence[Loss], gate: float = math.inf
) -> RefinedPose | None:
    """Matches further off than `gate` take no part. None where the rest leave the pose free."""
    problem = _Reprojection(table, gate)
    fit = irls(problem, T_camera_world, losses)
    if fit is None or (redundancy := 2 * np.count_nonzero(fit.weights) - 6) <= 0:
        return None
    sigma = fit.scale * math.sqrt((redundancy + 6) / redundancy / 2)
    # Dividing by the mean weight frees the covariance of the loss's own normalization.
    variance = sigma**2 * fit.weights.sum() / (redundancy / 2 + 3)
    return RefinedPose(
        fit.model, world_covariance(problem.gram, fit.model, variance), sigma, fit.weights
    )


@kernel
def world_covariance(gram: Floats, T_camera_world: Floats, variance: float) -> Floats:
    """Inverts the information of a step, and turns it from the camera's axes to the world's."""
    R_world_camera = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            R_world_camera[i, j] = T_camera_world[j, i]
    covariance = np.empty((6, 6))
    for j in range(6):
        world_axis = np.zeros(6)
        for i in range(3):
            world_axis[j // 3 * 3 + i] = variance * T_camera_world[i, j % 3]
        x = solve_symmetric(gram, world_axis)
        set_column(covariance, variable(0), j, rotated(R_world_camera, (x[0], x[1], x[2])))
        set_column(covariance, variable(3), j, rotated(R_world_camera, (x[3], x[4], x[5])))
    return covariance
