"""PCD and PLY files."""

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.files.naming import AnyPath, naming
from robust_pose_ros.files.points.pcd import read_pcd
from robust_pose_ros.files.points.ply import read_ply


def read_points(path: AnyPath) -> Floats:
    """N × 3 in float64, without the NaN, infinite and (0, 0, 0) points that stand for no return."""
    with naming(path), open(path, "rb") as stream, np.errstate(all="ignore"):
        start = stream.peek(8)[:8].removeprefix(b"\xef\xbb\xbf")
        if not start:
            raise InputError("is empty")
        points = read_ply(stream) if start.lower().startswith(b"ply") else read_pcd(stream)
    real = np.isfinite(points).all(axis=1) & points.any(axis=1)
    return points if real.all() else points[real]
