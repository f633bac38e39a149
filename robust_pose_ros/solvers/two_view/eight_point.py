"""The linear eight-point system, plain or reweighted with leverage as Sun and Forrest do."""

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.robust.losses import LOSSES, Loss
from robust_pose_ros.robust.weights import robust_scale
from robust_pose_ros.solvers.two_view.epipolar import RayPairs, epipolar_rows

_MANY_PAIRS = 100
_SUSPECT_LEVERAGE = 2.0  # Times the mean.
_LEAST_FALL = 1e-3
_HUBER_STEPS, _FINAL_STEPS = 50, 5


def eight_point(pairs: RayPairs, loss: Loss | None = None) -> Floats:
    """The essential matrix by least squares; with a `loss`, then by Huber's and by that one."""
    whitening_a, whitening_b = _whitening(pairs.a), _whitening(pairs.b)
    rows = epipolar_rows(pairs.a @ whitening_a, pairs.b @ whitening_b)
    solution = _solved(rows, np.ones(len(rows))) if loss is None else _reweighted(rows, loss)
    return whitening_b @ solution.reshape(3, 3) @ whitening_a.T


def _reweighted(rows: Floats, final: Loss) -> Floats:
    leverage = np.sum(np.linalg.svd(rows, full_matrices=False)[0] ** 2, axis=1)
    spare = np.maximum(1 - leverage, 1e-6)
    # Among many pairs no one leverage is near 1, but a mismatch's still stands out.
    trusted = (len(rows) <= _MANY_PAIRS) | (len(rows) * leverage / 9 <= _SUSPECT_LEVERAGE)
    solution = _solved(rows, trusted)
    for loss, steps in ((LOSSES["huber"], _HUBER_STEPS), (final, _FINAL_STEPS)):
        start, cost = solution, np.inf
        for _ in range(steps):
            sigma = robust_scale((rows @ solution)[trusted], floor=1e-12)
            studentized = rows @ solution / (sigma * np.sqrt(spare))
            weights = loss.weight(studentized) * spare * trusted
            if np.count_nonzero(weights) < 8:
                solution = start
                break
            solution = _solved(rows, weights)
            last_cost, cost = cost, sigma * float((spare * trusted) @ loss.rho(studentized))
            if abs(last_cost - cost) < _LEAST_FALL * cost:
                break
        trusted[:] = True  # Near the answer, residuals judge the suspects better.
    return solution


def _solved(rows: Floats, weights: Floats | Mask) -> Floats:
    """The unit q with the least weighted squares of `rows @ q`."""
    return np.linalg.eigh(rows.T * weights @ rows)[1][:, 0]


def _whitening(rays: Floats) -> Floats:
    """Hartley's normalization, in the form that suits rays of any direction."""
    spreads, axes = np.linalg.eigh(rays.T @ rays / len(rays))
    return axes / np.sqrt(np.maximum(spreads, 1e-12))
