"""Which column of a table tells the time, and in what unit."""

from decimal import Decimal
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.tables import TablePreview
from robust_pose_ros.io.files.units import NANOSECONDS
from robust_pose_ros.io.recordings.trajectories.layouts import NAME_THEM, TableLayout
from robust_pose_ros.io.recordings.trajectories.names import Column, ColumnRole, Rank
from robust_pose_ros.io.recordings.trajectories.options import TableOptions

_DATE_S = (9e8, 5e9)  # From 1998.
# Poses further apart than this are more likely in a smaller unit: 4 ms is motion capture's step.
_LONGEST_STEP_S, _LONGEST_SURE_STEP_S = 4, 600


class Clock(NamedTuple):
    """How to compute a row's stamp: a weighted sum of columns, or the row's number."""

    terms: dict[int, Decimal]  # By column, the nanoseconds in its unit. With none, rows count.
    offset_ns: Decimal
    reading: str
    row_ns: Decimal = Decimal(0)


def unit_by_size(stamp: Decimal) -> str:
    """The unit that makes a stamp a date since 1973; seconds if it is too small for one."""
    return next((u for u in ("ns", "us", "ms") if abs(stamp) * NANOSECONDS[u] >= 10**17), "s")


def clock_of(
    layout: TableLayout, preview: TablePreview, stated: TableOptions, is_needed: bool
) -> Clock | None:
    """How a table gives its times, or None if it gives none and need not."""
    known, columns = stated.over(layout.known), layout.columns
    offset_ns = Decimal(repr(stated.time_offset)) * 10**9
    moved = f", moved by {stated.time_offset} s" * bool(offset_ns)
    if (index := _time_column(columns, preview)) is not None:
        column = columns[index]
        unit = (
            stated.time_unit or column.unit or known.time_unit or _unit_of(index, layout, preview)
        )
        if unit not in NANOSECONDS:
            raise InputError(f"its times are in {unit!r}; give --time-unit")
        terms = {index: NANOSECONDS[unit], **_fraction(index, unit, columns, preview)}
        names = " and ".join(columns[each].name[:40] for each in terms)
        return Clock(terms, offset_ns, f"time in {names} ({unit}){moved}")
    frames = [
        i for i, each in enumerate(columns) if each.role is ColumnRole.FRAME and preview.column(i)
    ]
    if known.frame_rate:
        period_ns = 10**9 / Decimal(repr(known.frame_rate))
        counter = columns[frames[0]].name or "its index" if frames else "the rows"
        reading = f"time from {counter} at {known.frame_rate:g} Hz{moved}"
        terms = dict.fromkeys(frames[:1], period_ns)
        offset_ns -= layout.first_frame * period_ns
        return Clock(terms, offset_ns, reading, Decimal(0) if frames else period_ns)
    if is_needed and frames:
        raise InputError("has frame numbers but no times; give --frame-rate, or --times")
    if is_needed and not (layout.is_matrix and not columns):
        raise InputError(f"no column is named as a time. {NAME_THEM}; or give --frame-rate")
    return None


def _time_column(columns: list[Column], preview: TablePreview) -> int | None:
    times = [index for index, each in enumerate(columns) if each.role is ColumnRole.TIME]
    times = [index for index in times if any(preview.column(index))] or times  # Some stay at zero.
    if not times:
        is_unnamed = (
            bool(columns) and columns[0].role is ColumnRole.UNKNOWN and columns[0].name != "_"
        )
        first = preview.column(0)[:1] * is_unnamed
        seconds = [each * NANOSECONDS[unit_by_size(each)] / 10**9 for each in first]
        return 0 if seconds and _DATE_S[0] < seconds[0] < _DATE_S[1] else None
    # Seconds that are all zero still go with their nanoseconds, so look among all.
    best = min((columns[index] for index in times), key=lambda each: each.rank)
    rivals = {columns[i].owner: columns[i].name for i in times if columns[i].rank is best.rank}
    if best.rank > Rank.PLAIN and len(rivals) > 1:
        raise InputError(f"{' and '.join(rivals.values())} could each be its time. {NAME_THEM}")
    owned = [
        i for i, e in enumerate(columns) if e.role is ColumnRole.TIME and e.owner == best.owner
    ]
    return max(owned, key=lambda index: NANOSECONDS.get(columns[index].unit, 10**9))


def _fraction(
    whole: int, unit: str, columns: list[Column], preview: TablePreview
) -> dict[int, Decimal]:
    """The column that holds what whole seconds leave, if there is one."""
    if unit == "s" and all(each % 1 == 0 for each in preview.column(whole)):
        for index, column in enumerate(columns):
            is_kin = column.role is ColumnRole.TIME and column.owner in ("", columns[whole].owner)
            size = NANOSECONDS.get(column.unit, Decimal(10**9))
            if is_kin and size < 10**9 and max(preview.column(index), default=0) * size < 10**9:
                return {index: size}
    return {}


def _unit_of(index: int, layout: TableLayout, preview: TablePreview) -> str:
    """The unit of a time column that names none, judged by its values. Refuses if unsure."""
    stamps = preview.column(index)
    unit = unit_by_size(median(stamps or [Decimal(0)]))
    steps = [abs(later - earlier) for earlier, later in pairwise(stamps) if later != earlier]
    step_s = median(steps or [Decimal(0)]) * NANOSECONDS[unit] / 10**9
    names = [each.name.lower() for each in layout.columns[:2]]
    is_sure = (
        layout.tool == "TUM" or names == ["timestamp", "tx"] or max(stamps, default=0) > _DATE_S[0]
    )
    if step_s >= (_LONGEST_SURE_STEP_S if is_sure else _LONGEST_STEP_S):
        raise InputError(
            f"{layout.columns[index].name!r} names no unit, and in {unit} its poses would be "
            f"{step_s:.6g} s apart; give --time-unit s, ms, us or ns"
        )
    return unit
