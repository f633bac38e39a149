"""A conic as the state of an iterated extended Kalman filter, with each point a measurement."""

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.solvers.conics.algebraic import TRACE_BASIS, TRACE_ORIGIN
from robust_pose_ros.solvers.conics.ellipse import gradients, monomials

_GLOBAL_PASSES = 20
_LOCAL_STEPS = 3
_VAGUE_VARIANCE = 1e7  # In units of the points' own.


def fit_kalman(points: Floats, start: Floats) -> tuple[Floats, Floats]:
    """The conic under A + C = 1, and its covariance for points of unit variance.

    Each pass starts afresh from where the last ended: the global iteration. Within one, the
    implicit equation is linearized at each point's own best estimate: the local iteration. That
    removes the bias of linearizing at the noisy point.
    """
    conic = start / (start[0] + start[2])
    for _ in range(_GLOBAL_PASSES):
        rows, variances = _linearized(conic, points)
        state, covariance = np.delete(conic, 2), _VAGUE_VARIANCE * np.eye(5)
        for row, offset, variance in zip(
            rows @ TRACE_BASIS, rows @ TRACE_ORIGIN, variances, strict=True
        ):
            gain = covariance @ row / (row @ covariance @ row + variance)
            state = state - gain * (row @ state + offset)
            kept = np.eye(5) - np.outer(gain, row)
            covariance = kept @ covariance @ kept.T + variance * np.outer(gain, gain)
        conic, last = TRACE_ORIGIN + TRACE_BASIS @ state, conic
        if not np.abs(conic - last).max() > 1e-6:
            break
    return conic, TRACE_BASIS @ covariance @ TRACE_BASIS.T


def _linearized(conic: Floats, points: Floats) -> tuple[Floats, Floats]:
    """For each point, a row whose product with the true conic is noise, and its variance."""
    corrected = points
    for _ in range(_LOCAL_STEPS):
        slope = gradients(conic, corrected)
        variances = np.sum(slope**2, axis=1) + 1e-12
        values = monomials(corrected) @ conic + np.sum(slope * (points - corrected), axis=1)
        corrected = points - slope * (values / variances)[:, None]
    # The way back from the corrected point is noise too, of a known value: it goes in with the 1.
    back = np.sum(gradients(conic, corrected) * (points - corrected), axis=1)
    return monomials(corrected) + np.outer(back, [1, 0, 1, 0, 0, 0]), variances
