"""Matches two keyframes' features, along the epipolar planes that their poses give."""

import math
from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints, Mask
from robust_pose_ros.core.compiled import kernel, variable
from robust_pose_ros.mapping.landmarks.keyframes import Keyframe
from robust_pose_ros.maps.descriptor_index import (
    DESCRIPTOR_BYTES,
    FARTHEST,
    FARTHEST_MATCH,
    product,
)

_RATIO = 0.8  # Lowe's.
_RANGE_SLACK = 0.1  # A measured range may be off by this share.


@dataclass(frozen=True, eq=False)
class PairMatches:
    first: Ints
    second: Ints
    distances: Floats


def epipolar_normals(a: Keyframe, b: Keyframe) -> Floats:
    """For each ray of `a`, the unit normal of its plane through both cameras."""
    baseline = b.position - a.position
    normals = np.cross(a.rays_map, baseline if baseline.any() else np.ones(3))
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)


def match_pair(a: Keyframe, b: Keyframe, tolerance_rad: float = math.inf) -> PairMatches:
    """Mutual nearest neighbours that stand out from the rest within `tolerance_rad` of a plane."""
    turns_a, _ = _planes(a, b.position - a.position)
    turns_b, sines_b = _planes(b, b.position - a.position)
    order = np.argsort(turns_a, kind="stable")
    # A plane comes round again after half a turn, so the bands are sought over three periods.
    periods = (turns_a[order] + np.pi * np.arange(-1, 2)[:, None]).ravel()
    widths = np.arcsin(np.minimum(tolerance_rad / np.maximum(sines_b, 1e-300), 1.0))
    starts, ends = periods.searchsorted(turns_b - widths), periods.searchsorted(turns_b + widths)
    counts = np.where(widths < np.pi / 2, ends - starts, len(order))
    best, squares, runners_up, best_back = _nearest_in_bands(
        a.features.descriptors[order].astype(np.int16), b.features.descriptors,
        starts % max(len(order), 1), counts, np.argsort(turns_b),
    )  # fmt: skip
    kept = np.flatnonzero(squares < np.minimum(_RATIO**2 * runners_up, FARTHEST_MATCH**2))
    kept = kept[best_back[best[kept]] == kept]
    kept = kept[np.argsort(order[kept])]
    if tolerance_rad < math.inf:
        kept = kept[~_ranges_disagree(a, order[kept], b, best[kept], tolerance_rad)]
    return PairMatches(order[kept], best[kept], np.sqrt(squares[kept]))


def ranges_of(a: Keyframe, b: Keyframe, matches: PairMatches) -> tuple[Floats, Floats]:
    """Each match's signed range from `a`, by triangulation, and the sine of its parallax."""
    rays_a, rays_b = a.rays_map[matches.first], b.rays_map[matches.second]
    across = np.cross(rays_a, rays_b)
    parallax = np.linalg.norm(across, axis=1) + 1e-12
    along = np.sum(np.cross(b.position - a.position, rays_b) * across, axis=1)
    return along / parallax**2, parallax


def _planes(view: Keyframe, baseline: Floats) -> tuple[Floats, Floats]:
    """Each ray's epipolar plane as an angle about the baseline, and its sine from that line."""
    axes = np.linalg.svd((baseline if baseline.any() else np.ones(3))[None])[2][1:]
    x, y = axes @ view.rays_map.T
    return np.arctan2(y, x) % np.pi, np.hypot(x, y)


def _ranges_disagree(
    a: Keyframe, first: Ints, b: Keyframe, second: Ints, tolerance_rad: float
) -> Mask:
    """Which matches contradict a measured range, as look-alikes along the line do."""
    disagree = np.zeros(len(first), dtype=bool)
    for one, own, other, theirs in ((a, first, b, second), (b, second, a, first)):
        baseline = one.position - other.position
        offsets = baseline + one.rays_map[own] * one.ranges_m[own, None]
        off_ray_m = np.linalg.norm(np.cross(offsets, other.rays_map[theirs]), axis=1)
        slack_m = _RANGE_SLACK * np.linalg.norm(baseline) + tolerance_rad * one.ranges_m[own]
        disagree |= off_ray_m > slack_m
    return disagree


@kernel
def _nearest_in_bands(
    descriptors_a: Ints, descriptors_b: Bytes, starts: Ints, counts: Ints, in_turn: Ints
) -> tuple[Ints, Ints, Ints, Ints]:
    """Feature j of b may match `counts[j]` of a, from `starts[j]`, round and round.

    Taken `in_turn`, one band is much like the last, and so is still in the cache.
    """
    size = len(descriptors_a)
    best, squares = np.full(size, -1), np.full(size, FARTHEST)
    runners_up, best_back = np.full(size, FARTHEST), np.full(len(starts), -1)
    lengths, query = np.empty(size, np.int64), np.empty((1, DESCRIPTOR_BYTES), np.int16)
    for n in range(size):
        lengths[n] = product(descriptors_a, n, descriptors_a, n)
    for j in in_turn:
        for k in range(DESCRIPTOR_BYTES):
            query[0, k] = descriptors_b[j, k]
        length, least, nearest = product(query, variable(0), query, variable(0)), FARTHEST, -1
        for place in range(starts[j], starts[j] + counts[j]):
            i = np.uint64(place - size * (place >= size))
            square = lengths[i] + length - 2 * product(descriptors_a, i, query, variable(0))
            if square < runners_up[i]:
                runners_up[i] = max(square, squares[i])
                if square < squares[i]:
                    best[i], squares[i] = j, square
            nearest, least = place if square < least else nearest, min(square, least)
        best_back[j] = nearest - size * (nearest >= size)
    return best, squares, runners_up, best_back
