"""The Point Cloud Library's format: ascii, binary and binary_compressed."""

import struct
from typing import BinaryIO

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.files.points import rows
from robust_pose_ros.io.files.points.rows import Field, whole_number

_TYPES = {"f4", "f8", *(f"{sign}{size}" for sign in "iu" for size in (1, 2, 4, 8))}
_DENSEST_LZF = 88  # A reference of 3 bytes stands for at most 264.


def read_pcd(stream: BinaryIO) -> Floats:
    header: dict[str, list[str]] = {}
    for key, *values in rows.header_lines(stream):
        header[key] = values
        if key == "data":
            break
    if not {"fields", "size", "type", "data"} <= header.keys():
        raise InputError("is neither PLY nor PCD: it lacks the FIELDS, SIZE, TYPE or DATA line")
    readers = {"ascii": rows.ascii_rows, "binary": rows.binary_rows, "binary_compressed": _packed}
    kind = " ".join(header["data"])
    if kind not in readers:
        raise InputError(f"has the unknown DATA kind {kind[:40]!r}")
    return readers[kind](stream, _fields(header), _count(header))


def _fields(header: dict[str, list[str]]) -> list[Field]:
    names = header["fields"]
    lists = [names, header["type"], header["size"], header.get("count", ["1"] * len(names))]
    if len(set(map(len, lists))) > 1:
        raise InputError("its FIELDS, SIZE, TYPE and COUNT lines differ in length")
    fields = []
    for name, kind, size, count in zip(*lists, strict=True):
        if kind + size not in _TYPES:
            raise InputError(f"the field {name!r} has the unknown TYPE and SIZE {kind} {size}")
        fields.append(Field(name, np.dtype(f"<{kind}{size}"), whole_number(count, "COUNT")))
    return fields


def _count(header: dict[str, list[str]]) -> int:
    def number(key: str, default: str) -> int:
        return whole_number(" ".join(header.get(key, [default])), key.upper())

    return number("points", str(number("width", "0") * number("height", "1")))


def _packed(stream: BinaryIO, fields: list[Field], count: int) -> Floats:
    """The points of a binary_compressed file: one LZF block, which holds field after field."""
    import lzf  # Only maps in this format need it, and ROS has no package of it.

    axes = rows.axes_of(fields)
    if count == 0:
        return np.empty((0, 3))
    rows.require_bytes(stream, 8, count)
    packed_size, size = struct.unpack("<II", stream.read(8))
    rows.require_bytes(stream, packed_size, count)
    limits.require_within(size, limits.MAP_BYTES, "unpacked bytes")
    if size != count * sum(field.size for field in fields):  # PCL packs no padding.
        fields = [field for field in fields if field.name != "_"]
        axes = rows.axes_of(fields)
    if size != count * sum(field.size for field in fields) or size > packed_size * _DENSEST_LZF:
        raise InputError(f"is damaged: its compressed block does not hold {count:,} points")
    try:
        data = lzf.decompress(stream.read(packed_size), size)
    except (ValueError, RuntimeError):
        data = None
    if data is None or len(data) != size:
        raise InputError("is damaged: its compressed block does not unpack")
    points = np.empty((count, 3))
    for axis, index in enumerate(axes):
        offset = count * sum(field.size for field in fields[:index])
        field = fields[index]
        points[:, axis] = np.ndarray(count, field.dtype, data, offset, (field.size,))
    return points
