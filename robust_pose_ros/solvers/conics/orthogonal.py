"""The ellipse with the least orthogonal distances: the most likely one under Gaussian noise."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.optimize import m_estimate
from robust_pose_ros.robust.losses import LOSSES, Loss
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
    return start and m_estimate(
        partial(linearized, points), start, _moved, losses, LEAST_SCALE,
        max_steps=_MOST_STEPS, tolerance=_TOLERANCE_SIGMAS,
    )  # fmt: skip


def linearized(points: Floats, ellipse: Ellipse) -> tuple[Floats, Floats]:
    """The points' signed distances, and their N × 5 Jacobian along the conic's `_tangents`."""
    conic, (feet, distances) = conic_of(ellipse), ellipse.nearest(points)
    return distances, monomials(feet) @ _tangents(conic) / slopes(conic, feet)[:, None]


def _moved(ellipse: Ellipse, step: Floats) -> Ellipse | None:
    """A step is in the conic's numbers, which a circle does not confuse. It may give no ellipse."""
    conic = conic_of(ellipse)
    return ellipse_of(conic + _tangents(conic) @ step)


def _tangents(conic: Floats) -> Floats:
    """6 × 5: the directions in which a unit conic can change."""
    return np.linalg.svd(conic[None])[2][1:].T


def conic_covariance(ellipse: Ellipse, points: Floats, weights: Floats) -> Floats:
    """The Cramér-Rao bound on the unit conic's covariance, for points of unit variance."""
    jacobian, tangents = linearized(points, ellipse)[1], _tangents(conic_of(ellipse))
    information = jacobian.T * weights @ jacobian
    information += 1e-15 * information.trace() * np.eye(5)
    return tangents @ np.linalg.inv(information) @ tangents.T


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
    """The covariance of the centre, the semi-axes and the angle, from the unit conic's."""
    shape = np.array([*ellipse.center, *ellipse.semi_axes, ellipse.angle])
    shape[2] *= 1 + 1e-5  # An exact circle has no angle to be unsure of.

    def conic_at(numbers: Floats) -> Floats:
        return conic_of(Ellipse(numbers[:2], numbers[2:4], numbers[4]))

    steps = 1e-5 * np.array([*[ellipse.semi_axes[1]] * 4, 1.0])
    changes = [conic_at(shape + step) - conic_at(shape - step) for step in np.diag(steps)]
    to_shape = np.linalg.pinv(np.transpose(changes) / (2 * steps))
    return to_shape @ covariance @ to_shape.T
