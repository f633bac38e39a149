"""Reads tables of poses, and the covariances beside a replay's own."""

import math
from array import array
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import rotations, se3
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.files.tables import ROUNDING, Table, TablePreview
from robust_pose_ros.io.files.units import NANOSECONDS
from robust_pose_ros.io.messages.fields import FARTHEST_M
from robust_pose_ros.io.recordings.trajectories.clocks import Clock, unit_by_size
from robust_pose_ros.io.recordings.trajectories.columns import Columns, columns_of
from robust_pose_ros.io.recordings.trajectories.options import AXES, NOTHING_STATED, TableOptions
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory

_LATEST_NS = 2**62
_BY_ROWS = Clock({}, Decimal(0), "", row_ns=Decimal(10**9))


def read_trajectory(
    path: AnyPath, times: AnyPath | None = None, stated: TableOptions = NOTHING_STATED
) -> Trajectory:
    """The poses of a table, in the file's order. `times` gives the stamps of one that has none."""
    with naming(path):
        preview = TablePreview(path)
        if not preview.rows:
            if any(not title.lstrip().startswith("#") for title in preview.titles[1:]):
                raise InputError("is not a trajectory: it has no row of numbers")
            return Trajectory(str(path), np.empty(0, np.int64), np.empty((0, 4, 4)))
        columns = columns_of(preview, stated, has_times=times is not None)
        warnings: list[str] = []
        stamps_ns, lines, numbers = _parsed(Table(path), columns, warnings)
    if times is not None and columns.clock is None:
        stamps_ns = _read_times(times, len(numbers), path, stated)
    with naming(path):
        # Motion capture writes NaN, nothing, or a zero quaternion while it has lost the body.
        kept = np.isfinite(numbers).all(axis=1) & numbers[:, 3:].any(axis=1)
        if not kept.all():
            warnings.append(
                f"{(~kept).sum()} rows hold no pose, the first on line {lines[~kept][0]}"
            )
        poses = _poses(numbers[kept], lines[kept], columns)
        _refuse_rounded(stamps_ns[kept])
    timed = columns.clock is not None or times is not None
    warnings = [f"{path}: {each}" for each in warnings]
    return Trajectory(str(path), stamps_ns[kept], poses, None, timed, warnings, columns.reading)


def with_covariances(trajectory: Trajectory) -> Trajectory:
    """The trajectory with the covariances of the `.cov` file beside it, if there is one."""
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


def _parsed(table: Table, columns: Columns, warnings: list[str]) -> tuple[Ints, Ints, Floats]:
    """The stamp, line number and pose numbers of each row."""
    stamps_ns, lines, numbers = array("q"), array("q"), array("d")
    clock, width = columns.clock or _BY_ROWS, 0
    needed = max(*columns.pose, *clock.terms) + 1
    first_axis = min(columns.pose)
    for cells in table:
        if table.width < max(width, needed) and not table.line_is_whole:
            warnings.append(f"line {table.line_number}, the last, is cut off and was left out")
            break
        if len(cells) > max(first_axis, 1):  # Else it is a gap, with only its time or frame.
            width = width or max(len(cells), min(columns.named, table.width), needed)
            if not len(cells) <= width <= table.width:
                raise table.error(f"{len(cells)} columns, where the first row has {width}")
        cells += [""] * (needed - len(cells))
        stamp_ns = clock.offset_ns + len(stamps_ns) * clock.row_ns
        stamp_ns += sum(_stamp_ns(table, cells[i], size) for i, size in clock.terms.items())
        if not abs(stamp_ns) < _LATEST_NS:
            raise table.error("its time is out of range")
        stamps_ns.append(round(stamp_ns))
        lines.append(table.line_number)
        numbers.extend([table.number(cells[index]) for index in columns.pose])
    return np.array(stamps_ns), np.array(lines), np.array(numbers).reshape(-1, len(columns.pose))


def _stamp_ns(table: Table, cell: str, ns_per_unit: Decimal | None = None) -> int:
    stamp = table.exact_number(cell)
    if math.isfinite(stamp):
        stamp_ns = round(stamp * (ns_per_unit or NANOSECONDS[unit_by_size(stamp)]))
        if abs(stamp_ns) < _LATEST_NS:
            return stamp_ns
    raise table.error(f"{cell!r} is not a stamp")


def _read_times(path: AnyPath, count: int, poses_path: AnyPath, stated: TableOptions) -> Ints:
    with naming(path):
        table, stamps_ns = Table(path), array("q")
        for cells in table:
            if len(cells) != 1:
                raise table.error(f"a times file has one number a line, not {len(cells)}")
            stamps_ns.append(_stamp_ns(table, cells[0], NANOSECONDS.get(stated.time_unit)))
        if len(stamps_ns) != count:
            raise InputError(f"holds {len(stamps_ns)} times, but {poses_path} holds {count} poses")
    return np.array(stamps_ns) + round(Decimal(repr(stated.time_offset)) * 10**9)


def _poses(numbers: Floats, lines: Ints, columns: Columns) -> Floats:
    def require(sound: Any, cause: str) -> None:
        if not sound.all():
            raise InputError(f"line {lines[~sound][0]}: {cause}")

    farthest = FARTHEST_M / min(*columns.metres, 1.0)
    require((np.abs(numbers) < farthest).all(axis=1), "a number is too large for a pose")
    poses = np.tile(np.eye(4), (len(numbers), 1, 1))
    if numbers.shape[1] == 12:
        poses[:, :3] = numbers.reshape(-1, 3, 4)
        R = poses[:, :3, :3]
        skew = np.abs(R @ R.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
        require((skew < ROUNDING) & (np.linalg.det(R) > 0), "the 3 × 4 matrix is not a pose")
    elif len(numbers):
        unit = np.abs(np.linalg.norm(numbers[:, 3:], axis=1) - 1) < ROUNDING
        require(
            unit,
            "the quaternion is not of unit length; check the columns, or name them with --columns",
        )
        poses[:, :3, :3] = rotations.from_quaternions(numbers[:, 3:])
        poses[:, :3, 3] = numbers[:, :3]
    poses[:, :3, 3] *= columns.metres
    T_ours_world, T_ours_body = (se3.rigid(np.array(each, float)) for each in AXES[columns.axes])
    return poses if columns.axes == "z-up" else T_ours_world @ poses @ T_ours_body.T


def _refuse_rounded(stamps_ns: Ints) -> None:
    repeated = np.diff(stamps_ns) == 0
    if repeated.sum() > max(len(stamps_ns) * 0.45, 1):
        raise InputError(
            f"{repeated.sum()} of its {len(stamps_ns)} stamps repeat the one before: they were "
            "rounded, as a spreadsheet does. Save them with all their digits"
        )
