"""Kernels that compare a placed scan with a map's surfels."""

import math

import numpy as np

from robust_pose_ros.arrays import Floats, Ints, Mask
from robust_pose_ros.compiled import kernel, variable
from robust_pose_ros.geometry.small_matrices import (
    Vector,
    cross,
    dot,
    minus,
    rotated,
    row,
    scaled,
    transformed,
)
from robust_pose_ros.solvers.cloud.grid import NONE, nearest, point_at
from robust_pose_ros.solvers.cloud.scan import deskewed_point
from robust_pose_ros.solvers.cloud.surfels import normal_at

_ROUGHNESS_THAT_HALVES_WEIGHT = 0.2
_ROUGHEST_PIERCED = 0.2  # Rays do pass through foliage.
_LEAST_PIERCING_COSINE = 0.35  # Grazing rays pierce any surface that the survey blurred.
_MOST_STEPS = 1000
_FARTHEST_BEYOND = 4  # Times the length of the ray.


@kernel
def match(
    table: Ints,
    cells: Ints,
    cell_m: float,
    surfels: Floats,
    points: Floats,
    T_map_body: Floats,
    twist: Floats,
    levels: int,
) -> tuple[Ints, Floats, Floats, Floats]:
    """Each point's surfel, its distance from that plane, the distance's gradient, and a weight.

    The gradient is 6 × N, by the pose's error. A point with no surfel has NaN and zeros.
    """
    count, T = len(points), T_map_body
    partners, distances = np.empty(count, np.int64), np.empty(count)
    gradients, trust = np.empty((6, count)), np.empty(count)
    # The look-ups go first, by themselves, so that their cache misses overlap.
    for i in range(count):
        query = transformed(T, deskewed_point(points, i, twist))
        partners[i] = nearest(table, cells, cell_m, query, levels)
        gradients[0, i], gradients[1, i], gradients[2, i] = query
    for i in range(count):
        query, partner = (gradients[0, i], gradients[1, i], gradients[2, i]), partners[i]
        normal, distances[i], trust[i] = (0.0, 0.0, 0.0), math.nan, 0.0
        if partner != NONE:
            normal = normal_at(surfels, partner)
            distances[i] = dot(normal, minus(query, point_at(surfels, partner)))
            trust[i] = 1.0 / (1.0 + (surfels[partner, 6] / _ROUGHNESS_THAT_HALVES_WEIGHT) ** 2)
        gradients[0, i], gradients[1, i], gradients[2, i] = normal
        lever = minus(query, (T[0, 3], T[1, 3], T[2, 3]))
        gradients[3, i], gradients[4, i], gradients[5, i] = cross(lever, normal)
    return partners, distances, gradients, trust


@kernel
def _crossing(
    surfels: Floats, surfel: int, start: Vector, ray: Vector
) -> tuple[float, float, float]:
    """Where a ray meets that surfel's plane: as a share of the ray, its distance from the surfel,
    and the ray's length along the normal."""
    normal, to_surfel = normal_at(surfels, surfel), minus(point_at(surfels, surfel), start)
    depth = dot(normal, ray)
    share = dot(normal, to_surfel) / depth
    miss = minus(scaled(ray, share), to_surfel)
    return share, math.sqrt(dot(miss, miss)), abs(depth)


@kernel
def cast_rays(
    table: Ints, cells: Ints, cell_m: float, surfels: Floats, sensor: Floats, points: Floats,
    beyond: Mask,
) -> tuple[Floats, Mask]:  # fmt: skip
    """Of each ray, from the sensor to a point in the map's frame: how much it pierces a flat
    surface of the map, and whether it meets any. Those marked are followed `beyond` their points.

    Clutter only shortens rays, and a gap in the map stops none. Rays through walls mean a wrong
    pose, or a wall that is gone. A ray counts by the area that it pierces over the area where it
    ends, or else one passer-by in the survey would condemn every scan taken near them.
    """
    start = (sensor[0], sensor[1], sensor[2])
    pierced, met = np.zeros(len(points)), np.zeros(len(points), np.bool_)
    for i in range(len(points)):
        ray = minus((points[i, 0], points[i, 1], points[i, 2]), start)
        length_m = math.sqrt(dot(ray, ray))
        steps = min(int(length_m / cell_m), _MOST_STEPS)
        for step in range(2, _FARTHEST_BEYOND * steps if beyond[i] else steps - 1):
            query = minus(start, scaled(ray, -step / steps))
            surfel = nearest(table, cells, cell_m, query, variable(1))
            if surfel == NONE:
                continue
            share, miss_m, depth_m = _crossing(surfels, surfel, start, ray)
            met[i] |= miss_m < cell_m
            if step >= steps - 1:
                if met[i]:
                    break
            elif (
                surfels[surfel, 6] <= _ROUGHEST_PIERCED
                and depth_m > _LEAST_PIERCING_COSINE * length_m
                and (1.0 - share) * depth_m > 2.5 * cell_m
                and miss_m < 0.6 * cell_m
            ):
                pierced[i] = share * share
                break
    return pierced, met


@kernel
def hits_by_height(
    table: Ints,
    cells: Ints,
    cell_m: float,
    surfels: Floats,
    probes: Floats,
    T: Floats,
    stride: int,
    heights_m: Floats,
) -> Floats:
    """For each lift, how many of every `stride` probes come near a surfel that faces as they do.

    A probe is a point and its normal, which `T` takes to the map.
    """
    hits = np.zeros(len(heights_m))
    for i in range(0, len(probes), stride):
        x, y, z = transformed(T, row(probes, i))
        facing = rotated(T, (probes[i, 3], probes[i, 4], probes[i, 5]))
        for height in range(len(heights_m)):
            query = (x, y, z + heights_m[height])
            surfel = nearest(table, cells, cell_m, query, variable(2))
            if surfel != NONE:
                normal = normal_at(surfels, surfel)
                off = dot(normal, minus(query, point_at(surfels, surfel))) / (3.0 * cell_m)
                hits[height] += dot(normal, facing) ** 2 * max(1.0 - off * off, 0.0)
    return hits
