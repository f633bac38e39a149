"""Carries pixels from one picture to another: roughly by optical flow, then by their patches."""

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.maps.landmarks import PATCH_PX
from robust_pose_ros.vision.frame import Frame

_WINDOW_PX = (9, 9)
_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.05)
_OFFSETS_PX = np.mgrid[:PATCH_PX, :PATCH_PX][::-1].reshape(2, 1, -1) - PATCH_PX // 2


def flowed(before: Frame, after: Frame, pixels: Floats, guesses: Floats) -> Floats:
    """Where those pixels of the first picture are in the second; NaN for any that was lost."""
    if not len(pixels):
        return np.empty((0, 2))
    shrink = 2**after.flow_level
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        before.flow_image, after.flow_image,
        pixels.astype(np.float32) / shrink, guesses.astype(np.float32) / shrink,
        winSize=_WINDOW_PX, maxLevel=3, criteria=_CRITERIA, flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )  # fmt: skip
    return np.where(status > 0, shrink * found.reshape(-1, 2).astype(float), np.nan)


def patches_at(frame: Frame, pixels: Floats, step_px: float) -> tuple[Bytes, Floats]:
    """A patch about each pixel, and its warp. `step_px` is a power of two."""
    warps = np.tile(step_px * np.eye(2), (len(pixels), 1, 1))
    if not len(pixels):
        return np.empty((0, PATCH_PX, PATCH_PX), np.uint8), warps
    image, centres = frame.pyramid[int(step_px).bit_length() - 1], (pixels / step_px).T
    u, v = (centres[..., None] + _OFFSETS_PX).astype(np.float32)
    rows = cv2.remap(image, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(rows, np.uint8).reshape(-1, PATCH_PX, PATCH_PX), warps
