"""The rigid motion between matched 3D points."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats, Ints, Mask, as_rows, finite_rows, require_pairs
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.consensus import could_be_chance, lmeds, ransac
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import Loss, loss_named
from robust_pose_ros.robust.scale import norm_scale

_SHUFFLES = 20
_LOOSEST_TURN_RAD = 0.15


@dataclass(frozen=True, eq=False)
class Alignment:
    T_b_a: Floats
    inliers: Mask


def align_points(
    points_a: ArrayLike,
    points_b: ArrayLike,
    threshold: float | None = None,
    *,
    loss: str | Loss = "tukey",
    max_trials: int = 50_000,
    seed: int = 0,
) -> Alignment | None:
    """The motion that takes N × 3 `points_a` to `points_b`, despite wrong matches.

    With a `threshold`, the furthest that an inlier may miss, it uses RANSAC. Without, it uses
    LMedS, and most matches must be right. None where the inliers are in line, or could be chance.
    """
    a, b = as_rows(points_a, 3, "points_a"), as_rows(points_b, 3, "points_b")
    require_pairs(points_a=a, points_b=b)
    final, usable = loss_named(loss), finite_rows(a, b)
    pairs = _Pairs(a[usable], b[usable], threshold or np.inf)
    model = (len(pairs.a), 3, pairs.through, pairs.misses)
    if threshold is None:
        found = lmeds(*model, refit=pairs.fitted_to, confidence=0.9999, seed=seed)
    else:
        found = ransac(*model, threshold, refit=pairs.fitted_to, max_trials=max_trials, seed=seed)
    if found is None:
        return None
    pairs.threshold = found.threshold
    fit = irls(pairs, found.model, [final])
    if fit is None:
        return None
    inliers = usable.copy()
    inliers[usable] = pairs.misses(fit.model) <= found.threshold
    return Alignment(fit.model, inliers) if pairs.bear_out(fit.model, fit.scale) else None


def least_squares_alignment(points_a: Floats, points_b: Floats, weights: Floats) -> Floats | None:
    """`T_b_a` by the SVD; None where the points that have weight lie on one line."""
    total = weights.sum()
    if not total > 0:
        return None
    centre_a, centre_b = weights @ points_a / total, weights @ points_b / total
    U, spread, Vt = np.linalg.svd((points_b - centre_b).T * weights @ (points_a - centre_a))
    if spread[1] <= 1e-10 * spread[0]:
        return None
    U[:, 2] *= np.sign(np.linalg.det(U @ Vt))  # Else flat or mismatched points can give a mirror.
    R = U @ Vt
    return se3.rigid(R, centre_b - R @ centre_a)


class _Pairs:
    """The matches, as consensus and IRLS each ask for them."""

    def __init__(self, a: Floats, b: Floats, threshold: float) -> None:
        self.a, self.b, self.threshold = a, b, threshold

    def through(self, sample: Ints) -> Iterator[Floats]:
        a, b = self.a[sample], self.b[sample]
        sides_a, sides_b = (np.linalg.norm(each - each[[1, 2, 0]], axis=1) for each in (a, b))
        congruent = np.abs(sides_a - sides_b).max() <= 2 * self.threshold
        if congruent and (T_b_a := least_squares_alignment(a, b, np.ones(3))) is not None:
            yield T_b_a

    def fitted_to(self, T_b_a: Floats, inliers: Mask) -> Floats | None:
        return least_squares_alignment(self.a, self.b, inliers.astype(float))

    def misses(self, T_b_a: Floats, shift: int = 0) -> Floats:
        gaps = se3.transform_points(T_b_a, self.a) - (
            np.roll(self.b, shift, 0) if shift else self.b
        )
        return np.sqrt(np.einsum("ni,ni->n", gaps, gaps))

    def residuals(self, model: Floats) -> Floats:
        misses = self.misses(model)
        return np.where(misses <= self.threshold, misses, np.nan)

    def scale(self, residuals: Floats) -> float:
        return norm_scale(residuals, 3, 1e-6 * self.threshold)

    def refit(self, model: Floats, weights: Floats) -> tuple[Floats, bool] | None:
        T_b_a = least_squares_alignment(self.a, self.b, weights)
        if T_b_a is None:
            return None
        moved = se3.transform_points(T_b_a - model, self.a)
        return T_b_a, np.abs(moved).max() < 1e-4 * self.threshold

    def bear_out(self, T_b_a: Floats, scale: float) -> bool:
        """Whether the inliers fix the turn about every axis, and beat matches made at random."""
        count, misses = len(self.a), self.misses(T_b_a)
        inliers = self.a[misses <= self.threshold]
        if len(inliers) <= 3:
            return False
        worst = misses[misses <= self.threshold].max()
        across = np.linalg.svd(inliers - inliers.mean(axis=0), compute_uv=False)[1]
        in_line = across < max(2 * scale * len(inliers) ** 0.5, scale / _LOOSEST_TURN_RAD)
        shifts = np.unique(np.linspace(count / 4, 3 * count / 4, _SHUFFLES).astype(int))
        shuffled = np.mean([self.misses(T_b_a, shift) <= worst for shift in shifts])
        chance = max(float(shuffled), (worst / np.ptp(self.b, axis=0).max()) ** 3)
        return not in_line and not could_be_chance(count, len(inliers), 3, chance)
