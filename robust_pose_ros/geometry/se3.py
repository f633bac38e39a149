"""Rigid transforms as 4×4 arrays. `T_a_b` takes points from frame b to frame a.

An error or a covariance of `T_map_body` is ordered as ROS orders it: position in the map, then
rotation about the map's fixed axes, so that p_true = p + δp and R_true = exp(δθ) R.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats

GATE_CHI2 = 22.46  # 99.9 % of pose errors have a smaller squared Mahalanobis length.

UP = (0.0, 0.0, 1.0)  # In the map (REP 103).

# A camera that faces forward: its optical frame has x to the right, y down and z ahead (REP 103).
R_BODY_OPTICAL = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])

_IDENTITY = np.eye(4)  # Copying is several times faster than `np.eye`.


def rigid(R: ArrayLike | None = None, translation: ArrayLike = (0.0, 0.0, 0.0)) -> Floats:
    """The 4×4 transform with this rotation and translation."""
    T = _IDENTITY.copy()
    if R is not None:
        T[:3, :3] = R
    T[:3, 3] = translation
    return T


def inverse(T: Floats) -> Floats:
    return rigid(T[:3, :3].T, -(T[:3, 3] @ T[:3, :3]))


def transform_points(T_a_b: Floats, points_b: Floats) -> Floats:
    return points_b @ T_a_b[:3, :3].T + T_a_b[:3, 3]


def skew(vector: Floats) -> Floats:
    """The matrix that multiplies as `vector ×` does."""
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rotation_from_quaternion(xyzw: ArrayLike) -> Floats:
    """The rotation matrix of a quaternion, which need not be unit, but must not be zero."""
    return _rotation(*np.asarray(xyzw, dtype=float).tolist())


def _rotation(x: float, y: float, z: float, w: float) -> Floats:
    s = 2.0 / (x * x + y * y + z * z + w * w)
    entries = (
        1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w),
        s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w),
        s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y),
    )  # fmt: skip
    return np.array(entries).reshape(3, 3)


def quaternion_from_rotation(R: Floats) -> Floats:
    """The unit quaternion of a rotation matrix, ordered xyzw, with w ≥ 0."""
    return np.array(_quaternion(R))


def _quaternion(R: Floats) -> tuple[float, float, float, float]:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = R.tolist()
    # Each is the quaternion times one of its own elements; the largest is the best conditioned.
    if xx + yy + zz >= max(xx, yy, zz):
        x, y, z, w = zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz
    elif xx >= max(yy, zz):
        x, y, z, w = 1 + xx - yy - zz, xy + yx, xz + zx, zy - yz
    elif yy >= zz:
        x, y, z, w = xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx
    else:
        x, y, z, w = xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy
    length = math.copysign(math.hypot(x, y, z, w), w)
    return x / length, y / length, z / length, w / length


def rotation_from_vector(vector_rad: ArrayLike) -> Floats:
    """The rotation matrix of a rotation vector: the exponential map of SO(3)."""
    x, y, z = np.asarray(vector_rad, dtype=float).tolist()
    angle = math.hypot(x, y, z)
    s = math.sin(angle / 2) / angle if angle > 1e-12 else 0.5
    return _rotation(s * x, s * y, s * z, math.cos(angle / 2))


def vector_from_rotation(R: Floats) -> Floats:
    """The rotation vector of a rotation matrix: the logarithm of SO(3)."""
    x, y, z, w = _quaternion(R)
    sine = math.hypot(x, y, z)
    gain = 2 * math.atan2(sine, w) / sine if sine > 1e-12 else 2.0
    return np.array((gain * x, gain * y, gain * z))


def rotation_from_rpy(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Floats:
    """The rotation about the fixed x, then y, then z axis, as in URDF."""
    about_x, about_y, about_z = map(rotation_from_vector, np.diag([roll_rad, pitch_rad, yaw_rad]))
    return about_z @ about_y @ about_x


def rpy_of(R: Floats) -> tuple[float, float, float]:
    """The inverse of `rotation_from_rpy`. It stays exact where the pitch is a right angle."""
    yaw = yaw_of(R) if math.hypot(R[0, 0], R[1, 0]) > 1e-9 else 0.0
    rest = rotation_from_vector((0.0, 0.0, -yaw)) @ R
    return math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0]), yaw


def rotation_between(a: Floats, b: ArrayLike) -> Floats:
    """The smallest rotation that takes direction `a` to `b`."""
    (x, y, z), (u, v, w) = a.tolist(), np.asarray(b, dtype=float).tolist()
    whole = math.hypot(x, y, z) * math.hypot(u, v, w)
    along = whole + x * u + y * v + z * w
    if along < 1e-12 * whole:  # They are opposite, so any axis square to them serves.
        return _rotation(-z, 0, x, 0) if abs(y) < math.hypot(x, z) else _rotation(y, -x, 0, 0)
    return _rotation(y * w - z * v, z * u - x * w, x * v - y * u, along)


def yaw_of(R: Floats) -> float:
    return math.atan2(R[1, 0], R[0, 0])


def nearest_rotation(matrix: Floats) -> Floats:
    """The proper rotation nearest to `matrix`: never a reflection."""
    U, _, Vt = np.linalg.svd(matrix)
    U[:, 2] *= np.sign(np.linalg.det(U @ Vt))
    return U @ Vt


def straightened(R: Floats) -> Floats:
    """`R` orthonormalized, where rounding has moved it a little. Faster than `nearest_rotation`."""
    return _rotation(*_quaternion(R))


def pose_error(T_true: Floats, T: Floats) -> Floats:
    """The six numbers (δp, δθ) that take `T` to `T_true`."""
    rotation = vector_from_rotation(T_true[:3, :3] @ T[:3, :3].T)
    return np.concatenate([T_true[:3, 3] - T[:3, 3], rotation])


def perturbed(T: Floats, error: Floats) -> Floats:
    """`T` moved by (δp, δθ): the inverse of `pose_error`."""
    return rigid(rotation_from_vector(error[3:]) @ T[:3, :3], T[:3, 3] + error[:3])


def in_both(R: Floats) -> Floats:
    """The 6×6 matrix diag(R, R), which rotates a pose error (δp, δθ)."""
    both = np.zeros((6, 6))
    both[:3, :3] = both[3:, 3:] = R
    return both


def sizes(error: Floats) -> Floats:
    """The norms of δp and δθ in a pose error."""
    return np.sqrt((error * error).reshape(2, 3).sum(axis=1))


def shifted_covariance(covariance: Floats, lever_map: Floats) -> Floats:
    """The pose covariance of a frame fixed `lever_map` away on the same rigid body."""
    jacobian = np.eye(6)
    jacobian[:3, 3:] = -skew(lever_map)
    return jacobian @ covariance @ jacobian.T


def interpolate(T_start: Floats, T_end: Floats, fraction: float) -> Floats:
    """The pose at `fraction` of the way: linear in position, and slerp in rotation."""
    return perturbed(T_start, fraction * pose_error(T_end, T_start))
