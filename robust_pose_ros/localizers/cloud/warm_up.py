"""A tiny place and a few samples of it, which between them call every kernel."""

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import CloudSample, DepthSample
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.maps.cloud import CloudMap


def practice_map() -> CloudMap:
    return CloudMap.from_points(_corner(), voxel_m=0.1)


def practice_samples() -> list[CloudSample | DepthSample]:
    points, camera = _corner().astype(np.float32), Camera([[8, 0, 2], [0, 8, 2], [0, 0, 1]])
    offsets_s = np.linspace(0, 0.1, len(points), dtype=np.float32)
    return [
        CloudSample(1, points, np.eye(4)),
        CloudSample(2, points, np.eye(4), offsets_s),
        DepthSample(3, np.ones((4, 4), np.float32), camera, np.eye(4)),
    ]


def _corner() -> Floats:
    """A floor and two walls of unequal length."""
    corner = np.array([-2.0, -1.0, -1.0])
    points = np.random.default_rng(0).uniform(corner, -corner, (3, 1200, 3))
    for axis in range(3):
        points[axis, :, axis] = corner[axis]
    return points.reshape(-1, 3)
