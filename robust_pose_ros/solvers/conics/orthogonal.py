"""The ellipse with the least orthogonal distances: the most likely one under Gaussian noise."""

import numpy as np

from robust_pose_ros.core.arrays import Floats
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
_HALVINGS = 8
_AREA_PRIOR = 1.5  # The prior density falls as this power of the area.


class OrthogonalProblem:
    """Gauss-Newton for `irls`. It steps in the conic's numbers, which a circle does not confuse."""

    def __init__(self, points: Floats) -> None:
        self.points = points

    def residuals(self, model: Ellipse) -> Floats:
        self._feet, self._distances = model.nearest(self.points)
        return self._distances

    def scale(self, residuals: Floats) -> float:
        return norm_scale(np.abs(residuals), 1, LEAST_SCALE)

    def refit(self, model: Ellipse, weights: Floats) -> tuple[Ellipse, bool] | None:
        conic, root = conic_of(model), np.sqrt(weights)
        jacobian, tangents = distance_jacobian(conic, self._feet)
        step, _, rank, _ = np.linalg.lstsq(jacobian * root[:, None], -self._distances * root, 1e-9)
        if rank < 5:
            return None
        cost = weights @ self._distances**2
        for halving in range(_HALVINGS):
            better = ellipse_of(conic + tangents @ step / 2**halving)
            if better and (lower := weights @ better.nearest(self.points)[1] ** 2) < cost:
                return better, bool(lower > (1 - 1e-6) * cost)
        return model, True


def distance_jacobian(conic: Floats, feet: Floats) -> tuple[Floats, Floats]:
    """How distances at points of the outline change along five directions, and those (6 × 5)."""
    tangents = np.linalg.svd(conic[None])[2][1:].T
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
