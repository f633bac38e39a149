"""Which column of a trajectory file is which: by its header, or else by their number."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal

from robust_pose_ros.errors import InputError
from robust_pose_ros.files.tables import Table

_UNIT = re.compile(r"\s*[\[(]([^\])]*)[\])]|[_ ](ns|us|ms|s|mm|cm|m)$")
_NS_PER_UNIT = {"s": 10**9, "sec": 10**9, "ms": 10**6, "us": 10**3, "µs": 10**3, "ns": 1}
_METRES_PER_UNIT = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
# Matched against a name in lower case, with its unit and punctuation removed.
_NAMES = {
    "stamp": r".*headerstamp(secs?)?|time(stamp)?|stamp|ts?|secs?|seconds",
    "nanoseconds": r".*headerstampn(ano)?secs?|n(ano)?secs?",
    **{a: rf"(t|p|pos|prsr|.*position|.*translation)?{a}" for a in "xyz"},
    **{f"q{a}": rf"(q|qrs|quat|rot|.*quaternion|.*orientation|.*rotation){a}" for a in "xyzw"},
}
_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
_EUROC_WIDTH = 17


@dataclass(frozen=True)
class Columns:
    width: int
    stamp: int | None
    pose: tuple[int, ...]  # x y z qx qy qz qw, or the twelve numbers of a 3 × 4 matrix.
    nanoseconds: int | None = None
    ns_per_unit: int | None = None  # None: told by the stamps' size.
    metres_per_unit: float = 1.0


def columns_of(table: Table, first_row: list[str]) -> Columns:
    width = len(first_row)
    for title in reversed(table.titles):
        title = re.sub(r"^[#%/\s]*((format|columns):\s*)?", "", title.lower())
        # A comment may be spaced where the rows have commas, and a space may precede a unit.
        spaced = re.findall(r"[^\s,;\[(\"]+(?:\s*[\[(][^\])]*[\])])?", title[:2000])
        for names in (table.cells(title), spaced):
            if named := _named(names, width):
                return named
        if len(spaced) == width:
            _refuse_other_layouts([_split(name)[0] for name in spaced])
    return _counted(table, first_row)


def ns_per_unit_of(stamp: Decimal) -> int:
    """Any date since 1973 tells its unit by its size. A smaller stamp counts seconds."""
    return next((10**9 // 10**step for step in (9, 6, 3) if abs(stamp) >= 10 ** (8 + step)), 10**9)


def _refuse_other_layouts(names: list[str]) -> None:
    """A header that is only half understood may still show that the rows are not TUM's."""
    if {"roll", "pitch", "yaw"} <= set(names):
        raise InputError("holds roll, pitch and yaw, where a quaternion is needed")
    if len(names) == 8 and (names[4].endswith("w") or names[4] in ("q0", "q1")):
        raise InputError(
            f"the quaternion's order is ambiguous in {' '.join(names[4:])}; "
            "name its columns qx, qy, qz and qw"
        )


def _split(name: str) -> tuple[str, str]:
    """The bare name, and its unit."""
    unit = _UNIT.search(name)
    bare = re.sub(r"[^a-z0-9]", "", _UNIT.sub("", name))
    return bare, (unit[1] or unit[2] or "").strip() if unit else ""


def _named(names: list[str], width: int) -> Columns | None:
    split = [_split(name[:200]) for name in names[:width]]
    if "".join(bare for bare, _ in split[4:8]) in ("wxyz", "xyzw"):
        split[4:8] = [(f"q{bare}", unit) for bare, unit in split[4:8]]
    found: dict[str, int] = {}
    for index, (bare, _) in enumerate(split):
        for role, pattern in _NAMES.items():
            if re.fullmatch(pattern, bare) and (role not in found or "headerstamp" in bare):
                found[role] = index
    if 0 not in found.values():  # A stamp by another name.
        found.setdefault("stamp", 0)
    if not {"stamp", *_POSE} <= found.keys():
        return None
    time_unit, length_unit = split[found["stamp"]][1], split[found["x"]][1]
    if length_unit not in _METRES_PER_UNIT:
        raise InputError(f"its positions are in {length_unit!r}; use m, cm or mm")
    is_euroc = split[found["x"]][0] == "prsrx"
    return Columns(
        width,
        found["stamp"],
        tuple(found[role] for role in _POSE),
        found.get("nanoseconds"),
        _NS_PER_UNIT.get(time_unit, 1 if is_euroc else None),
        _METRES_PER_UNIT[length_unit],
    )


def _counted(table: Table, row: list[str]) -> Columns:
    width = len(row)
    if width in (12, 13):  # KITTI, perhaps after a stamp.
        return Columns(width, 0 if width == 13 else None, tuple(range(width - 12, width)))
    if width not in (8, _EUROC_WIDTH):
        raise table.error(
            f"{width} columns make no known trajectory. TUM has 8, KITTI 12 and EuRoC 17; "
            "for another, name the columns in a header: timestamp tx ty tz qx qy qz qw"
        )
    tum = Columns(width, 0, (1, 2, 3, 4, 5, 6, 7))
    ns_per_unit = ns_per_unit_of(table.exact_number(row[0]) if row[0][-1:].isdigit() else Decimal())
    if width == 8 and ns_per_unit == 10**9:
        return tum
    if width == _EUROC_WIDTH and ns_per_unit == 1:
        return replace(tum, pose=(1, 2, 3, 5, 6, 7, 4))
    raise table.error(
        f"the quaternion's order is ambiguous: TUM has 8 columns, seconds and xyzw, and EuRoC 17, "
        f"nanoseconds and wxyz, but this has {width} and the stamp {row[0]}. Add a header such as: "
        "timestamp tx ty tz qw qx qy qz"
    )
