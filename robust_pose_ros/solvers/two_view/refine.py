"""Gauss-Newton on the pixel errors of a motion's five degrees of freedom."""

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import Loss
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.two_view.epipolar import RayPairs, essential_of

_STEP = 1e-7


def refined(
    pairs: RayPairs, T_b_a: Floats, threshold_px: float, loss: Loss, max_steps: int = 15
) -> Floats:
    """Pairs beyond the threshold take no part."""
    fit = irls(_Problem(pairs, threshold_px), T_b_a, [loss], max_steps)
    return fit.model if fit else T_b_a


def jacobian_of(pairs: RayPairs, T_b_a: Floats, errors_px: Floats) -> Floats:
    """N × 5: by the translation's direction, then by the rotation, all in radians."""
    moved = [pairs.errors_px(essential_of(_stepped(T_b_a, step))) for step in _STEP * np.eye(5)]
    return (np.array(moved) - errors_px).T / _STEP


def _stepped(T_b_a: Floats, step: Floats) -> Floats:
    t = T_b_a[:3, 3]
    t = t + step[:2] @ np.linalg.svd(t[None])[2][1:]
    return se3.rigid(se3.rotation_from_vector(step[2:]) @ T_b_a[:3, :3], t / np.linalg.norm(t))


class _Problem:
    def __init__(self, pairs: RayPairs, threshold_px: float) -> None:
        self._pairs, self._threshold_px = pairs, threshold_px

    def residuals(self, model: Floats) -> Floats:
        self._errors_px = self._pairs.errors_px(essential_of(model))
        return np.where(np.abs(self._errors_px) <= self._threshold_px, self._errors_px, np.nan)

    def scale(self, residuals: Floats) -> float:
        spare = max(int(np.isfinite(residuals).sum()) - 5, 1)
        return norm_scale(np.abs(residuals), 1, 1e-6) * (1 + 5 / spare)

    def refit(self, model: Floats, weights: Floats) -> tuple[Floats, bool] | None:
        if np.count_nonzero(weights) < 5:
            return None
        root = np.sqrt(weights)
        jacobian = jacobian_of(self._pairs, model, self._errors_px) * root[:, None]
        step = np.linalg.lstsq(jacobian, -self._errors_px * root, rcond=1e-7)[0]
        return _stepped(model, step), bool(np.abs(step).max() < 1e-6)
