"""M-estimator refinement of a camera pose, with its covariance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel, variable
from robust_pose_ros.geometry.small_matrices import rotated, solve_symmetric
from robust_pose_ros.robust.losses import Loss, tabled_weights
from robust_pose_ros.robust.scale import LENGTHS, median_length
from robust_pose_ros.solvers.pnp.reprojection import (
    error_lengths,
    gauss_newton_step,
    set_column,
)

_RMS_OVER_MEDIAN = 1 / math.sqrt(math.log(2))  # For the length of a Gaussian error in the plane.
_MOST_STEPS = 20


class RefinedPose(NamedTuple):
    T_camera_world: Floats
    covariance: Floats  # Of the camera in the world, ordered as in `geometry.se3`.
    sigma: float  # The noise along one axis, in the table's units.
    weights: Floats


def refine_pose(
    table: Floats, T_camera_world: Floats, losses: Sequence[Loss], gate: float = math.inf
) -> RefinedPose | None:
    """The pose refined on matches within `gate`; None where they leave it free."""
    T = T_camera_world
    for loss in losses:
        T, covariance, sigma, weights = reweighted(table, T, loss.table, float(gate))
        if math.isnan(sigma):
            return None
    return RefinedPose(T, covariance, sigma, weights)


@kernel
def reweighted(
    table: Floats, T: Floats, loss: Floats, gate: float
) -> tuple[Floats, Floats, float, Floats]:
    """Reweighted Gauss-Newton in one kernel, as a step costs less than a call from Python.

    The losses' constants are tuned for scalars. Against the typical length of an error, and not the
    σ of one axis, they keep at least that efficiency in two dimensions.
    """
    rms_length, rescale, steps = 0.0, True, 0
    while True:
        lengths = error_lengths(table, T, gate)
        rms_length = _RMS_OVER_MEDIAN * median_length(lengths) if rescale else rms_length
        weights = tabled_weights(loss, lengths, rms_length)
        T, gram, fall = gauss_newton_step(table, T, weights)
        rescale, steps = fall > 0.15 * gram[6, 6], steps + 1
        # After a step inside the pose's own 1σ, the next would be several times smaller still.
        enough = min(3 * rms_length**2, 0.04 * gram[6, 6] + LENGTHS[0] ** 2)
        if not (fall >= enough and steps < _MOST_STEPS):
            sigma, variance = _noise(weights, math.nan if math.isnan(fall) else rms_length)
            return T, world_covariance(gram, T, variance), sigma, weights


@kernel
def _noise(weights: Floats, rms_length: float) -> tuple[float, float]:
    """σ along one axis, and the variance of an error of weight 1; NaN with no match to spare."""
    used, total = 0, 0.0
    for i in range(len(weights)):
        used, total = used + (weights[i] > 0.0), total + weights[i]
    sigma = rms_length * math.sqrt(used / (2 * used - 6)) if used > 3 else math.nan
    return sigma, sigma**2 * total / used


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
