"""Gauss-Newton on the pixel errors of a motion's five degrees of freedom."""

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import (
    across,
    gram_matrix,
    inverted,
    minus,
    scaled,
    solve_symmetric,
    turned,
    unit,
)
from robust_pose_ros.robust.losses import Loss, tabled_weights
from robust_pose_ros.robust.scale import MAD_TO_SIGMA, median_length
from robust_pose_ros.solvers.two_view.epipolar import RayPairs
from robust_pose_ros.solvers.two_view.errors import essential_of, sampson_errors, sampson_jacobian

_SETTLED_SIGMAS = 0.2  # Of the motion's own uncertainty.


def refined(
    pairs: RayPairs, T_b_a: Floats, threshold_px: float, loss: Loss, max_steps: int = 15
) -> Floats:
    """The motion refined on the pairs within the threshold."""
    return reweighted(
        pairs.sides_a, pairs.sides_b, T_b_a, loss.table, float(threshold_px), max_steps
    )


def jacobian_of(pairs: RayPairs, T_b_a: Floats) -> Floats:
    """N × 5: by the translation's direction, then by the rotation, all in radians."""
    return sampson_jacobian(pairs.sides_a, pairs.sides_b, essential_of(T_b_a), T_b_a)


@kernel
def stepped(T_b_a: Floats, step: Floats) -> Floats:
    T, t = np.eye(4), (T_b_a[0, 3], T_b_a[1, 3], T_b_a[2, 3])
    first, second = across(t)
    T[0, 3], T[1, 3], T[2, 3] = unit(
        minus(minus(t, scaled(first, -step[0])), scaled(second, -step[1]))
    )
    for j in range(3):
        axis = T_b_a[0, j], T_b_a[1, j], T_b_a[2, j]
        T[0, j], T[1, j], T[2, j] = turned((step[2], step[3], step[4]), axis)
    return T


@kernel
def _normal_equations(
    jacobian: Floats, errors_px: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The normal equations, damped so that a direction left free does not move."""
    system, count = np.empty((6, len(weights))), np.uint64(0)
    for n in range(len(weights)):  # With no branch: the next pair overwrites one with no weight.
        root = np.sqrt(weights[n])
        for i in range(5):
            system[i, count] = root * jacobian[n, i]
        system[5, count] = -root * errors_px[n]
        count += np.uint64(root > 0.0)
    system[:, count:] = 0.0
    products = gram_matrix(system)
    gram, gradient = products[:5, :5].copy(), products[5, :5]
    damping = 1e-12 * (gram[2, 2] + gram[3, 3] + gram[4, 4])
    for i in range(5):
        gram[i, i] += damping
    return gram, gradient


@kernel
def leverages(jacobian: Floats, weights: Floats) -> Floats:
    """Each pair's leverage. At this size `influence_of` costs several times as much."""
    gram = _normal_equations(jacobian, weights, weights)[0]
    inverse, shares = inverted(gram.reshape(1, 5, 5))[0][0], np.zeros(len(weights))
    for n in range(len(weights)):
        if weights[n] > 0.0:
            for i in range(5):
                for j in range(5):
                    shares[n] += weights[n] * jacobian[n, i] * inverse[i, j] * jacobian[n, j]
    return shares


@kernel
def _gauss_newton_step(
    jacobian: Floats, errors_px: Floats, weights: Floats
) -> tuple[Floats, float]:
    """The step, and by how much it lowers the cost."""
    gram, gradient = _normal_equations(jacobian, errors_px, weights)
    step, fall = solve_symmetric(gram, gradient), 0.0
    for i in range(5):
        fall += step[i] * gradient[i]
    return step, fall


@kernel
def reweighted(
    a: Floats, b: Floats, T_b_a: Floats, loss: Floats, threshold_px: float, max_steps: int
) -> Floats:
    """Reweighted Gauss-Newton in one kernel, as a step costs less than a call from Python."""
    lengths_px = np.empty(a.shape[1])
    for _ in range(max_steps):
        essential, near = essential_of(T_b_a), 0
        errors_px = sampson_errors(a, b, essential)
        for i in range(len(errors_px)):
            lengths_px[i] = abs(errors_px[i]) if abs(errors_px[i]) <= threshold_px else np.nan
            near += lengths_px[i] >= 0.0
        sigma_px = MAD_TO_SIGMA * median_length(lengths_px) * (1 + 5 / max(near - 5, 1))
        weights = tabled_weights(loss, lengths_px, sigma_px)
        step, fall = _gauss_newton_step(
            sampson_jacobian(a, b, essential, T_b_a), errors_px, weights
        )
        if near < 5 or not fall < np.inf:
            break
        T_b_a = stepped(T_b_a, step)
        if fall < (_SETTLED_SIGMAS * sigma_px) ** 2:
            break
    return T_b_a
