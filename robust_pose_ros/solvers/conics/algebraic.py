"""Conic fits that work on the conic's value at each point. Points should be of about unit size."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.solvers.conics.ellipse import monomials, slopes

_MAX_STEPS = 50
# Under A + C = 1, a conic is `TRACE_ORIGIN + TRACE_BASIS @ (A, B, D, E, F)`.
TRACE_ORIGIN = np.eye(6)[2]
TRACE_BASIS = np.delete(np.eye(6), 2, axis=1) - np.outer(TRACE_ORIGIN, np.eye(5)[0])


def fit_unit_trace(points: Floats) -> Floats:
    """Least squares under A + C = 1."""
    rows = monomials(points)
    free = np.linalg.lstsq(rows @ TRACE_BASIS, -rows @ TRACE_ORIGIN, rcond=None)[0]
    return TRACE_ORIGIN + TRACE_BASIS @ free


def fit_unit_norm(points: Floats) -> Floats:
    """Least squares under ‖conic‖ = 1."""
    return _least_direction(monomials(points))


def fit_unit_constant(points: Floats) -> Floats:
    """Least squares under F = 1, which no conic through the origin can meet."""
    rows = monomials(points)
    return np.append(np.linalg.lstsq(rows[:, :5], -rows[:, 5], rcond=None)[0], 1.0)


def fit_direct(points: Floats) -> Floats:
    """Least squares under AC - B² = 1: always an ellipse, and on a short arc too small a one."""
    return _best_ratio(monomials(points), np.pad(np.fliplr(np.diag([0.5, -1.0, 0.5])), (0, 3)))


def fit_gradient_weighted(points: Floats) -> Floats:
    """Least squares of each value over the conic's gradient there (Sampson), by iteration."""
    rows = monomials(points)
    return _iterated(points, lambda weights: _least_direction(rows * weights[:, None]))


def fit_renormalized(points: Floats) -> Floats:
    """Gradient-weighted, less the part of the moments that the noise itself is expected to add."""
    rows, (x, y) = monomials(points), points.T
    zero, one = np.zeros(len(x)), np.ones(len(x))
    derivatives = 2 * np.array([[x, y, zero, one, zero, zero], [zero, x, y, zero, one, zero]])

    def step(weights: Floats) -> Floats:
        noise = np.einsum("kin,kjn->ij", derivatives * weights, derivatives * weights)
        return _best_ratio(rows * weights[:, None], noise)

    return _iterated(points, step)


def _iterated(points: Floats, step: Callable[[Floats], Floats]) -> Floats:
    conic = step(np.ones(len(points)))
    for _ in range(_MAX_STEPS):
        steepness = slopes(conic, points)
        conic, last = step(1 / np.maximum(steepness, 0.01 * steepness.max())), conic
        if abs(conic @ last) > 1 - 1e-14:
            break
    return conic


def _least_direction(rows: Floats) -> Floats:
    return np.linalg.eigh(rows.T @ rows)[1][:, 0]


def _best_ratio(rows: Floats, constraint: Floats) -> Floats:
    """The unit conic with the least squared values for its `conic @ constraint @ conic`."""
    moments = rows.T @ rows
    conic = eigh(constraint, moments + 1e-14 * moments.trace() * np.eye(6))[1][:, -1]
    return conic / np.linalg.norm(conic)
