"""Camera intrinsics, for every distortion model that ROS names."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats, as_rows
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry.lens import Lens, bearings_of, pixels_of, radial_gain

_PINHOLE = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_FISHEYE = ("k1", "k2", "k3", "k4")
_COEFFICIENTS = {
    "plumb_bob": _PINHOLE,
    "rational_polynomial": _PINHOLE,
    "equidistant": _FISHEYE,
    "fisheye": _FISHEYE,
}


class Camera:
    """A calibrated camera. Its frame has z forward, x right and y down.

    `K` is the 3×3 camera matrix; `distortion` and `model` are as in `sensor_msgs/CameraInfo`.
    """

    def __init__(self, K: ArrayLike, distortion: ArrayLike = (), model: str = "plumb_bob") -> None:
        self.K = _checked_matrix(K)
        self.distortion = np.array(distortion, dtype=float).ravel()
        self.model = model
        self.lens = _lens(tuple(self.K.ravel().tolist()), tuple(self.distortion.tolist()), model)

    @property
    def focal_px(self) -> float:
        """Pixels per radian at the centre of the picture."""
        return math.sqrt(self.lens.fx * self.lens.fy)

    def project(self, points: ArrayLike) -> Floats:
        """Pixels of N × 3 points in the camera's frame; NaN for those that the lens cannot see."""
        return pixels_of(self.lens, as_rows(points, 3, "points"))

    def bearings(self, pixels: ArrayLike) -> Floats:
        """Unit rays through N × 2 pixels; NaN where the distortion model has no ray."""
        return bearings_of(self.lens, as_rows(pixels, 2, "pixels"))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Camera) and self.lens == other.lens

    def __hash__(self) -> int:
        return hash(self.lens)

    def __repr__(self) -> str:
        return f"Camera({self.K.tolist()}, {self.distortion.tolist()}, {self.model!r})"


def require_camera(camera: object, name: str = "camera") -> None:
    if not isinstance(camera, Camera):
        raise InputError(f"{name} must be a Camera, such as Camera(K), not {type(camera).__name__}")


def _checked_matrix(K: ArrayLike) -> Floats:
    matrix = np.array(K, dtype=float)
    if matrix.size != 9 or not all(map(math.isfinite, matrix.ravel().tolist())):
        raise InputError("the camera matrix K must hold 3 × 3 finite numbers")
    matrix = matrix.reshape(3, 3)
    if matrix[0, 0] <= 0 or matrix[1, 1] <= 0:
        raise InputError(
            f"the camera is not calibrated: K has focal lengths {matrix[0, 0]:g} and "
            f"{matrix[1, 1]:g}"
        )
    if matrix[2, 0] or matrix[2, 1]:
        raise InputError("the camera matrix K is transposed: its last row must be 0, 0, 1")
    return matrix


@lru_cache(maxsize=16)
def _lens(K: tuple[float, ...], distortion: tuple[float, ...], model: str) -> Lens:
    if model not in _COEFFICIENTS:
        raise InputError(f"unknown distortion model {model!r}; known: {', '.join(_COEFFICIENTS)}")
    names = _COEFFICIENTS[model]
    if any(distortion[len(names) :]) or not np.isfinite(distortion).all():
        raise InputError(
            f"{model} takes up to {len(names)} finite coefficients, not {list(distortion)}"
        )
    coefficients = dict.fromkeys(_PINHOLE, 0.0) | dict(zip(names, distortion, strict=False))
    fx, skew, cx, _, fy, cy, *_ = K
    fisheye, distorted = names is _FISHEYE, any(distortion)
    widest = math.pi if fisheye else math.inf
    lens = Lens(fisheye, distorted, fx, fy, cx, cy, skew, **coefficients, max_radius=widest)
    return lens._replace(max_radius=_fold_radius(lens)) if distorted else lens


def _fold_radius(lens: Lens) -> float:
    """The undistorted radius up to which the distortion is monotonic."""
    angles = np.linspace(0.0, math.pi if lens.fisheye else math.radians(85), 400)
    radii = angles if lens.fisheye else np.tan(angles)
    # Takes arrays, and compiles nothing.
    plain_gain: Any = getattr(radial_gain, "py_func", radial_gain)
    with np.errstate(all="ignore"):
        growing = np.diff(radii * plain_gain(lens, radii**2)) > 0
    return float(radii[-1] if growing.all() else radii[max(int(np.argmin(growing)) - 1, 1)])
