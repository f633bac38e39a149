"""Which columns of a table hold its poses. Each is understood, or the table is refused."""

import re
from collections import defaultdict
from dataclasses import dataclass

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.tables import TablePreview
from robust_pose_ros.io.files.units import LENGTH_WORDS, METRES
from robust_pose_ros.io.recordings.trajectories.clocks import Clock, clock_of
from robust_pose_ros.io.recordings.trajectories.layouts import NAME_THEM, TableLayout, layouts_of
from robust_pose_ros.io.recordings.trajectories.names import Column, ColumnRole
from robust_pose_ros.io.recordings.trajectories.options import TableOptions

_UNIT_IN_A_COMMENT = re.compile(r"\b(?:in|units?)\W+([a-z]+)\b")
Groups = dict[str, dict[str, int]]  # By owner, each axis's column.


@dataclass(frozen=True)
class Columns:
    """Where a table has its time and its pose, and in what units and axes."""

    named: int  # How many have a name.
    clock: Clock | None
    pose: tuple[int, ...]  # x y z qx qy qz qw, or the twelve numbers of a 3 × 4 matrix.
    metres: tuple[float, ...]  # In a unit of x, y and z.
    axes: str
    reading: str  # All that, in words.


def columns_of(preview: TablePreview, stated: TableOptions, has_times: bool) -> Columns:
    """The columns by the first layout that fits. If none does, raises the best one's refusal."""
    refusals = []
    for layout in layouts_of(preview, stated):
        try:
            return _understood(layout, preview, stated, has_times)
        except InputError as refusal:
            refusals.append((-sum(bool(each.axis) for each in layout.columns), refusal))
    raise min(refusals, key=lambda each: each[0])[1]


def _understood(
    layout: TableLayout, preview: TablePreview, stated: TableOptions, has_times: bool
) -> Columns:
    columns, known = layout.columns, stated.over(layout.known)
    if layout.is_matrix:
        pose = tuple(range(len(columns) - 12, len(columns)))
        position, said = pose[3::4], "a 3 × 4 matrix"
        layout = layout._replace(columns=columns[:-12])
    else:
        pose = _pose(_with_bare_axes_settled(columns, preview), known)
        position = pose[:3]
        said = "quaternion x, y, z, w in " + ", ".join(_label(columns, each) for each in pose[3:])
    units = _length_units([columns[each] for each in position], preview, stated, known)
    clock = clock_of(layout, preview, stated, is_needed=not has_times)
    parts = [
        clock.reading if clock else "no times",
        f"position in {', '.join(_label(columns, e) for e in position)} ({units[0]})",
        said,
        *[f"{known.axes} axes, turned to z up"] * (known.axes not in ("", "z-up")),
        *[f"the body {columns[pose[0]].owner!r}"]
        * (layout.tool in ("Motive", "Vicon") and bool(columns[pose[0]].owner)),
    ]
    metres, reading = tuple(METRES[each] for each in units), f"{layout.tool}: {'; '.join(parts)}"
    return Columns(len(columns), clock, pose, metres, known.axes or "z-up", reading)


def _label(columns: list[Column], index: int) -> str:
    name = columns[index].name[:40]
    is_clear = name != "_" and sum(each.name == name for each in columns) == 1
    return name if is_clear else f"column {index + 1}"


def _with_bare_axes_settled(columns: list[Column], preview: TablePreview) -> list[Column]:
    """The columns with a bare `x y z w` marked as a quaternion, if one such run has unit length."""
    letters = "".join(each.axis if each.role is ColumnRole.AXIS else "." for each in columns)
    runs = [
        range(found.start(), found.start() + 4) for found in re.finditer("(?=wxyz|xyzw)", letters)
    ]
    runs = [run for run in runs if preview.holds_unit_vectors(run)]
    if len(runs) != 1:
        return columns
    return [
        c._replace(role=ColumnRole.QUATERNION) if i in runs[0] else c for i, c in enumerate(columns)
    ]


def _pose(columns: list[Column], known: TableOptions) -> tuple[int, ...]:
    quaternions = _whole(_groups(columns, ColumnRole.QUATERNION), ("xyzw", "0123", "1234"))
    positions = _whole(_groups(columns, ColumnRole.POSITION), ("xyz", "012", "123"))
    # Bare axes may be of anything, unless they stand alone or beside their own quaternion.
    bare = _whole(_groups(columns, ColumnRole.AXIS), ("xyz",))
    positions = {o: each for o, each in bare.items() if o in ("", *quaternions)} | positions
    if not quaternions and any(each.role is ColumnRole.ANGLE for each in columns):
        raise InputError("holds roll, pitch and yaw, where a quaternion is needed")
    if not quaternions and _whole(_groups(columns, ColumnRole.QUATERNION), ("xyz",)):
        raise InputError("holds three angles, whose order it does not say; export quaternions")
    if not (positions and quaternions):
        lacking = "quaternion" if positions else "position"
        names = ", ".join(each.name[:30] for each in columns[:20])
        raise InputError(f"no columns are named as a {lacking} among {names}. {NAME_THEM}")
    position, quaternion = _of_one_body(positions, quaternions, known.rigid_body)
    return (*(position[axis] for axis in sorted(position)), *_xyzw(quaternion, columns, known))


def _groups(columns: list[Column], role: ColumnRole) -> Groups:
    groups: Groups = defaultdict(dict)
    for index, column in enumerate(columns):
        if column.role is role and groups[column.owner].setdefault(column.axis, index) != index:
            groups[column.owner]["twice"] = index
    return groups


def _whole(groups: Groups, sets: tuple[str, ...]) -> Groups:
    return {owner: each for owner, each in groups.items() if set(each) in map(set, sets)}


def _of_one_body(positions: Groups, quaternions: Groups, wanted: str) -> tuple[dict[str, int], ...]:
    def plain(name: str) -> str:
        return re.sub(r"[\W_]", "", name.lower())

    bodies = [owner for owner in positions if owner in quaternions]
    if wanted:
        chosen = [each for each in bodies if plain(wanted) in map(plain, (each, *each.split(":")))]
    elif len(positions) == len(quaternions) == 1:
        return *positions.values(), *quaternions.values()
    else:
        chosen = [""] if "" in bodies else bodies
    if len(chosen) == 1:
        return positions[chosen[0]], quaternions[chosen[0]]
    if not any(bodies):
        raise InputError(f"its columns do not say which position goes with which body. {NAME_THEM}")
    raise InputError(f"holds the poses of {', '.join(map(repr, bodies))}; choose with --rigid-body")


def _xyzw(quaternion: dict[str, int], columns: list[Column], known: TableOptions) -> list[int]:
    indices = [quaternion[axis] for axis in sorted(quaternion)]
    names = " ".join(columns[each].name for each in sorted(indices))
    if "w" in quaternion:
        if known.quaternion not in ("", "".join(sorted(quaternion, key=quaternion.__getitem__))):
            raise InputError(f"--quaternion {known.quaternion} contradicts the names {names}")
    elif not known.quaternion:
        raise InputError(
            f"the quaternion's order is ambiguous in {names}; give --quaternion wxyz or xyzw"
        )
    return (
        indices
        if "w" not in quaternion and known.quaternion == "xyzw"
        else [*indices[1:], indices[0]]
    )


def _length_units(
    position: list[Column], preview: TablePreview, stated: TableOptions, known: TableOptions
) -> list[str]:
    named = next((each.unit for each in position if each.unit), known.length_unit)
    units = [stated.length_unit or each.unit or named or "m" for each in position]
    if unknown := [each for each in units if each not in METRES]:
        raise InputError(f"its positions are in {unknown[0]!r}; give --length-unit")
    words = _UNIT_IN_A_COMMENT.findall(" ".join(preview.titles).lower())
    hinted = [word for word in words if LENGTH_WORDS.get(word, "m") not in ("m", "in")]
    if hinted and not named:
        raise InputError(f"a title speaks of {hinted[0]}, but no column does; give --length-unit")
    return units
