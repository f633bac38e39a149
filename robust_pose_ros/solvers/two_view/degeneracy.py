"""Scenes that do not give one motion: a camera that only turned, and a single plane."""

from collections.abc import Callable, Iterator

import cv2
import numpy as np

from robust_pose_ros.arrays import Floats, Ints, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.consensus import Consensus, ransac
from robust_pose_ros.solvers.two_view.epipolar import RayPairs

_TRIALS = 40  # Enough to find a model that holds most of the pairs; no other matters here.


def best_rotation(pairs: RayPairs, threshold_px: float) -> Consensus[Floats] | None:
    return _consensus(pairs, 2, lambda some: se3.nearest_rotation(some.b.T @ some.a), threshold_px)


def best_plane(pairs: RayPairs, threshold_px: float) -> Consensus[Floats] | None:
    """Its model is the homography from rays a to rays b."""
    return _consensus(pairs, 4, _homography, threshold_px)


def motions_of_plane(homography: Floats) -> list[Floats]:
    """Every `T_b_a` with a unit translation that a plane could show as this homography."""
    _, rotations, translations, _ = cv2.decomposeHomographyMat(homography, np.eye(3))
    return [
        se3.rigid(R, t.ravel() / length)
        for R, t in zip(rotations, translations, strict=True)
        if (length := np.linalg.norm(t)) > 0
    ]


def _homography(pairs: RayPairs) -> Floats:
    crossings = np.cross(pairs.b[:, None], np.eye(3)).transpose(0, 2, 1)
    rows = (crossings[..., None] * pairs.a[:, None, None]).reshape(-1, 9)
    homography = np.linalg.eigh(rows.T @ rows)[1][:, 0].reshape(3, 3)
    return homography * np.sign(np.vdot(pairs.b, pairs.a @ homography.T))


def _consensus(
    pairs: RayPairs, size: int, solve: Callable[[RayPairs], Floats], threshold_px: float
) -> Consensus[Floats] | None:
    def fit(sample: Ints) -> Iterator[Floats]:
        yield solve(pairs[sample])

    def refit(model: Floats, inliers: Mask) -> Floats:
        return solve(pairs[inliers])

    errors = pairs.transfer_errors_px
    return ransac(len(pairs), size, fit, errors, threshold_px, refit=refit, max_trials=_TRIALS)
