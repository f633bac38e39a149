"""What PCD and PLY share: a header of words, then a row for each point."""

import io
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits

_HEADER_LINES = 1000
_LINE_BYTES = 10_000
_ROWS_AT_ONCE_BYTES = 16 * limits.MIB


@dataclass(frozen=True)
class Field:
    """One field of a point: its name, its type, and how many values it has."""

    name: str
    dtype: np.dtype[Any]
    count: int = 1

    @property
    def size(self) -> int:
        return self.dtype.itemsize * self.count


def header_lines(stream: BinaryIO) -> Iterator[list[str]]:
    """The words of each line that has any, in lower case."""
    for _ in range(_HEADER_LINES):
        if words := stream.readline(_LINE_BYTES).decode("utf-8-sig", "replace").lower().split():
            yield words


def whole_number(word: str, what: str) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 20):
        raise InputError(f"the header gives {word!r} for {what}, which is not a count")
    return int(word)


def axes_of(fields: list[Field]) -> list[int]:
    """The indices of x, y and z among the fields."""
    names = [field.name if field.count else "" for field in fields]
    if missing := [axis for axis in "xyz" if axis not in names]:
        raise InputError(f"the points have no {missing[0]!r} field, only {', '.join(names)[:200]}")
    return [names.index(axis) for axis in "xyz"]


def require_bytes(stream: BinaryIO, needed: int, count: int) -> None:
    """Refuses a header that promises more than the file holds."""
    limits.require_within(count, limits.FILE_POINTS, "points in a file")
    left = os.fstat(stream.fileno()).st_size - stream.tell()
    if needed > left:
        raise InputError(f"is cut off: {left:,} bytes cannot hold the header's {count:,} points")


def binary_rows(stream: BinaryIO, fields: list[Field], count: int) -> Floats:
    """The N × 3 positions in `count` packed rows."""
    axes, row_bytes = axes_of(fields), sum(field.size for field in fields)
    require_bytes(stream, count * row_bytes, count)
    points = np.empty((count, 3))
    at_once = max(_ROWS_AT_ONCE_BYTES // row_bytes, 1)
    for start in range(0, count, at_once):
        rows = points[start : start + at_once]
        data = stream.read(len(rows) * row_bytes)
        for axis, index in enumerate(axes):
            offset = sum(field.size for field in fields[:index])
            rows[:, axis] = np.ndarray(len(rows), fields[index].dtype, data, offset, (row_bytes,))
    return points


def ascii_rows(stream: BinaryIO, fields: list[Field], count: int) -> Floats:
    """The N × 3 positions in `count` lines of text."""
    columns = [sum(field.count for field in fields[:index]) for index in axes_of(fields)]
    require_bytes(stream, count * 2 * (max(columns) + 1) - 1, count)
    if count == 0:
        return np.empty((0, 3))
    try:
        with warnings.catch_warnings(), io.TextIOWrapper(stream, "latin-1") as text:
            warnings.simplefilter("ignore")  # Of blank lines.
            points = np.loadtxt(text, usecols=columns, max_rows=count, ndmin=2)
    except ValueError as error:
        raise InputError(f"has a row that is not a point: {error}") from None
    if len(points) < count:
        raise InputError(f"is cut off: it holds {len(points):,} of the header's {count:,} points")
    return points
