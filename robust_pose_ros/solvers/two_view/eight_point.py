"""The linear eight-point system, plain or reweighted with leverage as Sun and Forrest do."""

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import LOSSES, Loss
from robust_pose_ros.robust.scale import mad_scale
from robust_pose_ros.solvers.two_view.epipolar import RayPairs, epipolar_rows

_MANY_PAIRS = 100
_SUSPECT_LEVERAGE = 2.0  # Times the mean.
_LEAST_FALL = 1e-3
_HUBER_STEPS, _FINAL_STEPS = 50, 5


def linear_essential(pairs: RayPairs) -> Floats:
    system = _System(pairs)
    return system.essential(system.solved(np.ones(len(pairs))))


def reweighted_essential(pairs: RayPairs, loss: Loss = LOSSES["tukey"]) -> Floats:
    """Least squares, then Huber to convergence, then a few steps of `loss`."""
    system = _System(pairs)
    if (
        len(pairs) > _MANY_PAIRS
    ):  # No one leverage is then near 1, but a mismatch's still stands out.
        system.trusted = len(pairs) * system.leverage / 9 <= _SUSPECT_LEVERAGE
    solution = system.solved(np.ones(len(pairs)))
    for stage, steps in ((LOSSES["huber"], _HUBER_STEPS), (loss, _FINAL_STEPS)):
        system.loss, system.cost = stage, np.inf
        fit = irls(system, solution, [stage], steps)
        solution = fit.model if fit else solution
        system.trusted[:] = True  # Near the answer, residuals judge the suspects better.
    return system.essential(solution)


class _System:
    """A q = 0, on rays whitened so that its columns are alike in size."""

    def __init__(self, pairs: RayPairs) -> None:
        self._whitening = [_whitening(rays) for rays in (pairs.a, pairs.b)]
        self._rows = epipolar_rows(pairs.a @ self._whitening[0], pairs.b @ self._whitening[1])
        self.leverage = np.sum(np.linalg.svd(self._rows, full_matrices=False)[0] ** 2, axis=1)
        self._spare = np.maximum(1 - self.leverage, 1e-6)
        self.trusted = np.ones(len(pairs), dtype=bool)
        self.loss, self.cost = LOSSES["l2"], np.inf

    def solved(self, weights: Floats) -> Floats:
        return np.linalg.eigh(self._rows.T * (weights * self.trusted) @ self._rows)[1][:, 0]

    def essential(self, solution: Floats) -> Floats:
        return self._whitening[1] @ solution.reshape(3, 3) @ self._whitening[0].T

    def residuals(self, model: Floats) -> Floats:
        return self._rows @ model / np.sqrt(self._spare)

    def scale(self, residuals: Floats) -> float:
        sigma = mad_scale((residuals * np.sqrt(self._spare))[self.trusted], 1e-12)
        cost = sigma * float((self._spare * self.trusted) @ self.loss.rho(residuals / sigma))
        self._settled, self.cost = abs(self.cost - cost) < _LEAST_FALL * cost, cost
        return sigma

    def refit(self, model: Floats, weights: Floats) -> tuple[Floats, bool] | None:
        if np.count_nonzero(weights * self.trusted) < 8:
            return None
        return self.solved(weights * self._spare), self._settled


def _whitening(rays: Floats) -> Floats:
    """Hartley's normalization, in the form that suits rays of any direction."""
    spreads, axes = np.linalg.eigh(rays.T @ rays / len(rays))
    return axes / np.sqrt(np.maximum(spreads, 1e-12))
