"""Matches two keyframes' features, along the epipolar planes that their poses give."""

import math
from dataclasses import dataclass

import numpy as np

from robust_pose_ros.arrays import Bytes, Floats, Ints, Mask
from robust_pose_ros.compiled import kernel
from robust_pose_ros.maps.descriptor_index import FARTHEST, FARTHEST_MATCH, squared_distance
from robust_pose_ros.survey.landmarks.keyframes import Keyframe

_RATIO = 0.8
_RANGE_SLACK = 0.1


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
    rays = np.ascontiguousarray(b.rays_map.T, dtype=np.float32)
    best, squares, runners_up, best_back = _nearest_in_band(
        a.features.descriptors, epipolar_normals(a, b).astype(np.float32),
        b.features.descriptors, rays, tolerance_rad,
    )  # fmt: skip
    first = np.flatnonzero(squares < np.minimum(_RATIO**2 * runners_up, FARTHEST_MATCH**2))
    first = first[best_back[best[first]] == first]
    if tolerance_rad < math.inf:
        first = first[~_ranges_disagree(a, first, b, best[first], tolerance_rad)]
    return PairMatches(first, best[first], np.sqrt(squares[first]))


def _ranges_disagree(
    a: Keyframe, first: Ints, b: Keyframe, second: Ints, tolerance_rad: float
) -> Mask:
    """Where depth is known, it tells a feature from its look-alikes along the epipolar line."""
    disagree = np.zeros(len(first), dtype=bool)
    for one, own, other, theirs in ((a, first, b, second), (b, second, a, first)):
        baseline = one.position - other.position
        offsets = baseline + one.rays_map[own] * one.ranges_m[own, None]
        off_ray_m = np.linalg.norm(np.cross(offsets, other.rays_map[theirs]), axis=1)
        slack_m = _RANGE_SLACK * np.linalg.norm(baseline) + tolerance_rad * one.ranges_m[own]
        disagree |= off_ray_m > slack_m
    return disagree


@kernel
def _nearest_in_band(
    descriptors_a: Bytes, normals: Floats, descriptors_b: Bytes, rays_b: Floats, tolerance: float
) -> tuple[Ints, Ints, Ints, Ints]:
    count_a, count_b = len(descriptors_a), len(descriptors_b)
    best, squares = np.full(count_a, -1), np.full(count_a, FARTHEST)
    best_back, squares_back = np.full(count_b, -1), np.full(count_b, FARTHEST)
    runners_up, off_plane = np.full(count_a, FARTHEST), np.empty(count_b, dtype=np.float32)
    for i in range(count_a):
        x, y, z = normals[i, 0], normals[i, 1], normals[i, 2]
        for j in range(count_b):
            off_plane[j] = abs(x * rays_b[0, j] + y * rays_b[1, j] + z * rays_b[2, j])
        for j in range(count_b):
            if off_plane[j] < tolerance:
                square = squared_distance(descriptors_a, i, descriptors_b, j)
                runners_up[i] = min(runners_up[i], max(square, squares[i]))
                if square < squares[i]:
                    best[i], squares[i] = j, square
                if square < squares_back[j]:
                    best_back[j], squares_back[j] = i, square
    return best, squares, runners_up, best_back
