"""Follows corners from picture to picture.

Coarse optical flow finds each to a pixel or so. It is then aligned with the patch that it had when
it was first seen, so its error does not add up from frame to frame.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.scale import median
from robust_pose_ros.vision.frame import Frame
from robust_pose_ros.vision.matching import flowed, patches_at
from robust_pose_ros.vision.patches import CORRELATION, COVARIANCE, PIXEL, align_patches

FEATURES = 120  # Two hundred were no more accurate on real flights.
_REFILL_SHARE = 0.8  # Finding corners costs as much as following them, so it is done in batches.
_LONGEST_GAP_S = 0.5
# Correlations. Below the first a corner takes a new patch, and below the second it is lost.
_FAITHFUL, _RECOGNIZED = 0.93, 0.7
_STEP_PX, _WIDE_STEP_PX = 1.0, 2.0  # A patch twice as wide outlasts blur.
_NEW_SIGMA_PX = 0.3
_BORDER_PX = 16  # Room for a wide patch.
_WEAKEST_CORNER = 0.01  # Of the strongest.


class Corners(NamedTuple):
    """The corners of one picture, a row for each."""

    ids: Ints
    pixels: Floats
    sigmas_px: Floats
    velocities_px_s: Floats
    patches: Bytes
    warps: Floats  # N × 2 × 2, as `vision.patches` takes them.

    def where(self, kept: Mask) -> "Corners":
        return Corners._make(each[kept] for each in self)


class CornerTracker:
    """Keeps about `FEATURES` corners, and gives each an id for as long as it is followed."""

    def __init__(self) -> None:
        self._next_id = 0
        self.reset()

    def reset(self) -> None:
        self._last: tuple[Frame, Corners] | None = None

    def track(self, frame: Frame, turn_rate_rad_s: Floats | None = None) -> Corners:
        """The frame's corners. The turn rate, in the camera's axes, helps after a sudden turn."""
        corners = self._new(frame, np.empty((0, 2)))
        if self._last:
            before, old = self._last
            dt_s = (frame.sample.stamp_ns - before.sample.stamp_ns) * 1e-9
            if frame.is_like(before) and 0 < dt_s <= _LONGEST_GAP_S:
                corners = _followed(old, before, frame, dt_s, turn_rate_rad_s)
        if len(corners.ids) < _REFILL_SHARE * FEATURES:
            new = self._new(frame, _detect(frame, corners.pixels))
            corners = Corners._make(map(np.concatenate, zip(corners, new, strict=True)))
        self._last = (frame, corners) if len(corners.ids) else None
        return corners

    def _new(self, frame: Frame, pixels: Floats) -> Corners:
        count, first = len(pixels), self._next_id
        self._next_id += count
        return Corners(
            first + np.arange(count), pixels, np.full(count, _NEW_SIGMA_PX), np.zeros((count, 2)),
            *patches_at(frame, pixels, _STEP_PX),
        )  # fmt: skip


def _followed(
    old: Corners, before: Frame, frame: Frame, dt_s: float, turn_rate_rad_s: Floats | None
) -> Corners:
    """The corners found again, from the first guess of the motion that keeps half of them.

    The turn rate depends on when the filter's prior arrived. It comes second, so that the same
    pictures mostly give the same tracks, live or replayed.
    """
    guesses = [old.pixels + np.median(old.velocities_px_s, axis=0) * dt_s, old.pixels]
    if turn_rate_rad_s is not None:
        R = se3.rotation_from_vector(turn_rate_rad_s * dt_s)
        turned = frame.camera.project(frame.camera.bearings(old.pixels) @ R)
        guesses.insert(1, np.where(np.isfinite(turned), turned, old.pixels))
    attempts = []
    for guess in guesses:
        attempts.append(
            _aligned(old, before, frame, flowed(before, frame, old.pixels, guess), dt_s)
        )
        if len(attempts[-1].ids) > len(old.ids) / 2:
            break
    return max(attempts, key=lambda each: len(each.ids))


def _aligned(old: Corners, before: Frame, frame: Frame, rough: Floats, dt_s: float) -> Corners:
    stretch = _stretch(old.pixels, rough)
    patches, warps = old.patches.copy(), old.warps @ stretch
    found = align_patches(frame.pyramid, patches, rough, warps.reshape(-1, 4))

    changed = np.flatnonzero(~(found[:, CORRELATION] > _FAITHFUL))
    last, last_warps = patches_at(before, old.pixels[changed], _WIDE_STEP_PX)
    found[changed] = align_patches(
        frame.pyramid, last, rough[changed], (last_warps @ stretch).reshape(-1, 4)
    )
    pixels, kept = found[:, PIXEL : PIXEL + 2].copy(), found[:, CORRELATION] > _RECOGNIZED
    changed = changed[kept[changed]]
    patches[changed], warps[changed] = patches_at(frame, pixels[changed], _STEP_PX)

    sigmas_px = np.sqrt(found[:, COVARIANCE] + found[:, COVARIANCE + 2])
    velocities = (pixels - old.pixels) / dt_s
    return Corners(old.ids, pixels, sigmas_px, velocities, patches, warps).where(kept)


def _stretch(before: Floats, after: Floats) -> Floats:
    """How the whole picture has turned and grown, as a factor on a row of offsets."""
    seen = np.isfinite(after[:, 0])
    old, new = (each[seen] @ (1, 1j) for each in (before, after))
    half = len(old) // 2
    if half < 2:
        return np.eye(2)
    ratios = (new[:half] - new[-half:]) / (old[:half] - old[-half:] + 1e-9)
    along, across = median(ratios.real), median(ratios.imag)
    return np.array([[along, across], [-across, along]])


def _detect(frame: Frame, taken: Floats) -> Floats:
    """The strongest corners that keep their distance from each other and from those taken."""
    level = frame.flow_level - 1
    image, shrink = frame.pyramid[level], 2**level
    spacing, border = round(0.6 * math.sqrt(image.size / FEATURES)), _BORDER_PX // shrink
    free = np.zeros_like(image)
    free[border:-border, border:-border] = 255
    for u, v in (taken / shrink).astype(int).tolist():
        cv2.circle(free, (u, v), spacing, (0,), -1)
    found = cv2.goodFeaturesToTrack(
        image, FEATURES - len(taken), _WEAKEST_CORNER, spacing, mask=free
    )
    return np.empty((0, 2)) if found is None else shrink * found.reshape(-1, 2).astype(float)
