"""Made-up textures, and the pyramids from which the renderer reads any texture."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes, Ints
from robust_pose_ros.core.compiled import kernel

_LEVELS = 10
_TEXELS_PER_PIXEL = 2.5  # As many as a pixel's four samples can average.
_TEXEL_M = 0.01
_MAX_TEXELS = 1400
_TEXELS_PER_SHAPE = 220


def scattered_shapes(width_m: float, height_m: float, seed: Sequence[int]) -> Bytes:
    """A dead-leaves texture: overlapping shapes, with detail at every scale as in a photograph."""
    rng = np.random.default_rng(seed)
    texel_m = max(_TEXEL_M, width_m / _MAX_TEXELS, height_m / _MAX_TEXELS)
    size = np.maximum(np.round(np.array([width_m, height_m]) / texel_m).astype(int), 2)
    count = size.prod() // _TEXELS_PER_SHAPE + 1
    radii = np.sort(np.minimum(4 * rng.random(count) ** -0.55, 90))[::-1, None, None]
    angles = rng.uniform(0, 2 * np.pi, (count, 1)) + np.arange(4) * np.pi / 2
    angles += rng.uniform(-0.5, 0.5, angles.shape)
    spokes = np.stack([np.cos(angles), np.sin(angles)], axis=2) * rng.uniform(0.5, 1, (count, 4, 1))
    corners = (rng.uniform(0, size, (count, 1, 2)) + radii * spokes).astype(np.int32)
    tone = rng.uniform(95, 160)
    texture = np.full(size[::-1], tone, dtype=np.uint8)
    for shape, grey in zip(corners, tone + rng.uniform(-85, 85, count), strict=True):
        cv2.fillConvexPoly(texture, shape, (grey,), cv2.LINE_AA)
    return texture


class Pyramids(NamedTuple):
    """The mipmaps of many textures, packed into one array."""

    texels: Bytes
    layout: Ints  # texture × level × (first texel, columns, rows)


def pyramids_of(textures: Sequence[Bytes]) -> Pyramids:
    levels, layout, start = [], [], 0
    for image in textures:
        for _ in range(_LEVELS):
            rows, columns = image.shape
            levels.append(image.ravel())
            layout.append((start, columns, rows))
            start += image.size
            half = (max(columns // 2, 1), max(rows // 2, 1))
            image = np.asarray(cv2.resize(image, half, interpolation=cv2.INTER_AREA), np.uint8)
    return Pyramids(np.concatenate(levels), np.reshape(layout, (-1, _LEVELS, 3)))


@kernel
def grey_at(texels: Bytes, layout: Ints, texture: int, u: float, v: float, pixel: float) -> float:
    """Bilinear look-up at the level that suits a pixel's width. Lengths run from 0 to 1."""
    level = 0
    while level < _LEVELS - 1 and pixel * layout[texture, level, 1] > _TEXELS_PER_PIXEL:
        level += 1
    start = layout[texture, level, 0]
    columns, rows = layout[texture, level, 1], layout[texture, level, 2]
    x = min(max(u * columns - 0.5, 0.0), columns - 1.0)
    y = min(max(v * rows - 0.5, 0.0), rows - 1.0)
    left, top = math.floor(x), math.floor(y)
    right, below = min(left + 1, columns - 1), min(top + 1, rows - 1)
    x, y = x - left, y - top
    upper, lower = start + top * columns, start + below * columns
    return (1.0 - y) * ((1.0 - x) * texels[upper + left] + x * texels[upper + right]) + y * (
        (1.0 - x) * texels[lower + left] + x * texels[lower + right]
    )
