"""Finds a stored patch in a picture to a fraction of a pixel, whatever the exposure.

This is inverse-compositional Lucas-Kanade on position alone. A warp is the picture's offset, in
pixels, for one step along the patch's rows and for one down its columns.
"""

import math

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.core.compiled import kernel, variable
from robust_pose_ros.maps.landmarks import PATCH_PX

Warp = tuple[float, float, float, float]

SIDE = PATCH_PX - 2  # The outermost pixels only give gradients.
_AREA = SIDE * SIDE
_REACH = (SIDE - 1) / 2
_MOST_STEPS = 10
_SETTLED_PX = 0.1
_FARTHEST_PX = 4.0
_INDEPENDENT_PIXELS = _AREA / 8
_BEST_SIGMA_PX = 0.12

# The columns of what `align_patches` returns.
PIXEL, CORRELATION, COVARIANCE = 0, 2, 3


@kernel
def _product(rows: Floats, a: int, b: int) -> float:
    total = np.float32(0.0)
    for k in range(_AREA):
        total += rows[a, k] * rows[b, k]
    return float(total)


@kernel
def _remove_mean(rows: Floats, a: int) -> None:
    total = np.float32(0.0)
    for k in range(_AREA):
        total += rows[a, k]
    for k in range(_AREA):
        rows[a, k] -= total / np.float32(_AREA)


@kernel
def _prepare(patch: Bytes, rows: Floats) -> None:
    """Rows 0-2: the template, and its two gradients less what gain and offset could explain."""
    for y in range(SIDE):
        for x in range(SIDE):
            rows[0, y * SIDE + x] = patch[y + 1, x + 1]
            rows[1, y * SIDE + x] = 0.5 * (float(patch[y + 1, x + 2]) - float(patch[y + 1, x]))
            rows[2, y * SIDE + x] = 0.5 * (float(patch[y + 2, x + 1]) - float(patch[y, x + 1]))
    template = variable(0)
    for a in range(3):
        _remove_mean(rows, a)
        if a > 0:
            share = np.float32(_product(rows, a, template) / _product(rows, template, template))
            for k in range(_AREA):
                rows[a, k] -= share * rows[0, k]


@kernel
def _sample(image: Bytes, u: float, v: float, warp: Warp, rows: Floats) -> bool:
    """Row 3: the picture under the warped patch. False where that leaves the picture."""
    reach_u = _REACH * (abs(warp[0]) + abs(warp[2])) + 0.01
    reach_v = _REACH * (abs(warp[1]) + abs(warp[3])) + 0.01
    height, width = image.shape
    if not (reach_u <= u < width - 1 - reach_u and reach_v <= v < height - 1 - reach_v):
        return False
    for y in range(SIDE):
        row_u = u + (y - _REACH) * warp[2] - _REACH * warp[0]
        row_v = v + (y - _REACH) * warp[3] - _REACH * warp[1]
        for x in range(SIDE):
            at_u, at_v = row_u + x * warp[0], row_v + x * warp[1]
            # Unsigned indices spare each read the test for a negative one.
            left, top, one = np.uint32(at_u), np.uint32(at_v), np.uint32(1)
            across, down = at_u - left, at_v - top
            above = image[top, left] * (1 - across) + image[top, left + one] * across
            below = image[top + one, left] * (1 - across) + image[top + one, left + one] * across
            rows[3, y * SIDE + x] = above + down * (below - above)
    return True


@kernel
def _align(image: Bytes, u: float, v: float, warp: Warp, rows: Floats, found: Floats) -> None:
    """Fills `found`, in this image's pixels, if the patch settles near (u, v)."""
    template, along, down, seen = variable(0), variable(1), variable(2), variable(3)
    xx, xy = _product(rows, along, along), _product(rows, along, down)
    yy, energy = _product(rows, down, down), _product(rows, template, template)
    determinant = xx * yy - xy * xy
    xx, xy, yy = yy / determinant, -xy / determinant, xx / determinant
    moved_x, moved_y, last_dx, last_dy = 0.0, 0.0, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        if not _sample(image, u, v, warp, rows):
            return
        _remove_mean(rows, seen)
        gain = math.sqrt(energy / _product(rows, seen, seen))
        pull_x, pull_y = gain * _product(rows, seen, along), gain * _product(rows, seen, down)
        dx, dy = xx * pull_x + xy * pull_y, xy * pull_x + yy * pull_y
        if dx * last_dx + dy * last_dy < 0.0:  # Sharp texture makes the steps overshoot.
            dx, dy = 0.6 * dx, 0.6 * dy
        u, v = u - warp[0] * dx - warp[2] * dy, v - warp[1] * dx - warp[3] * dy
        moved_x, moved_y, last_dx, last_dy = moved_x + dx, moved_y + dy, dx, dy
        if not moved_x**2 + moved_y**2 < _FARTHEST_PX**2:
            return
        if dx * dx + dy * dy < _SETTLED_PX**2:
            break
    correlation = gain * _product(rows, seen, template) / energy
    noise = energy * max(1.0 - correlation**2, 0.0) / _INDEPENDENT_PIXELS
    xx, xy, yy = noise * xx + _BEST_SIGMA_PX**2, noise * xy, noise * yy + _BEST_SIGMA_PX**2
    a, c, b, d = warp
    found[PIXEL], found[PIXEL + 1], found[CORRELATION] = u, v, correlation
    found[COVARIANCE] = a * a * xx + 2 * a * b * xy + b * b * yy
    found[COVARIANCE + 1] = a * c * xx + (a * d + b * c) * xy + b * d * yy
    found[COVARIANCE + 2] = c * c * xx + 2 * c * d * xy + d * d * yy


@kernel
def align_patches(
    pyramid: tuple[Bytes, ...], patches: Bytes, pixels: Floats, warps: Floats
) -> Floats:
    """For each patch: its pixel, its correlation there, and that pixel's covariance as uu, uv and
    vv. NaN for a patch that strayed."""
    found, rows = np.full((len(patches), 6), np.nan), np.empty((4, _AREA), dtype=np.float32)
    for i in range(len(patches)):
        a, c, b, d = warps[i, 0], warps[i, 1], warps[i, 2], warps[i, 3]
        level, shrink = 0, 1.0
        while level < len(pyramid) - 1 and abs(a * d - b * c) > 2.5 * shrink**2:
            level, shrink = level + 1, 2.0 * shrink
        warp = (a / shrink, c / shrink, b / shrink, d / shrink)
        _prepare(patches[i], rows)
        _align(pyramid[level], pixels[i, 0] / shrink, pixels[i, 1] / shrink, warp, rows, found[i])
        for k in range(2):
            found[i, PIXEL + k] *= shrink
        for k in range(3):
            found[i, COVARIANCE + k] *= shrink**2
    return found
