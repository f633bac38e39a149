"""The Gaussian scale space of a picture, and the extrema of its differences of Gaussians."""

from collections.abc import Iterator

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints, Mask
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.vision.sift.extrema import refined_extremum

LAYERS = 3  # In an octave.
FIRST_SIGMA_PX = 0.8
_SIGMAS_PX = FIRST_SIGMA_PX * 2 ** (np.arange(LAYERS + 3) / LAYERS)
_STEPS_PX = np.sqrt(np.diff(_SIGMAS_PX**2))
_BORDER_PX = 3
_LEAST_CONTRAST = 1.275  # In grey levels: OpenCV's `contrastThreshold` of 0.015.


def octaves(image: Bytes) -> Iterator[tuple[Floats, Floats]]:
    """Yields each octave's blurred layers and their differences. Its pixel p is at p · 2ⁿ."""
    first = _blurred(image.astype(np.float32), FIRST_SIGMA_PX)
    while min(first.shape) > 3 * _BORDER_PX:
        # In one block, which glibc then keeps for the next picture and need not fault in again.
        both = np.empty((2 * len(_SIGMAS_PX) - 1, *first.shape), np.float32)
        stack, differences = both[: len(_SIGMAS_PX)], both[len(_SIGMAS_PX) :]
        stack[0] = first
        for layer, sigma_px in enumerate(_STEPS_PX):
            _blurred(stack[layer], sigma_px, stack[layer + 1])
            np.subtract(stack[layer + 1], stack[layer], out=differences[layer])
        yield stack, differences
        first = stack[LAYERS, ::2, ::2]


def _blurred(image: Floats, sigma_px: float, into: Floats | None = None) -> Floats:
    side = 2 * round(3.2 * sigma_px) + 1
    return np.asarray(cv2.GaussianBlur(image, (side, side), sigma_px, into), np.float32)


@kernel
def blobs(differences: Floats) -> Floats:
    """N × 4: column, row, layer and contrast. The first three lie between the samples."""
    _, height, width = differences.shape
    found, count = np.empty((height * width // 8, 4)), 0
    marks, marked = np.zeros(width + -width % 8, np.bool_), np.empty(width, np.int64)
    for layer in range(1, LAYERS + 1):
        for y in range(_BORDER_PX, height - _BORDER_PX):
            _mark_peaks(differences, layer, y, marks)
            for x in marked[: _listed(marks, marked)]:
                if _BORDER_PX <= x < width - _BORDER_PX and _is_peak(differences, layer, y, x):
                    (dx, dy, ds), contrast = refined_extremum(
                        differences, layer, y, x, _LEAST_CONTRAST
                    )
                    if contrast and count < len(found):
                        found[count, 0], found[count, 1] = x + dx, y + dy
                        found[count, 2], found[count, 3] = layer + ds, contrast
                        count += 1
    return found[:count]


@kernel
def _mark_peaks(D: Floats, layer: int, y: int, marks: Mask) -> None:
    """Where a row is a peak or a pit along each of the three axes. It has no branch, so it
    vectorizes."""
    above, row, below = D[layer, y - 1], D[layer, y], D[layer, y + 1]
    finer, coarser, least = D[layer - 1, y], D[layer + 1, y], np.float32(_LEAST_CONTRAST / 2)
    for x in range(len(row) - 2):
        value, a, b = row[x + 1], above[x + 1], row[x]
        c, d, e, f = row[x + 2], below[x + 1], finer[x + 1], coarser[x + 1]
        peak = (value > least) & (value > a) & (value > b)
        peak &= (value >= c) & (value >= d) & (value >= e) & (value >= f)
        pit = (value < -least) & (value < a) & (value < b)
        pit &= (value <= c) & (value <= d) & (value <= e) & (value <= f)
        marks[x + 1] = peak | pit


@kernel
def _listed(marks: Mask, marked: Ints) -> int:
    """Fills `marked` with their indices. Few are set, so they are read eight at a time."""
    count = 0
    for eighth, any_set in enumerate(marks.view(np.uint64)):
        for x in range(8 * eighth, 8 * eighth + 8 * (any_set != 0)):
            marked[np.uint64(count)] = x
            count += marks[np.uint64(x)]
    return count


@kernel
def _is_peak(D: Floats, layer: int, y: int, x: int) -> bool:
    """Whether none of its 26 neighbours is further out. Of two equals in a layer, the first is."""
    value, sign = D[layer, y, x], np.sign(D[layer, y, x])
    is_beaten = (D[layer, y - 1, x - 1] == value) | (D[layer, y - 1, x + 1] == value)
    for s in range(3):
        for down in range(3):
            for along in range(3):
                other = D[layer + s - 1, y + down - 1, np.uint64(x + along - 1)]
                is_beaten |= sign * other > sign * value
    return not is_beaten
