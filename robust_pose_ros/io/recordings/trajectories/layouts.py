"""Names a table's columns: as its header does, or as the tool that is known to write it so."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.tables import TablePreview
from robust_pose_ros.io.files.units import LENGTH_WORDS, TIME_WORDS
from robust_pose_ros.io.recordings.trajectories.names import Column, ColumnRole, column_named
from robust_pose_ros.io.recordings.trajectories.options import NOTHING_STATED, TableOptions

NAME_THEM = "Name them all with --columns, as in --columns time,x,y,z,qx,qy,qz,qw,_"
_TUM, _W_FIRST = "time x y z qx qy qz qw", "time x y z qw qx qy qz"
_ECHOED = {10: 1, 46: 1, 11: 2, 89: 2}  # By a message's width, how many frames it names.
_COMMENT = re.compile(r"^\s*[#%/][#%/\s]*")
_SHORTEST_PX4_STEP_US = 500


class TableLayout(NamedTuple):
    """One interpretation of a table: its columns, and the conventions of the tool that wrote it."""

    tool: str
    columns: list[Column]
    known: TableOptions = NOTHING_STATED
    first_frame: int = 0
    is_matrix: bool = False  # Its last twelve columns are a 3 × 4 matrix.


def layouts_of(preview: TablePreview, stated: TableOptions) -> Iterator[TableLayout]:
    """A table's possible layouts, likeliest first. One with a header is never read by its width."""
    if stated.columns:
        names = re.split(r"\s*[,;]\s*|\s+", stated.columns.strip())
        if len(names) > preview.width:
            raise InputError(f"--columns names {len(names)} columns, but it has {preview.width}")
        yield TableLayout(
            "the flags say", [Column(n) if n == "_" else column_named(n) for n in names]
        )
    elif headed := list(_headed(preview)):
        yield from headed
    else:
        yield _by_width(preview, stated)


def _headed(preview: TablePreview) -> Iterator[TableLayout]:
    for place in reversed(range(len(preview.titles))):
        for columns in _readings(preview, place):
            columns = _with_units(columns, preview, place)
            yield _of_a_tool(columns, preview, place)


def _readings(preview: TablePreview, place: int) -> Iterator[list[Column]]:
    """The columns that one title line names, for each way in which it could be a header."""
    title = preview.titles[place]
    text = re.sub(r"^(format|columns):\s*", "", _COMMENT.sub("", title), flags=re.IGNORECASE)
    # A comment may be spaced where the rows have commas, and a space may precede a unit.
    spaced = re.findall(r"[^\s,;\[(\"]+(?:\s*[\[(][^\])]*[\])])?", text[:4000])
    for names in (preview.cells(text), spaced):
        columns = [column_named(name) for name in names[: preview.width]]
        understood = sum(
            each.role not in (ColumnRole.UNKNOWN, ColumnRole.FRAME) for each in columns
        )
        is_plain = place == len(preview.titles) - 1 and not _COMMENT.match(title)
        is_as_wide = len(names) == preview.width and not all(name.isdigit() for name in names)
        if understood >= 4 or (is_as_wide and (is_plain or understood >= 2)):
            # R, and pandas between spaces, give their index no name.
            lacks_index = len(names) == preview.width - 1 and preview.counts(0)
            is_shifted = lacks_index and columns[0].role is not ColumnRole.FRAME
            yield [column_named("")] * is_shifted + columns


def _with_units(columns: list[Column], preview: TablePreview, place: int) -> list[Column]:
    """The columns with the units from a row beneath the header, if there is one."""
    below = preview.cells(_COMMENT.sub("", "".join(preview.titles[place + 1 : place + 2])))
    units = [cell.lower().strip("[]() ") for cell in below]
    words = TIME_WORDS | LENGTH_WORDS
    if not any(unit in words for unit in units) or any(" " in unit for unit in units):
        return columns
    if preview.delimiter is None and len(units) != len(columns):
        times, lengths = (
            {table[u] for u in units if u in table} for table in (TIME_WORDS, LENGTH_WORDS)
        )
        if len(times) > 1 or len(lengths) > 1:
            raise InputError("its row of units does not line up with its header. " + NAME_THEM)
        units = [min(times if c.role is ColumnRole.TIME else lengths, default="") for c in columns]
    units += [""] * len(columns)
    return [
        column._replace(unit=column.unit or words.get(unit, unit.strip("-")))
        for column, unit in zip(columns, units, strict=False)
    ]


def _of_a_tool(columns: list[Column], preview: TablePreview, place: int) -> TableLayout:
    names = [re.sub(r"[\s_]", "", each.name.lower()) for each in columns]
    above = [[cell.lower() for cell in preview.cells(title)] for title in preview.titles[:place]]
    if names[:2] == ["frame", "subframe"]:
        return _vicon(columns, above)
    if any(row[:1] == ["format version"] or "rigid body" in row for row in above):
        return _motive(columns, above)
    if any(name.startswith("field.") for name in names):
        return TableLayout("rostopic echo -p", columns, TableOptions(time_unit="ns"))
    if {"timestamp", "q[0]"} <= set(names) and _is_px4s(columns, preview, names.index("timestamp")):
        return TableLayout(
            "PX4", columns, TableOptions(time_unit="us", quaternion="wxyz", axes="ned")
        )
    if any(name.startswith("prsrx") for name in names):
        return TableLayout("EuRoC", columns, TableOptions(time_unit="ns"))
    has_quaternion = any(
        each.role is ColumnRole.QUATERNION and each.axis == "w" for each in columns
    )
    if len(columns) in (12, 13) and not has_quaternion and preview.holds_matrices():
        return TableLayout("KITTI", columns, is_matrix=True)
    return TableLayout("its header says", columns)


def _is_px4s(columns: Sequence[Column], preview: TablePreview, stamp: int) -> bool:
    """Whether the table is PX4's: its stamps are whole microseconds, and no name has a unit."""
    stamps = preview.column(stamp)
    steps = [later - earlier for earlier, later in pairwise(stamps)]
    is_timed = all(each % 1 == 0 and each < 10**17 for each in stamps)
    is_paced = max(steps, default=_SHORTEST_PX4_STEP_US) >= _SHORTEST_PX4_STEP_US
    return is_timed and is_paced and not any(each.unit for each in columns)


def _vicon(columns: list[Column], above: list[list[str]]) -> TableLayout:
    """The layout of a Vicon export.

    Above the header are a title, the rate, and each body's name over its first column.
    """
    rates = [row[0].replace(",", ".") for row in above if len(row) == 1]
    rate = next((float(each) for each in rates if re.fullmatch(r"\d{1,6}(\.\d+)?", each)), 0.0)
    titles = above[-1] if above and len(above[-1]) > 2 else []
    named, body = [], ""
    for column, title in zip(columns, [*titles, *[""] * len(columns)], strict=False):
        body = title or body
        parts = re.sub(r"^global angle\s*(\(.*?\))?\s*", "", body).split(":")
        owner = ":".join(dict.fromkeys(parts))
        named.append(column._replace(owner=owner) if column.axis else column)
    return TableLayout(
        "Vicon", named, TableOptions(length_unit="mm", frame_rate=rate), first_frame=1
    )


def _motive(columns: list[Column], above: list[list[str]]) -> TableLayout:
    """The layout of an OptiTrack Motive export.

    Above the header are its settings in pairs, and rows of type, name and quantity.
    """

    def row_with(word: str, after: int = 0) -> list[str]:
        rows = [above[i + after] for i in range(len(above) - after) if word in above[i]]
        return [*(rows[-1] if rows else ()), *[""] * len(columns)]

    settings = dict(pairwise(row_with("format version")))
    types = row_with("rigid body")
    bodies = row_with("rigid body", 1)
    quantities = row_with("position")
    named = []
    for column, kind, body, quantity in zip(columns, types, bodies, quantities, strict=False):
        if column.axis and quantity:
            is_a_bodys = kind == "rigid body" or not any(types)
            column = column_named(f"{quantity} {column.name}" if is_a_bodys else "marker")
        named.append(column._replace(owner=body) if column.axis else column)
    known = TableOptions(time_unit="s", length_unit=settings.get("length units", ""), axes="y-up")
    return TableLayout("Motive", named, known)


def _by_width(preview: TablePreview, stated: TableOptions) -> TableLayout:
    def layout(tool: str, names: str, **known: str) -> TableLayout:
        columns = [
            Column(name) if name == "_" else column_named(name)._replace(name=f"column {number}")
            for number, name in enumerate(names.split(), start=1)
        ]
        return TableLayout(tool, columns, TableOptions(**known))  # type: ignore[arg-type]

    row, stamps = preview.rows[0], preview.column(0)
    width = max(map(len, preview.rows[:1] if len(row) > 1 else preview.rows))
    stamp = max(stamps, default=0)
    if width in _ECHOED and not preview.column(2):
        frames = "_ " * _ECHOED[width]
        return layout("ros2 topic echo --csv", f"sec nanosec {frames}{_TUM.removeprefix('time')}")
    if width in (12, 13):
        first = "frame" if preview.counts(0) and not stated.time_unit else "time"
        return layout("KITTI", f"{first} " * (width - 12) + "_ " * 12)._replace(is_matrix=True)
    if width == 9 and 9e8 < stamp < 5e9 and all(e % 1 == 0 for e in stamps + preview.column(1)):
        return layout("TUM, with split stamps", "sec nanosec x y z qx qy qz qw")
    if width == 8 and stated.quaternion:
        return layout("the flags say", _W_FIRST if stated.quaternion == "wxyz" else _TUM)
    if width == 8 and stamp < 10**11:
        return layout("TUM", _TUM)
    if width == 8 and re.fullmatch(r"\d{18,19}[.,]\d{6}", row[0]):
        return layout("ORB-SLAM3", _TUM, time_unit="ns")
    # VINS ends each row with a comma, and writes five decimals.
    is_vins = width == 11 or (width == 8 < preview.width and re.search(r"\.\d{5}$", row[-1]))
    if stamp >= 10**17 and (width == 17 or is_vins):
        return layout("VINS" if is_vins else "EuRoC", _W_FIRST, time_unit="ns")
    if width in (8, 11, 17):
        remedy = "Give --quaternion xyzw or wxyz" if width == 8 else NAME_THEM
        raise InputError(
            f"line {preview.first_line}: the quaternion's order is ambiguous: no known tool writes "
            f"{width} columns with a stamp like {row[0]}. {remedy}"
        )
    raise InputError(
        f"line {preview.first_line}: {width} columns with no header make no known trajectory. "
        f"TUM has 8, KITTI 12 and EuRoC 17. {NAME_THEM}"
    )
