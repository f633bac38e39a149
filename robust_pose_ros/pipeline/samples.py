"""A caller's arrays as samples. Each is checked and copied, since a driver reuses its buffers."""

import math
import operator
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.messages.clouds import LONGEST_SWEEP_S, real_returns
from robust_pose_ros.io.messages.fields import FARTHEST_M
from robust_pose_ros.io.messages.images import eight_bits, in_metres

_TO_GREY = {3: cv2.COLOR_BGR2GRAY, 4: cv2.COLOR_BGRA2GRAY}
_ROUNDING = 1e-3  # Of a rotation that was typed in.


def checked_stamp(stamp_ns: Any, name: str = "stamp_ns") -> int:
    try:
        if 0 < (whole := operator.index(stamp_ns)) < 2**62:
            return whole
    except TypeError:
        pass
    raise InputError(f"{name} must be whole nanoseconds above 0, not {stamp_ns!r}")


def checked_pose(T: ArrayLike, name: str) -> Floats:
    pose = _numbers(T, name).astype(float, order="C")
    if pose.shape != (4, 4) or not (np.abs(pose) < FARTHEST_M).all():
        raise InputError(f"{name} must be 4 × 4 finite numbers")
    R = pose[:3, :3]
    is_rotation = np.abs(R @ R.T - np.eye(3)).max() < _ROUNDING and np.linalg.det(R) > 0
    if not is_rotation or np.abs(pose[3] - (0, 0, 0, 1)).max() > _ROUNDING:
        raise InputError(f"{name} must be a rotation and a translation, with a last row of 0 0 0 1")
    return pose


def checked_vector(values: ArrayLike, name: str) -> Floats:
    vector = _numbers(values, name).astype(float).ravel()
    if len(vector) != 3 or not all(map(math.isfinite, vector.tolist())):
        raise InputError(f"{name} must be three finite numbers")
    return vector


def checked_picture(pixels: ArrayLike, camera: Camera) -> Bytes:
    picture = _numbers(pixels, "pixels")
    if picture.dtype not in (np.uint8, np.uint16):
        raise InputError(f"pixels must be uint8 or uint16, not {picture.dtype}")
    channels = picture.shape[2] if picture.ndim == 3 else 1
    if picture.ndim not in (2, 3) or channels not in (1, *_TO_GREY):
        raise InputError(f"pixels must be rows × columns, grey or BGR, not {picture.shape}")
    _require_fit(camera, picture.shape, "pixels")
    picture = np.array(picture, order="C")
    grey = cv2.cvtColor(picture, _TO_GREY[channels]) if channels > 1 else picture
    return eight_bits(grey.reshape(picture.shape[:2]))


def checked_depth(depth: ArrayLike, camera: Camera) -> Floats:
    values = _numbers(depth, "depth")
    if values.ndim != 2 or not (values.dtype.kind == "f" or values.dtype == np.uint16):
        raise InputError("depth must be rows × columns, of metres as floats or of uint16 mm")
    _require_fit(camera, values.shape, "depth")
    return in_metres(np.ascontiguousarray(values))


def checked_points(points: ArrayLike, times_s: ArrayLike | None) -> tuple[Floats, Floats | None]:
    rows = _numbers(points, "points")
    if rows.ndim != 2 or rows.shape[1] != 3:
        raise InputError(f"points must be N × 3, but its shape is {rows.shape}")
    real, kept = real_returns(*rows.T)
    if times_s is None:
        return real, None
    times = _numbers(times_s, "times_s")
    if times.shape != (len(rows),) or not (np.abs(times[kept]) < LONGEST_SWEEP_S).all():
        raise InputError("times_s must give each point's seconds after the stamp, all under 1")
    return real, times[kept].astype(np.float32)


def _require_fit(camera: Camera, shape: tuple[int, ...], name: str) -> None:
    if not isinstance(camera, Camera):
        raise InputError(f"camera must be a robust_pose_ros.Camera, not {type(camera).__name__}")
    if not (camera.lens.cx < shape[1] and camera.lens.cy < shape[0] and min(shape)):
        raise InputError(
            f"the camera's centre, ({camera.lens.cx:g}, {camera.lens.cy:g}), lies outside "
            f"{name} of {shape[1]} × {shape[0]}: it was calibrated at another size"
        )


def _numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "uif":
        raise InputError(f"{name} must be an array of numbers")
    return array
