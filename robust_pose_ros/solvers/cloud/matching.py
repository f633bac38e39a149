"""Pairs the points of a placed scan with a map's surfels."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import column, cross, dot, minus, scaled
from robust_pose_ros.solvers.cloud.grid import NONE, nearest_to_each
from robust_pose_ros.solvers.cloud.scan import placed

_ROUGHNESS_THAT_HALVES_WEIGHT = 0.2
_CHUNK = 256  # Points whose workings stay in the nearest cache.
_POINT, _NORMAL, _ROUGHNESS = 0, 3, 6  # Where each starts in a surfel's row.


@kernel
def match(
    table: Ints,
    cells: Ints,
    cell_m: float,
    surfels: Floats,
    points: Floats,
    trusts: Floats,
    T_map_body: Floats,
    twist: Floats,
    levels: int,
) -> tuple[Ints, Floats, Floats, Floats]:
    """Each point's surfel, its distance from that plane, the distance's gradient, and a weight.

    The gradient is 6 × N, by the pose's error. A point with no surfel has NaN and zeros. The weight
    is the surfel's, times the point's own if there are `trusts`.
    """
    count = len(points)
    partners, distances = np.empty(count, np.int64), np.empty(count)
    gradients, trust = np.empty((6, count)), np.empty(count)
    origin = T_map_body[0, 3], T_map_body[1, 3], T_map_body[2, 3]
    for start in range(0, count, _CHUNK):
        queries = placed(points[start : start + _CHUNK], T_map_body, twist)
        found = nearest_to_each(table, cells, cell_m, queries, levels)
        met = _gathered(surfels, found)
        for n in range(len(found)):
            i, query, is_met = np.uint64(start + n), column(queries, _POINT, n), found[n] != NONE
            normal = scaled(column(met, _NORMAL, n), 1.0 * is_met)
            distance = dot(normal, minus(query, column(met, _POINT, n)))
            partners[i], distances[i] = found[n], distance if is_met else math.nan
            trust[i] = is_met / (1.0 + (met[_ROUGHNESS, n] / _ROUGHNESS_THAT_HALVES_WEIGHT) ** 2)
            gradients[0, i], gradients[1, i], gradients[2, i] = normal
            gradients[3, i], gradients[4, i], gradients[5, i] = cross(minus(query, origin), normal)
    for n in range(len(trusts)):
        trust[n] *= trusts[n]
    return partners, distances, gradients, trust


@kernel
def _gathered(surfels: Floats, found: Ints) -> Floats:
    """Their rows as columns, with the first surfel's for `NONE`."""
    met = np.zeros((7, len(found)), np.float32)
    for n in range(len(found) if len(surfels) else 0):
        surfel = np.uint64(max(found[n], 0))
        met[_POINT, n], met[_ROUGHNESS, n] = surfels[surfel, 0], surfels[surfel, _ROUGHNESS]
    for n in range(len(found) if len(surfels) else 0):
        surfel = np.uint64(max(found[n], 0))
        for k in range(1, 6):
            met[k, n] = surfels[surfel, k]
    return met
