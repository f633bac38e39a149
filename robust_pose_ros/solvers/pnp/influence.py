"""`robust.regression.influence_of` for a camera pose, fast enough for every frame."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.robust.regression import LEAST_REDUNDANCY, Influence
from robust_pose_ros.solvers.pnp.refine import RefinedPose
from robust_pose_ros.solvers.pnp.reprojection import linearize


def pose_influence(table: Floats, pose: RefinedPose) -> Influence:
    """What `pose` owes to each match. Shifts are (δp, δθ) along the camera's axes."""
    system = linearize(table, pose.T_camera_world, pose.weights)
    jacobian, errors = system[:6], system[6]
    gains = np.linalg.inv(jacobian @ jacobian.T) @ jacobian
    leverage, squares, shifts = _deletions(system, gains)
    variance = errors @ errors / (2 * np.count_nonzero(pose.weights) - 6)
    return Influence(leverage, np.sqrt(squares / max(variance, 1e-300)), shifts)


@kernel
def _deletions(system: Floats, gains: Floats) -> tuple[Floats, Floats, Floats]:
    count = system.shape[1] // 2
    leverage, squares, shifts = np.empty(count), np.empty(count), np.empty((count, 6))
    for i in range(count):
        j, a, b, c = count + i, 0.0, 0.0, 0.0  # The match's block of the hat matrix is [a b; b c].
        for k in range(6):
            a += gains[k, i] * system[k, i]
            b += gains[k, i] * system[k, j]
            c += gains[k, j] * system[k, j]
        leverage[i] = (a + c) / 2 + math.sqrt(((a - c) / 2) ** 2 + b * b)
        determinant = max((1 - a) * (1 - c) - b * b, LEAST_REDUNDANCY)
        first = ((1 - c) * system[6, i] + b * system[6, j]) / determinant
        second = (b * system[6, i] + (1 - a) * system[6, j]) / determinant
        squares[i] = max(first * system[6, i] + second * system[6, j], 0.0)
        for k in range(6):
            shifts[i, k] = gains[k, i] * first + gains[k, j] * second
    return leverage, squares, shifts
