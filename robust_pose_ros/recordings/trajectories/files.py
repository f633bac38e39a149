"""Reads TUM, EuRoC and KITTI trajectories, and the covariances beside a replay's own."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.errors import InputError
from robust_pose_ros.files.naming import AnyPath, naming
from robust_pose_ros.files.tables import Table
from robust_pose_ros.messages.fields import FARTHEST_M
from robust_pose_ros.recordings.trajectories.columns import Columns, columns_of, ns_per_unit_of
from robust_pose_ros.recordings.trajectories.trajectory import Trajectory

_LATEST_NS = 2**62
_ROUNDING = 0.02  # How far a rotation written with two decimals may be from a true one.


def read_trajectory(path: AnyPath, times: AnyPath | None = None) -> Trajectory:
    """In the file's own order. `times` gives KITTI poses their stamps."""
    with naming(path):
        table = Table(path)
        rows = iter(table)
        first = next(rows, None)
        if first is None:
            if any(not title.startswith("#") for title in table.titles[1:]):
                raise InputError("is not a trajectory: it has no row of numbers")
            return Trajectory(str(path), np.empty(0, np.int64), np.empty((0, 4, 4)))
        columns = columns_of(table, first)
        warnings: list[str] = []
        stamps_ns, lines, numbers = _parsed(table, columns, chain([first], rows), warnings)
    if times is not None and columns.stamp is None:
        stamps_ns = _read_times(times, len(numbers), path)
    with naming(path):
        # Motion capture writes NaN, nothing, or a zero quaternion while it has lost the body.
        kept = np.isfinite(numbers).all(axis=1) & numbers[:, 3:].any(axis=1)
        if not kept.all():
            warnings.append(
                f"{(~kept).sum()} rows hold no pose, the first on line {lines[~kept][0]}"
            )
        poses = _poses(numbers[kept], lines[kept], columns.metres_per_unit)
        _refuse_rounded(stamps_ns[kept])
    timed = columns.stamp is not None or times is not None
    warnings = [f"{path}: {each}" for each in warnings]
    return Trajectory(str(path), stamps_ns[kept], poses, None, timed, warnings)


def with_covariances(trajectory: Trajectory) -> Trajectory:
    """Adds those of the `.cov` file beside it, if there is one."""
    path = Path(trajectory.source).with_suffix(".cov")
    if not path.is_file():
        return trajectory
    stamps_ns, numbers = array("q"), array("d")
    with naming(path):
        table = Table(path)
        for cells in table:
            if len(cells) != 37:
                raise table.error(f"a row holds a stamp and 36 numbers, not {len(cells) - 1}")
            stamps_ns.append(_stamp_ns(table, cells[0]))
            numbers.extend(map(table.number, cells[1:]))
        if not np.array_equal(stamps_ns, trajectory.stamps_ns):
            raise InputError(f"its stamps are not those of {trajectory.source}")
        covariances = np.array(numbers).reshape(-1, 6, 6)
        if not (np.abs(covariances) < 1e30).all():
            raise InputError("holds a covariance that is not finite")
    return replace(trajectory, covariances=covariances)


def _parsed(
    table: Table, columns: Columns, rows: Iterator[list[str]], warnings: list[str]
) -> tuple[Ints, Ints, Floats]:
    """The stamp, line number and pose numbers of each row."""
    stamps_ns, lines, numbers = array("q"), array("q"), array("d")
    for cells in rows:
        if len(cells) < columns.width and not table.line_is_whole:
            warnings.append(f"line {table.line_number}, the last, is cut off and was left out")
            break
        if len(cells) == 1 and columns.stamp == 0:  # A stamp, and then empty cells.
            cells += [""] * (columns.width - 1)
        if len(cells) != columns.width:
            raise table.error(f"{len(cells)} columns, where the first row has {columns.width}")
        stamp_ns = len(stamps_ns) * 10**9
        if columns.stamp is not None:
            stamp_ns = _stamp_ns(table, cells[columns.stamp], columns.ns_per_unit)
        if columns.nanoseconds is not None:
            stamp_ns += _stamp_ns(table, cells[columns.nanoseconds], 1)
        stamps_ns.append(stamp_ns)
        lines.append(table.line_number)
        numbers.extend([table.number(cells[index]) for index in columns.pose])
    return np.array(stamps_ns), np.array(lines), np.array(numbers).reshape(-1, len(columns.pose))


def _stamp_ns(table: Table, cell: str, ns_per_unit: int | None = None) -> int:
    stamp = table.exact_number(cell)
    if math.isfinite(stamp):
        stamp_ns = round(stamp * (ns_per_unit or ns_per_unit_of(stamp)))
        if abs(stamp_ns) < _LATEST_NS:
            return stamp_ns
    raise table.error(f"{cell!r} is not a stamp")


def _read_times(path: AnyPath, count: int, poses_path: AnyPath) -> Ints:
    with naming(path):
        table, stamps_ns = Table(path), array("q")
        for cells in table:
            if len(cells) != 1:
                raise table.error(f"a times file has one number a line, not {len(cells)}")
            stamps_ns.append(_stamp_ns(table, cells[0]))
        if len(stamps_ns) != count:
            raise InputError(f"holds {len(stamps_ns)} times, but {poses_path} holds {count} poses")
    return np.array(stamps_ns)


def _poses(numbers: Floats, lines: Ints, metres_per_unit: float) -> Floats:
    def require(sound: Any, cause: str) -> None:
        if not sound.all():
            raise InputError(f"line {lines[~sound][0]}: {cause}")

    require((np.abs(numbers) < FARTHEST_M).all(axis=1), "a number is too large for a pose")
    poses = np.tile(np.eye(4), (len(numbers), 1, 1))
    if numbers.shape[1] == 12:
        poses[:, :3] = numbers.reshape(-1, 3, 4)
        R = poses[:, :3, :3]
        skew = np.abs(R @ R.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
        require((skew < _ROUNDING) & (np.linalg.det(R) > 0), "the 3 × 4 matrix is not a pose")
    elif len(numbers):
        unit = np.abs(np.linalg.norm(numbers[:, 3:], axis=1) - 1) < _ROUNDING
        require(unit, "the quaternion is not of unit length; check the order of the columns")
        poses[:, :3, :3] = Rotation.from_quat(numbers[:, 3:]).as_matrix()
        poses[:, :3, 3] = numbers[:, :3]
    poses[:, :3, 3] *= metres_per_unit
    return poses


def _refuse_rounded(stamps_ns: Ints) -> None:
    repeated = np.diff(stamps_ns) == 0
    if repeated.sum() > max(len(stamps_ns) * 0.45, 1):
        raise InputError(
            f"{repeated.sum()} of its {len(stamps_ns)} stamps repeat the one before: they were "
            "rounded, as a spreadsheet does. Save them with all their digits"
        )
