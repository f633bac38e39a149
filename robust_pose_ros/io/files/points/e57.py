"""E57 files, through pye57. Each scan is placed by its own pose, and all lengths are metres."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.files.points.source import PIECE_POINTS, PointSource, scan_library

MAGIC = b"ASTM-E57"
_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ", "cartesianInvalidState")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation", "sphericalInvalidState")


def open_e57(path: AnyPath) -> PointSource:
    with _opened(path) as (_, scans):
        total, posed = sum(each.point_count for each in scans), sum(e.has_pose() for e in scans)
        limits.require_within(total, limits.FILE_POINTS, "points in a file")

    def pieces() -> Iterator[Floats]:
        with _opened(path) as (file, scans):
            for scan in scans:
                R, position = _pose_of(scan.node)
                yield from (points @ R.T + position for points in _points_of(file, scan))

    return PointSource(total, pieces, f"metres; scans: {len(scans)}, with a pose: {posed}")


@contextmanager
def _opened(path: AnyPath) -> Iterator[tuple[Any, list[Any]]]:
    with naming(path):
        pye57 = scan_library("pye57")
        try:
            with pye57.E57(str(path)) as file:
                yield file, [file.get_header(index) for index in range(file.scan_count)]
        except pye57.libe57.E57Exception as error:
            raise InputError(
                f"is damaged or cut off: {str(error).strip().splitlines()[0]}"
            ) from None


def _pose_of(scan: Any) -> tuple[Floats, Floats]:
    """A scan's rotation and position. Fields are read by name, as their order is free."""

    def part(name: str, axes: str, default: list[float]) -> list[float]:
        if not scan.isDefined(f"pose/{name}"):
            return default
        return [float(scan["pose"][name][axis].value()) for axis in axes]

    xyzw, position = part("rotation", "xyzw", [0, 0, 0, 1]), part("translation", "xyz", [0, 0, 0])
    if not (abs(np.linalg.norm(xyzw) - 1) < 0.01 and np.isfinite(position).all()):
        raise InputError("a scan's pose is not a rotation and a position")
    from scipy.spatial.transform import Rotation  # Slow to import, and seldom needed.

    return Rotation.from_quat(xyzw).as_matrix(), np.array(position)


def _points_of(file: Any, scan: Any) -> Iterator[Floats]:
    fields = scan.point_fields
    *axes, validity = _CARTESIAN if _CARTESIAN[0] in fields else _SPHERICAL
    if not set(axes) <= set(fields):
        raise InputError(f"a scan has no coordinates, only {', '.join(fields)[:200]}")
    if not scan.point_count:
        return
    wanted = [name for name in (*axes, validity) if name in fields]
    columns, buffers = file.make_buffers(wanted, min(PIECE_POINTS, scan.point_count))
    reader = scan.points.reader(buffers)
    try:
        while count := reader.read():
            a, b, c = (columns[name][:count] for name in axes)
            if validity == _SPHERICAL[-1]:
                a, b, c = a * np.cos(c) * np.cos(b), a * np.cos(c) * np.sin(b), a * np.sin(c)
            points = np.column_stack([a, b, c])
            marked = columns[validity][:count] != 0 if validity in columns else False
            points[marked | ~points.any(axis=1)] = np.nan  # Some scanners write no return as zero.
            yield points
    finally:
        reader.close()
