"""The points of a lidar scan or a depth image, alike."""

import math
from functools import lru_cache

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import CloudSample, DepthSample
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.robust.scale import median
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

_MOST_PIXELS = 40_000  # More would only be averaged away.
RANGE_IN_VOXELS = 50
_VOXEL_LIMITS_M = (0.01, 0.5)
VEHICLE_REACH_M = 1.0  # No part of a quadrotor is farther from its sensors.
_SHARP_DEPTH_M = 1.5  # Here most depth cameras are good to some 5 mm, as a map is.
_CLEARANCE = 1.5  # The world is seldom empty out to this many times the range of its nearest part.


def as_cloud(sample: CloudSample | DepthSample) -> CloudSample:
    if isinstance(sample, CloudSample):
        return sample
    stride = max(math.ceil(math.sqrt(sample.depth_m.size / _MOST_PIXELS)), 1)
    return CloudSample(sample.stamp_ns, depth_points(sample, stride), sample.T_body_camera)


def depth_points(sample: DepthSample, stride: int) -> Floats:
    depth_m = sample.depth_m[::stride, ::stride].ravel()
    rays = _unit_depth_rays(sample.camera, sample.depth_m.shape, stride)
    valid = np.flatnonzero((depth_m > 0) & (depth_m < np.inf) & np.isfinite(rays[:, 0]))
    return rays.take(valid, 0) * depth_m.take(valid)[:, None]


@lru_cache(maxsize=8)
def _unit_depth_rays(camera: Camera, shape: tuple[int, int], stride: int) -> Floats:
    rows, columns = np.mgrid[: shape[0] : stride, : shape[1] : stride]
    rays = camera.bearings(np.column_stack([columns.ravel(), rows.ravel()]))
    rays[~(rays[:, 2] > 1e-3)] = np.nan
    return (rays / rays[:, 2:]).astype(np.float32)


def median_range_m(points: Floats, beyond_m: float = 0.0) -> float:
    """The median range of a few hundred points, without missing returns at the sensor."""
    return median(_some_ranges_m(points, beyond_m))


def sharp_range_m(points: Floats, beyond_m: float) -> float:
    """The range up to which a depth camera's points count about fully."""
    ranges_m = np.sort(_some_ranges_m(points, beyond_m))
    return max(float(ranges_m[len(ranges_m) // 10]), _SHARP_DEPTH_M)


def nearest_world_m(sample: CloudSample | DepthSample, least_m: float) -> float:
    """The range within which a lidar's returns are the vehicle's own, with space behind them."""
    if isinstance(sample, DepthSample):  # It may well face one near thing.
        return least_m
    ranges_m = np.sort(_some_ranges_m(sample.points, least_m))
    gaps = (ranges_m[:-1] < VEHICLE_REACH_M) & (ranges_m[1:] > _CLEARANCE * ranges_m[:-1])
    return float(ranges_m[:-1][gaps][-1] * math.sqrt(_CLEARANCE)) if gaps.any() else least_m


def _some_ranges_m(points: Floats, beyond_m: float) -> Floats:
    some = points.take(spread_evenly(len(points), 300), 0).astype(float)
    ranges_m = np.sqrt(np.einsum("ni,ni->n", some, some))
    return ranges_m[ranges_m > beyond_m]


def voxel_for(range_m: float) -> float:
    """A voxel of about a degree at that range: fine enough for a kitchen, coarse for a street."""
    return min(max(range_m / RANGE_IN_VOXELS, _VOXEL_LIMITS_M[0]), _VOXEL_LIMITS_M[1])
