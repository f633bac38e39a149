"""Looks for a map's surfels along lines: a sensor's rays, and the verticals through a scan."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.compiled import kernel, variable
from robust_pose_ros.geometry.small_matrices import (
    Vector,
    column,
    dot,
    minus,
    rotated,
    row,
    scaled,
    transformed,
)
from robust_pose_ros.solvers.cloud.grid import NONE, nearest, point_at
from robust_pose_ros.solvers.cloud.surfels import normal_at

_ROUGHEST_PIERCED = 0.2  # Rays do pass through foliage.
_LEAST_PIERCING_COSINE = 0.35  # Grazing rays pierce any surface that the survey blurred.
_MOST_STEPS = 1000
_STRIDE_IN_THE_OPEN = 2  # The cells that hold a surface lie three deep, so none is stepped over.
_FARTHEST_BEYOND = 4  # Times the length of the ray.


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
    """Of each ray, from the sensor to one of 3 × N points in the map's frame: how much it pierces
    a flat surface of the map, and whether it meets any. Some are followed `beyond` their points.

    Clutter only shortens rays, and a gap in the map stops none. Rays through walls mean a wrong
    pose, or a wall that is gone. A ray counts by the area that it pierces over the area where it
    ends, or else one passer-by in the survey would condemn every scan taken near them.
    """
    start = (sensor[0], sensor[1], sensor[2])
    pierced, met = np.zeros(len(beyond)), np.zeros(len(beyond), np.bool_)
    for i in range(len(beyond)):
        ray = minus(column(points, variable(0), i), start)
        length_m = math.sqrt(dot(ray, ray))
        steps = min(int(length_m / cell_m), _MOST_STEPS)
        step, end = 2, _FARTHEST_BEYOND * steps if beyond[i] else steps - 1
        while step < end and not (met[i] and step >= steps - 1):
            query = minus(start, scaled(ray, -step / steps))
            surfel = nearest(table, cells, cell_m, query, variable(1))
            if surfel == NONE:
                step += _STRIDE_IN_THE_OPEN
                continue
            share, miss_m, depth_m = _crossing(surfels, surfel, start, ray)
            met[i] |= miss_m < cell_m
            if (
                step < steps - 1
                and miss_m < 0.6 * cell_m
                and (1.0 - share) * depth_m > 2.5 * cell_m
                and depth_m > _LEAST_PIERCING_COSINE * length_m
                and surfels[surfel, 6] <= _ROUGHEST_PIERCED
            ):
                pierced[i] = share * share
                break
            step += 1
    return pierced, met


@kernel
def hits_by_height(
    table: Ints, cells: Ints, cell_m: float, surfels: Floats, probes: Floats, T: Floats,
    heights_m: Floats,
) -> Floats:  # fmt: skip
    """For each lift, how many probes come near a surfel that faces as they do.

    A probe is a point and its normal, which `T` takes to the map.
    """
    hits = np.zeros(len(heights_m))
    for i in range(len(probes)):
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
