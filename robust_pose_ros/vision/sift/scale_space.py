"""Ever more blurred copies of a picture, and the blobs that stand out among their differences."""

from collections.abc import Iterator

import cv2
import numpy as np

from robust_pose_ros.arrays import Bytes, Floats, Mask
from robust_pose_ros.compiled import kernel
from robust_pose_ros.vision.sift.summits import summit

LAYERS = 3  # In an octave.
FIRST_SIGMA_PX = 0.8
_SIGMAS_PX = FIRST_SIGMA_PX * 2 ** (np.arange(LAYERS + 3) / LAYERS)
_BORDER_PX = 3
_LEAST_CONTRAST = 1.275  # In grey levels: OpenCV's `contrastThreshold` of 0.015.


def octaves(image: Bytes) -> Iterator[Floats]:
    """Each is a float32 stack, half the size of the last. Its pixel p is at p · 2ⁿ."""
    first = _blurred(image.astype(np.float32), FIRST_SIGMA_PX)
    while min(first.shape) > 3 * _BORDER_PX:
        stack = np.empty((len(_SIGMAS_PX), *first.shape), np.float32)
        stack[0] = first
        for layer, sigma_px in enumerate(np.sqrt(np.diff(_SIGMAS_PX**2))):
            _blurred(stack[layer], sigma_px, stack[layer + 1])
        yield stack
        first = stack[LAYERS, ::2, ::2]


def _blurred(image: Floats, sigma_px: float, into: Floats | None = None) -> Floats:
    side = 2 * round(3.2 * sigma_px) + 1
    return np.asarray(cv2.GaussianBlur(image, (side, side), sigma_px, into), np.float32)


@kernel
def blobs(differences: Floats) -> Floats:
    """N × 4: column, row, layer and contrast. The first three lie between the samples."""
    _, height, width = differences.shape
    found, count = np.empty((height * width // 8, 4)), 0
    marks = np.zeros(width, np.bool_)
    for layer in range(1, LAYERS + 1):
        for y in range(_BORDER_PX, height - _BORDER_PX):
            plane = differences[layer]
            _mark_peaks(plane[y - 1], plane[y], plane[y + 1], marks)
            for x in range(_BORDER_PX, width - _BORDER_PX):
                if marks[x] and _is_peak_in_scale(differences, layer, y, x):
                    (dx, dy, ds), contrast = summit(differences, layer, y, x, _LEAST_CONTRAST)
                    if contrast and count < len(found):
                        found[count, 0], found[count, 1] = x + dx, y + dy
                        found[count, 2], found[count, 3] = layer + ds, contrast
                        count += 1
    return found[:count]


@kernel
def _mark_peaks(above: Floats, row: Floats, below: Floats, marks: Mask) -> None:
    """Where `row` is a peak or a pit of its own layer. It has no branch, so it vectorizes."""
    for x in range(len(row) - 2):
        a, b, c, d = above[x], above[x + 1], above[x + 2], row[x]
        e, f, g, h = row[x + 2], below[x], below[x + 1], below[x + 2]
        value, least = row[x + 1], np.float32(_LEAST_CONTRAST / 2)
        peak = (value > least) & (value > a) & (value > b) & (value > c) & (value > d)
        peak &= (value >= e) & (value >= f) & (value >= g) & (value >= h)
        pit = (value < -least) & (value < a) & (value < b) & (value < c) & (value < d)
        pit &= (value <= e) & (value <= f) & (value <= g) & (value <= h)
        marks[x + 1] = peak | pit


@kernel
def _is_peak_in_scale(D: Floats, layer: int, y: int, x: int) -> bool:
    value = D[layer, y, x]
    for down in (0, -1, 1):
        for along in (0, -1, 1):
            finer, coarser = D[layer - 1, y + down, x + along], D[layer + 1, y + down, x + along]
            if max(finer * value, coarser * value) > value * value:
                return False
    return True
