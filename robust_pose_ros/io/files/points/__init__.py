"""PCD, PLY, LAS, LAZ and E57 files."""

from pathlib import Path

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.files.points import e57, las
from robust_pose_ros.io.files.points.pcd import read_pcd
from robust_pose_ros.io.files.points.ply import read_ply
from robust_pose_ros.io.files.points.source import PointSource
from robust_pose_ros.io.files.units import METRES


def is_point_file(path: AnyPath) -> bool:
    return Path(path).suffix.lower() in (".pcd", ".ply", ".las", ".laz", ".e57")


def open_points(path: AnyPath, length_unit: str = "") -> PointSource:
    """Opens a point cloud file of any known format. `length_unit` overrides the file's own."""
    with naming(path), open(path, "rb") as stream:
        start = stream.read(len(e57.MAGIC))
    if start.startswith(las.MAGIC):
        return las.open_las(path, length_unit)
    if start == e57.MAGIC:
        source = e57.open_e57(path)
    elif Path(path).suffix.lower() in (".las", ".laz", ".e57"):
        raise InputError(f"{path}: {'is not a LAS, LAZ or E57 file' if start else 'is empty'}")
    else:
        points = read_points(path)
        source = PointSource(len(points), lambda: [points])
    if not length_unit:
        return source
    scale = METRES[length_unit]
    return PointSource(source.total, lambda: (scale * e for e in source.pieces()), length_unit)


def read_points(path: AnyPath) -> Floats:
    """The N × 3 points of a PCD or PLY file, without those that are NaN, infinite or all zero."""
    with naming(path), open(path, "rb") as stream, np.errstate(all="ignore"):
        start = stream.peek(8)[:8].removeprefix(b"\xef\xbb\xbf")
        if not start:
            raise InputError("is empty")
        points = read_ply(stream) if start.lower().startswith(b"ply") else read_pcd(stream)
    real = np.isfinite(points).all(axis=1) & points.any(axis=1)
    return points if real.all() else points[real]
