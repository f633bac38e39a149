"""Gauss-Newton on the pixel errors of a motion's five degrees of freedom."""

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.compiled import kernel
from robust_pose_ros.geometry.small_matrices import (
    across,
    minus,
    scaled,
    solve_symmetric,
    turned,
    unit,
)
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import Loss
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.two_view.epipolar import RayPairs, essential_of
from robust_pose_ros.solvers.two_view.errors import sampson_jacobian

_SETTLED_SIGMAS = 0.2  # Of the motion's own uncertainty.


def refined(
    pairs: RayPairs, T_b_a: Floats, threshold_px: float, loss: Loss, max_steps: int = 15
) -> Floats:
    """Pairs beyond the threshold take no part."""
    fit = irls(_Problem(pairs, threshold_px), T_b_a, [loss], max_steps)
    return fit.model if fit else T_b_a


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
def _gauss_newton_step(
    jacobian: Floats, errors_px: Floats, weights: Floats
) -> tuple[Floats, float]:
    """And by how much it lowers the cost. A direction that the pairs leave free does not move."""
    gram, gradient = np.zeros((5, 5)), np.zeros(5)
    for n in range(len(weights)):
        if weights[n] > 0.0:
            for i in range(5):
                gradient[i] -= weights[n] * jacobian[n, i] * errors_px[n]
                for j in range(5):
                    gram[i, j] += weights[n] * jacobian[n, i] * jacobian[n, j]
    damping, fall = 1e-12 * (gram[2, 2] + gram[3, 3] + gram[4, 4]), 0.0
    for i in range(5):
        gram[i, i] += damping
    step = solve_symmetric(gram, gradient)
    for i in range(5):
        fall += step[i] * gradient[i]
    return step, fall


class _Problem:
    def __init__(self, pairs: RayPairs, threshold_px: float) -> None:
        self._pairs, self._threshold_px = pairs, threshold_px

    def residuals(self, model: Floats) -> Floats:
        self._errors_px = self._pairs.errors_px(essential_of(model))
        return np.where(np.abs(self._errors_px) <= self._threshold_px, self._errors_px, np.nan)

    def scale(self, residuals: Floats) -> float:
        spare = max(int(np.isfinite(residuals).sum()) - 5, 1)
        self._sigma_px = norm_scale(np.abs(residuals), 1, 1e-6) * (1 + 5 / spare)
        return self._sigma_px

    def refit(self, model: Floats, weights: Floats) -> tuple[Floats, bool] | None:
        if np.count_nonzero(weights) < 5:
            return None
        step, fall = _gauss_newton_step(jacobian_of(self._pairs, model), self._errors_px, weights)
        if not np.isfinite(fall):
            return None
        return stepped(model, step), fall < (_SETTLED_SIGMAS * self._sigma_px) ** 2
