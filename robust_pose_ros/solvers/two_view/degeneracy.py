"""Scenes that do not give one motion: a camera that only turned, and a single plane."""

from collections.abc import Callable

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.small_matrices import Vector, cross, dot, minus, scaled, unit
from robust_pose_ros.robust.consensus import Consensus
from robust_pose_ros.robust.sampling import draw_sample, random_state
from robust_pose_ros.solvers.two_view.epipolar import RayPairs, epipolar_rows
from robust_pose_ros.solvers.two_view.errors import side, transfer_error

_TRIALS = 40  # Enough to find a model that holds most of the pairs; no other matters here.
_JUDGES = 100  # Pairs, which are enough to choose among the trials.
_REFITS, _HOPELESS_SHARE = 5, 0.1
Triad = tuple[Vector, Vector, Vector]


def best_rotation(pairs: RayPairs, threshold_px: float) -> Consensus[Floats] | None:
    return _consensus(pairs, 2, lambda a, b: se3.nearest_rotation(b.T @ a), threshold_px)


def best_plane(pairs: RayPairs, threshold_px: float) -> Consensus[Floats] | None:
    """The consensus on a homography from rays a to rays b."""
    return _consensus(pairs, 4, _homography, threshold_px)


def motions_of_plane(homography: Floats) -> list[Floats]:
    """Every `T_b_a` with a unit translation that a plane could show as this homography."""
    _, rotations, translations, _ = cv2.decomposeHomographyMat(homography, np.eye(3))
    return [
        se3.rigid(R, t.ravel() / length)
        for R, t in zip(rotations, translations, strict=True)
        if (length := np.linalg.norm(t)) > 0
    ]


def _homography(a: Floats, b: Floats) -> Floats:
    """The least sum of |b × H a|², which for unit b is |H a|² − (bᵀ H a)²."""
    along = epipolar_rows(a, b)
    gram = -along.T @ along
    gram.reshape(3, 3, 3, 3)[range(3), :, range(3)] += a.T @ a
    homography = np.linalg.eigh(gram)[1][:, 0]
    return homography.reshape(3, 3) * np.sign((along @ homography).sum())


def _consensus(
    pairs: RayPairs, size: int, solve: Callable[[Floats, Floats], Floats], threshold_px: float
) -> Consensus[Floats] | None:
    if len(pairs) < size:
        return None
    model = _best_trial(pairs.sides_a, pairs.sides_b, size, threshold_px, random_state())
    best = None
    inliers = pairs.transfer_errors_px(model) < threshold_px
    for _ in range(_REFITS):
        count = np.count_nonzero(inliers)
        if count < max(size, _HOPELESS_SHARE * len(pairs)):
            break
        model = solve(pairs.a.compress(inliers, 0), pairs.b.compress(inliers, 0))
        inliers = pairs.transfer_errors_px(model) < threshold_px
        held = np.count_nonzero(inliers)
        if best is None or held >= count:
            best = Consensus(model, inliers, threshold_px, _TRIALS)
        if held <= 1.01 * count:
            break
    return best


@kernel
def _best_trial(a: Floats, b: Floats, size: int, threshold_px: float, state: Ints) -> Floats:
    """The rotation through two pairs, or the homography through four, that fits best."""
    best: Floats = np.zeros((3, 3))
    least, sample = np.inf, np.empty(size, np.int64)
    for _ in range(_TRIALS):
        draw_sample(state, a.shape[1], sample)
        model, cost = _between(_triad(a, sample), _triad(b, sample)), 0.0
        for i in range(0, a.shape[1], max(a.shape[1] // _JUDGES, 1)):
            error = transfer_error(side(a, i), side(b, i), model)
            cost += (error if error < threshold_px else threshold_px) ** 2
        if cost < least:
            best, least = model, cost
    return best


@kernel
def _triad(rays: Floats, sample: Ints) -> Triad:
    """A basis: orthonormal from two rays; from four, three scaled to sum to the last."""
    p, q = side(rays, sample[0])[0], side(rays, sample[1])[0]
    if len(sample) == 2:
        between, apart = unit(minus(p, scaled(q, -1.0))), unit(minus(p, q))
        return between, apart, cross(between, apart)
    r, s = side(rays, sample[2])[0], side(rays, sample[3])[0]
    return (
        scaled(p, dot(s, cross(q, r))),
        scaled(q, dot(s, cross(r, p))),
        scaled(r, dot(s, cross(p, q))),
    )


@kernel
def _between(source: Triad, target: Triad) -> Floats:
    """The matrix that takes one basis to the other, up to its scale."""
    matrix = np.zeros((3, 3))
    for k in range(3):
        dual = cross(source[(k + 1) % 3], source[(k + 2) % 3])
        for i in range(3):
            for j in range(3):
                matrix[i, j] += target[k][i] * dual[j]
    return matrix
