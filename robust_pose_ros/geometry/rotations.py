"""Rotations and poses many at a time: N × 3 vectors, N × 3 × 3 and N × 4 × 4 matrices."""

import numpy as np

from robust_pose_ros.core.arrays import Floats

# Row i is the flattened skew matrix of axis i.
_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)
_IDENTITY = np.eye(3)


def skews(vectors: Floats) -> Floats:
    """The cross-product matrix of each vector."""
    return (vectors @ _GENERATORS).reshape(-1, 3, 3)


def from_vectors(vectors_rad: Floats) -> Floats:
    """The rotation matrix of each rotation vector: the exponential map, by Rodrigues' formula."""
    angles = np.sqrt((vectors_rad * vectors_rad).sum(axis=1))[:, None, None] + 1e-100
    K = skews(vectors_rad) / angles
    return _IDENTITY + np.sin(angles) * K + (1 - np.cos(angles)) * (K @ K)


def from_quaternions(xyzw: Floats) -> Floats:
    """The rotation matrix of each quaternion, which need not be unit."""
    unit = xyzw / np.linalg.norm(xyzw, axis=1, keepdims=True)
    K = skews(unit[:, :3])
    return _IDENTITY + 2 * (unit[:, 3, None, None] * K + K @ K)


def to_vectors(R: Floats) -> Floats:
    """The inverse of `from_vectors`, by way of quaternions, as in `se3`."""
    traces, products = np.trace(R, axis1=1, axis2=2), np.empty((len(R), 4, 4))
    products[:, :3, :3] = R + R.transpose(0, 2, 1) + (1 - traces)[:, None, None] * _IDENTITY
    products[:, 3, :3] = products[:, :3, 3] = 2 * small_vectors(R)
    products[:, 3, 3] = 1 + traces
    best = products[np.arange(len(R)), products.diagonal(axis1=1, axis2=2).argmax(axis=1)]
    sines = np.linalg.norm(best[:, :3], axis=1) + 1e-100
    angles = np.copysign(2 * np.arctan2(sines, np.abs(best[:, 3])), best[:, 3])
    return best[:, :3] * (angles / sines)[:, None]


def small_vectors(R: Floats) -> Floats:
    """Each rotation's axis times the sine of its angle: a quick `to_vectors` for small angles."""
    return R.reshape(-1, 9) @ _GENERATORS.T / 2


def pose_errors(T_true: Floats, T: Floats) -> Floats:
    """`se3.pose_error` of each pair, as N × 6."""
    turns = to_vectors(T_true[:, :3, :3] @ T[:, :3, :3].swapaxes(1, 2))
    return np.hstack([T_true[:, :3, 3] - T[:, :3, 3], turns])


def perturbed(T: Floats, errors: Floats) -> Floats:
    """`se3.perturbed` of each pose."""
    moved = T.copy()
    moved[:, :3, 3] += errors[:, :3]
    moved[:, :3, :3] = from_vectors(errors[:, 3:]) @ T[:, :3, :3]
    return moved
