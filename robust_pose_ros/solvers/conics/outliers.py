"""Tells an ellipse's points from the rest. Points should be of about unit size."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.robust.consensus import could_be_chance, lmeds, ransac
from robust_pose_ros.robust.regression import influence_of
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.conics import algebraic
from robust_pose_ros.solvers.conics.ellipse import Ellipse, conic_of, ellipse_of, monomials, slopes
from robust_pose_ros.solvers.conics.orthogonal import LEAST_SCALE, fit_orthogonal, linearized

INLIER_SIGMAS = 3.5
_FIRST_THRESHOLD = 0.03  # Where none is given. The inliers' own spread then corrects it.
_ROUNDS = 12
_LONE_LEVERAGE, _LONE_OVER_MEAN = 0.25, 8.0
# Noise over the minor axis: of a clean outline, and of a blob or a thick line.
_CLEAN_SHARE, _BLOB_SHARE = 0.06, 0.25
TRUE_SHARE = 0.02  # A real rim, or a lens that is modelled roughly, strays by about half this.
_FEWEST_AMONG_OUTLIERS = 8
_FEW = 12  # Points too few for their spread to say which are wrong.


def first_ellipse(points: Floats) -> Ellipse | None:
    """A start for the iterative fits."""
    return ellipse_of(algebraic.fit_renormalized(points)) or ellipse_of(
        algebraic.fit_direct(points)
    )


def fit_by_consensus(
    points: Floats, method: str, threshold: float | None, max_trials: int, seed: int
) -> tuple[Ellipse, Mask] | None:
    """The orthogonal fit to the inliers that RANSAC or LMedS leads to."""
    if len(points) < _FEW and threshold is None:  # Five of so few would always outvote the rest.
        whole = fit_orthogonal(points, first_ellipse(points))
        if whole and _noise(whole.distances(points)) < _CLEAN_SHARE * whole.semi_axes[1]:
            return whole, np.ones(len(points), dtype=bool)
    rows = monomials(points)

    def through(sample: Ints) -> Iterator[Floats]:
        conic = np.linalg.svd(rows[sample])[2][-1]
        if ellipse_of(conic):
            yield conic

    def errors(conic: Floats) -> Floats:
        return rows @ conic / slopes(conic, points)

    def refit(conic: Floats, inliers: Mask) -> Floats | None:
        ellipse = first_ellipse(points[inliers])
        return conic_of(ellipse) if ellipse else None

    model = (len(points), 5, through, errors)
    if method == "lmeds":
        found = lmeds(*model, refit=refit, positions=points, confidence=0.9999, seed=seed)
    else:
        first = threshold or _FIRST_THRESHOLD
        found = ransac(*model, first, refit=refit, min_trials=60, max_trials=max_trials, seed=seed)
    return _settled(points, found.inliers, threshold) if found else None


def _settled(points: Floats, inliers: Mask, threshold: float | None) -> tuple[Ellipse, Mask] | None:
    """Refits, and chooses the inliers again, until they stay the same."""
    ellipse, banned = None, np.zeros(len(points), dtype=bool)
    for _ in range(_ROUNDS):
        count = np.count_nonzero(inliers)
        if count < 5:
            return None
        ellipse = fit_orthogonal(points[inliers], first_ellipse(points[inliers]))
        if ellipse is None:
            return None
        distances, jacobian = linearized(points, ellipse)
        banned |= _lone(jacobian, distances, inliers)
        bound = threshold or INLIER_SIGMAS * _noise(distances[inliers])
        inliers, last = (np.abs(distances) <= bound) & ~banned, inliers
        if np.array_equal(inliers, last):
            break
    return (ellipse, inliers) if ellipse else None


def _noise(distances: Floats) -> float:
    """The distances' σ, raised where there are few, since the fit has absorbed five of them."""
    spare = max(len(distances) - 5, 1)
    plain = float(np.sqrt(distances @ distances / spare))
    robust = norm_scale(np.abs(distances), 1) * (1 + 10 / spare)
    return max(
        plain if len(distances) < _FEW else min(robust, plain * (1 + 3 / spare)), LEAST_SCALE
    )


def _lone(jacobian: Floats, distances: Floats, inliers: Mask) -> Mask:
    """The inliers of high leverage, as a stray point beyond the end of an arc is."""
    influence = influence_of(jacobian, distances, inliers)
    if influence is None or inliers.all():
        return np.zeros_like(inliers)
    return influence.leverage > max(_LONE_LEVERAGE, _LONE_OVER_MEAN * 5 / inliers.sum())


def fits_badly(points: Floats, ellipse: Ellipse) -> bool:
    """Whether the points lie far from the ellipse, and not as noise about an outline would."""
    if len(points) < _FEW:
        return False
    feet, distances = ellipse.nearest(points)
    rms, minor = float(np.sqrt(np.mean(distances**2))), ellipse.semi_axes[1]
    if rms < TRUE_SHARE * minor:
        return False
    order = np.argsort(np.arctan2(*(feet - ellipse.center).T))
    # Noise is what neighbours do not share, or else what rounding to their spacing would leave.
    unshared = norm_scale(np.abs(np.diff(distances[order])), 1) / np.sqrt(2)
    spacing = np.median(np.hypot(*np.diff(feet[order], axis=0).T))
    noise = max(unshared, min(spacing / np.sqrt(12), 1.5 * TRUE_SHARE * minor))
    # Noise puts 27 % of the points this near. Two rings put none between them.
    is_hollow = bdtr(np.count_nonzero(np.abs(distances) < 0.35 * rms), len(points), 0.2) < 1e-4
    wanders = rms > (1.5 + 6 / np.sqrt(len(points))) * noise
    return bool(rms > _BLOB_SHARE * minor or wanders or is_hollow)


def is_chance(points: Floats, ellipse: Ellipse, inliers: Mask) -> bool:
    """Whether as many points strewn evenly over the same area could lie as near an ellipse."""
    count, widths = int(inliers.sum()), np.sort(np.abs(ellipse.distances(points[inliers])))
    noise_share = _noise(widths) / ellipse.semi_axes[1]
    if count == len(points) < _FEW:
        return bool(noise_share > _CLEAN_SHARE)
    if noise_share > _BLOB_SHARE or count < _FEWEST_AMONG_OUTLIERS:
        return True
    turned = (points - points.mean(axis=0)) @ np.linalg.svd(np.cov(points.T))[0]
    extent = np.ptp(turned, axis=0)
    length = min(np.pi * ellipse.semi_axes.sum(), 2.5 * np.hypot(*np.ptp(points[inliers], axis=0)))
    # The best case for the ellipse: all its inliers, or the nearer of them in a narrower band.
    return all(
        could_be_chance(len(points), kept, 5, 2 * widths[kept - 1] * length / extent.prod())
        for kept in (count, count * 4 // 5)
    )
