"""`fit_ellipse`: every conic fit behind one call."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats, Ints, Mask, as_rows, finite_rows
from robust_pose_ros.core.parameters import refuse_unknown
from robust_pose_ros.robust.consensus import require_threshold
from robust_pose_ros.robust.losses import Loss, convex_then
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.conics import algebraic, outliers
from robust_pose_ros.solvers.conics.ellipse import Ellipse, conic_of, ellipse_of, monomials
from robust_pose_ros.solvers.conics.kalman import fit_kalman
from robust_pose_ros.solvers.conics.lines import straight_edges
from robust_pose_ros.solvers.conics.orthogonal import (
    LEAST_SCALE,
    conic_covariance,
    fit_orthogonal,
    shape_covariance,
    tempered,
)

_PLAIN = {
    "unit_trace": algebraic.fit_unit_trace,
    "unit_norm": algebraic.fit_unit_norm,
    "unit_constant": algebraic.fit_unit_constant,
    "direct": algebraic.fit_direct,
}
_WEIGHTED = {
    "gradient": algebraic.fit_gradient_weighted,
    "renormalization": algebraic.fit_renormalized,
}
_ROBUST = ("m_estimator", "lmeds", "ransac")
METHODS = (*_PLAIN, *_WEIGHTED, "kalman", "orthogonal", "tempered", *_ROBUST)
_LONGEST_AXIS = 1e4  # Of the points' size. Longer is a parabola, whose σ is lost to rounding.


@dataclass(frozen=True, eq=False)
class EllipseFit(Ellipse):
    inliers: Mask
    scale: float  # The inliers' σ across the outline.
    # Of the centre, the semi-axes and the angle. The plain algebraic fits have none, and nor has a
    # fit to five points.
    covariance: Floats | None


def fit_ellipse(
    pixels: ArrayLike,
    threshold: float | None = None,
    *,
    method: str = "ransac",
    loss: str | Loss = "tukey",
    max_trials: int = 3000,
    seed: int = 0,
) -> EllipseFit | None:
    """The ellipse through N × 2 points, by default despite points that are not on it.

    `threshold` is the furthest that an inlier may lie; without one it follows from their spread.
    Where the points as a whole do not support a method's fit, it fits those that RANSAC picks, and
    points on straight edges get no vote. None where no ellipse is supported, or, for the robust
    methods, it could be chance or has a major axis that is less than its own σ. `loss` is for
    "m_estimator".
    """
    given, losses = as_rows(pixels, 2, "pixels"), convex_then(loss)
    refuse_unknown([method], METHODS, "ellipse method")
    if threshold is not None:
        require_threshold(threshold)
    usable = finite_rows(given)
    attempt = partial(_supported, given, threshold, losses, max_trials, seed)
    if (scaling := _scaling(given[usable])) is None:
        return None
    if method not in _ROBUST and (fit := attempt(usable, method)):
        return fit
    origin, unit = scaling
    found = straight_edges((given[usable] - origin) / unit, threshold and threshold / unit)
    edges: list[Ints] = [np.flatnonzero(usable)[each] for each in found]
    fit = _despite(edges, given, usable, attempt, method) if method in _ROBUST else None
    if method == "ransac" or (fit and fit.scale < outliers.TRUE_SHARE * fit.semi_axes[1]):
        return fit
    # An M-estimator that clutter has led astray takes the clutter for noise.
    agreed = _despite(edges, given, usable, attempt, "ransac")
    if agreed and not (fit and fit.scale < 2 * agreed.scale):
        return attempt(agreed.inliers, method)
    return fit


def _despite(
    edges: list[Ints],
    given: Floats,
    usable: Mask,
    attempt: Callable[[Mask, str], EllipseFit | None],
    method: str,
) -> EllipseFit | None:
    """The fit without the straight edges, but for those that are flat sides of the ellipse."""

    def without(left_out: list[Ints]) -> Mask:
        return usable & ~np.isin(np.arange(len(given)), np.concatenate([[], *left_out]))

    if (fit := attempt(without(edges), method)) is None:
        return None
    bound = outliers.INLIER_SIGMAS * fit.scale
    apart = [each for each in edges if np.percentile(abs(fit.distances(given[each])), 80) > bound]
    return fit if len(apart) == len(edges) else attempt(without(apart), method) or fit


def _scaling(pixels: Floats) -> tuple[Floats, float] | None:
    """The origin and unit that give them about unit size. None if they fix no conic."""
    if len(np.unique(pixels, axis=0)) < 5:
        return None
    origin = np.median(pixels, axis=0)
    ranges = np.hypot(*(pixels - origin).T)
    unit = float(np.median(ranges[ranges > 0]))
    near = (pixels[ranges < 100 * unit] - origin) / unit
    return (origin, unit) if np.linalg.matrix_rank(monomials(near), 1e-9) >= 5 else None


def _supported(
    given: Floats,
    threshold: float | None,
    losses: tuple[Loss, ...],
    max_trials: int,
    seed: int,
    usable: Mask,
    method: str,
) -> EllipseFit | None:
    if (scaling := _scaling(given[usable])) is None:
        return None
    origin, unit = scaling
    points = (given[usable] - origin) / unit
    found = _fitted(points, method, threshold and threshold / unit, losses, max_trials, seed)
    if found is None:
        return None
    ellipse, weights, covariance = found
    inliers, spare = usable.copy(), weights.sum() - 5
    inliers[usable] = weights > 0
    scale = float(np.sqrt(weights @ ellipse.distances(points) ** 2 / spare)) if spare > 0 else 0.0
    if method in _ROBUST and outliers.is_chance(points, ellipse, weights > 0):
        return None
    if outliers.fits_badly(points[weights > 0], ellipse):
        return None
    if method not in _PLAIN and spare > 0:
        if covariance is None:
            covariance = conic_covariance(ellipse, points, weights)
        covariance = scale**2 * shape_covariance(ellipse, covariance)
        major = ellipse.semi_axes[0]
        if method in _ROBUST and not (covariance[2, 2] < major**2 and major < _LONGEST_AXIS):
            return None
        units = np.array([unit, unit, unit, unit, 1.0])
        covariance *= np.outer(units, units)
    else:
        covariance = None
    shape = origin + unit * ellipse.center, unit * ellipse.semi_axes, ellipse.angle
    return EllipseFit(*shape, inliers, unit * scale, covariance)


def _fitted(
    points: Floats,
    method: str,
    threshold: float | None,
    losses: tuple[Loss, ...],
    max_trials: int,
    seed: int,
) -> tuple[Ellipse, Floats, Floats | None] | None:
    """The ellipse, each point's weight, and any covariance of the method's own."""
    weights: Floats = np.ones(len(points))
    covariance = None
    if method in ("ransac", "lmeds"):
        found = outliers.fit_by_consensus(points, method, threshold, max_trials, seed)
        return found and (tempered(found[0], points[found[1]]), found[1].astype(float), None)
    if method in _PLAIN or method in _WEIGHTED:
        ellipse = ellipse_of((_PLAIN | _WEIGHTED)[method](points))
    elif (ellipse := outliers.first_ellipse(points)) is None:
        return None
    elif method in ("orthogonal", "tempered"):
        ellipse = fit_orthogonal(points, ellipse)
        if ellipse and method == "tempered":
            ellipse = tempered(ellipse, points)
    elif method == "kalman":
        conic, covariance = fit_kalman(points, conic_of(ellipse))
        ellipse, covariance = ellipse_of(conic), covariance / (conic @ conic)
    else:
        start = ellipse_of(algebraic.fit_direct(points)) or ellipse  # Outliers upset it least.
        if (ellipse := fit_orthogonal(points, start, losses)) is None:
            return None
        distances = np.abs(ellipse.distances(points))
        bound = threshold or outliers.INLIER_SIGMAS * norm_scale(distances, 1, LEAST_SCALE)
        weights = (distances <= bound).astype(float)
    return (ellipse, weights, covariance) if ellipse else None
