"""The ellipse with the least orthogonal distances: the most likely one under Gaussian noise."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.optimize import Evaluation, NormalEquations, Residuals, minimize
from robust_pose_ros.robust.losses import LOSSES, Loss
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.conics.ellipse import (
    MATRIX_PLACES,
    Ellipse,
    conic_of,
    ellipse_of,
    monomials,
    slopes,
)

LEAST_SCALE = 1e-7  # For points of about unit size.
_MOST_STEPS, _TOLERANCE_SIGMAS = 40, 0.01  # A short arc's fit lies along a curved valley.
_AREA_PRIOR = 1.5  # The prior density falls as this power of the area.


def fit_orthogonal(
    points: Floats, start: Ellipse | None, losses: Sequence[Loss] = (LOSSES["l2"],)
) -> Ellipse | None:
    """The fit near `start` under each loss in turn; None where the points determine none."""
    ellipse = start
    for loss in losses if start else ():
        term = _DistanceTerm(points, loss)
        term.rescale(ellipse)
        solution = minimize(
            [term], ellipse, _moved, max_steps=_MOST_STEPS, tolerance=_TOLERANCE_SIGMAS,
            between_steps=term.rescale,
        )  # fmt: skip
        if solution.is_singular or (ellipse := solution.state) is None:
            return None
    return ellipse


class _DistanceTerm:
    """The points' distances from an ellipse, in units of their robust σ."""

    def __init__(self, points: Floats, loss: Loss) -> None:
        self._loss, self._sigma = loss, 1.0
        self._nearest = lru_cache(2)(lambda ellipse: ellipse.nearest(points))

    def __call__(self, ellipse: Ellipse | None) -> Evaluation:
        if ellipse is None:
            return NormalEquations(np.inf, np.zeros(5), np.eye(5))
        feet, distances = self._nearest(ellipse)
        return Residuals(
            distances[:, None] / self._sigma,
            lambda: distance_jacobian(conic_of(ellipse), feet)[0][:, None] / self._sigma,
            loss=self._loss,
        )

    def rescale(self, ellipse: Ellipse | None, *_: Any) -> bool:
        self._sigma = norm_scale(np.abs(self._nearest(ellipse)[1]), 1, LEAST_SCALE)
        return True


def _moved(ellipse: Ellipse, step: Floats) -> Ellipse | None:
    """A step is in the conic's numbers, which a circle does not confuse. It may give no ellipse."""
    conic = conic_of(ellipse)
    return ellipse_of(conic + _tangents(conic) @ step)


def _tangents(conic: Floats) -> Floats:
    return np.linalg.svd(conic[None])[2][1:].T


def distance_jacobian(conic: Floats, feet: Floats) -> tuple[Floats, Floats]:
    """How distances at points of the outline change along five directions, and those (6 × 5)."""
    tangents = _tangents(conic)
    return monomials(feet) @ tangents / slopes(conic, feet)[:, None], tangents


def conic_covariance(ellipse: Ellipse, points: Floats, weights: Floats) -> Floats:
    """Of the unit conic, for points of unit variance: the bound that all good fits come near."""
    jacobian, tangents = distance_jacobian(conic_of(ellipse), ellipse.nearest(points)[0])
    information = jacobian.T * weights @ jacobian
    return (
        tangents @ np.linalg.inv(information + 1e-15 * information.trace() * np.eye(5)) @ tangents.T
    )


def tempered(ellipse: Ellipse, points: Floats) -> Ellipse:
    """The orthogonal fit to those points, drawn a little towards a smaller area.

    On a short arc, an error towards a parabola lengthens the ellipse far more than the opposite
    error shortens it. A weak prior evens that out, and does nothing where the fit is sure.
    """
    distances, conic = ellipse.distances(points), conic_of(ellipse)
    variance = distances @ distances / max(len(points) - 5, 1)
    covariance = variance * conic_covariance(ellipse, points, np.ones(len(points)))
    # The area goes as det(Q) over the power 1.5 of the determinant of Q's upper left 2 × 2.
    Q = conic[MATRIX_PLACES]
    by_entry = np.linalg.inv(Q) - 1.5 * np.pad(np.linalg.inv(Q[:2, :2]), (0, 1))
    log_area_gradient = np.bincount(MATRIX_PLACES.ravel(), by_entry.ravel())
    step = _AREA_PRIOR * covariance @ log_area_gradient
    return ellipse_of(conic - step / (1 + step @ log_area_gradient)) or ellipse


def shape_covariance(ellipse: Ellipse, covariance: Floats) -> Floats:
    """That of the unit conic, carried to the centre, the semi-axes and the angle."""
    shape = np.array([*ellipse.center, *ellipse.semi_axes, ellipse.angle])
    shape[2] *= 1 + 1e-5  # An exact circle has no angle to be unsure of.

    def conic_at(numbers: Floats) -> Floats:
        return conic_of(Ellipse(numbers[:2], numbers[2:4], numbers[4]))

    steps = 1e-5 * np.array([*[ellipse.semi_axes[1]] * 4, 1.0])
    changes = [conic_at(shape + step) - conic_at(shape - step) for step in np.diag(steps)]
    to_shape = np.linalg.pinv(np.transpose(changes) / (2 * steps))
    return to_shape @ covariance @ to_shape.T
