"""Rotations many at a time: N × 3 vectors, and N × 3 × 3 matrices."""

import numpy as np

from robust_pose_ros.arrays import Floats

# Row i is the flattened skew matrix of axis i.
_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)
_IDENTITY = np.eye(3)


def skews(vectors: Floats) -> Floats:
    return (vectors @ _GENERATORS).reshape(-1, 3, 3)


def from_vectors(vectors_rad: Floats) -> Floats:
    """Rodrigues' formula."""
    angles = np.sqrt((vectors_rad * vectors_rad).sum(axis=1))[:, None, None] + 1e-100
    K = skews(vectors_rad) / angles
    return _IDENTITY + np.sin(angles) * K + (1 - np.cos(angles)) * (K @ K)


def small_vectors(R: Floats) -> Floats:
    """The inverse of `from_vectors`, but with the sine of each angle in its place."""
    return R.reshape(-1, 9) @ _GENERATORS.T / 2
