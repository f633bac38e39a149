"""What a CameraInfo message means for the pictures that come with it."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera

Numbers = tuple[float, ...]


@dataclass(frozen=True)
class Intrinsics:
    """The content of a CameraInfo, from a message or a calibration file."""

    width: int
    height: int
    K: Numbers
    D: Numbers = ()
    model: str = "plumb_bob"
    R: Numbers = (0.0,) * 9  # All zeros: not given.
    P: Numbers = (0.0,) * 12
    binning: tuple[int, int] = (1, 1)
    roi: tuple[int, int, int, int] = (0, 0, 0, 0)  # x, y, width, height, before binning.
    frame: str = ""

    @classmethod
    def from_message(cls, info: Any) -> "Intrinsics":
        def numbers(name: str) -> Numbers:  # ROS 1 spells these in capitals.
            return tuple(map(float, getattr(info, name if hasattr(info, name) else name.upper())))

        roi = info.roi
        return cls(
            int(info.width),
            int(info.height),
            numbers("k"),
            numbers("d"),
            info.distortion_model.strip().lower(),
            numbers("r"),
            numbers("p"),
            (int(info.binning_x) or 1, int(info.binning_y) or 1),
            (int(roi.x_offset), int(roi.y_offset), int(roi.width), int(roi.height)),
            info.header.frame_id,
        )

    @property
    def baseline_m(self) -> Floats:
        """This camera's position, from P, in the rectified frame of its pair's first camera."""
        fx, fy, tx, ty = self.P[0], self.P[5], self.P[3], self.P[7]
        baseline = np.array([-tx / fx, -ty / fy, 0.0]) if fx > 0 and fy > 0 else np.zeros(3)
        if not np.linalg.norm(baseline, np.inf) < 1e3:
            raise InputError(f"P's baseline of {baseline[0]:g} m is not a real one")
        return baseline

    @property
    def T_raw_rectified(self) -> Floats:
        return _undone_rectification(self.R)


def is_rectified(topic: str) -> bool:
    """Whether a topic's name says so: image_rect, left/rect/image, rectified_left and the like."""
    return bool(re.search(r"(?<![a-z])(rect(ified)?|undistorted)(?![a-z])", topic.lower()))


@lru_cache(maxsize=64)
def camera_for(intrinsics: Intrinsics, rectified: bool, width: int, height: int) -> Camera:
    """The camera model for an image of this size, after rectification, cropping and binning."""
    K = np.reshape(intrinsics.K, (3, 3))
    P = np.reshape(intrinsics.P, (3, 4))[:, :3]
    if rectified:
        camera = Camera(P if P[0, 0] else K)
    else:
        # Drivers of lenses with no distortion often leave the model blank.
        blank = intrinsics.model in ("", "none") and not any(intrinsics.D)
        camera = Camera(K, intrinsics.D, "plumb_bob" if blank else intrinsics.model)
    x, y, roi_width, roi_height = intrinsics.roi
    if not (roi_width and roi_height):
        x, y, roi_width, roi_height = 0, 0, intrinsics.width, intrinsics.height
    bin_x, bin_y = intrinsics.binning
    if abs(width - roi_width / bin_x) >= 1 or abs(height - roi_height / bin_y) >= 1:
        raise InputError(
            f"the image is {width} × {height}, but its calibration is for "
            f"{roi_width // bin_x} × {roi_height // bin_y}"
        )
    # A binned pixel's centre lies in the middle of the pixels that it joins.
    to_picture = np.array(
        [
            [1 / bin_x, 0, (0.5 - x) / bin_x - 0.5],
            [0, 1 / bin_y, (0.5 - y) / bin_y - 0.5],
            [0, 0, 1],
        ]
    )
    return Camera(to_picture @ camera.K, camera.distortion, camera.model)


@lru_cache(maxsize=64)
def _undone_rectification(numbers: Numbers) -> Floats:
    R = np.reshape(numbers, (3, 3))
    if not R.any():
        return np.eye(4)
    if not np.abs(R).max() < 2 or np.abs(R - se3.nearest_rotation(R)).max() > 1e-2:
        raise InputError("the rectification matrix R is not a rotation")
    return se3.rigid(se3.nearest_rotation(R).T)
