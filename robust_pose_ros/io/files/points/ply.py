"""The vertices of a PLY file: ascii, or binary in either byte order."""

from itertools import islice
from typing import BinaryIO

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.points import rows
from robust_pose_ros.io.files.points.rows import Field

_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "int8": "i1", "uint8": "u1", "int16": "i2", "uint16": "u2", "int32": "i4", "uint32": "u4",
    "int64": "i8", "uint64": "u8", "float": "f4", "double": "f8", "float32": "f4", "float64": "f8",
}  # fmt: skip


def read_ply(stream: BinaryIO) -> Floats:
    kind, elements = _header(stream)
    for name, count, properties in elements:
        if name == "vertex":
            read = rows.ascii_rows if kind == "ascii" else rows.binary_rows
            return read(stream, _fields(properties, kind), count)
        if kind == "ascii":
            rows.require_bytes(stream, count, count)
            for _ in islice(stream, count):
                pass
        elif count:
            skipped = count * sum(field.size for field in _fields(properties, kind))
            rows.require_bytes(stream, skipped, count)
            stream.seek(skipped, 1)
    raise InputError("has no vertex element")


def _header(stream: BinaryIO) -> tuple[str, list[tuple[str, int, list[list[str]]]]]:
    """The format, and each element's name, count and properties."""
    kind = ""
    elements: list[tuple[str, int, list[list[str]]]] = []
    for words in rows.header_lines(stream):
        match words:
            case ["format", kind, *_]:
                pass
            case ["element", name, count]:
                elements.append((name, rows.whole_number(count, name), []))
            case ["property", *description] if elements:
                elements[-1][2].append(description)
            case ["end_header"]:
                if kind not in _BYTE_ORDERS:
                    raise InputError(f"has the unknown PLY format {kind[:40]!r}")
                return kind, elements
    raise InputError("is cut off: its PLY header does not end")


def _fields(properties: list[list[str]], kind: str) -> list[Field]:
    for words in properties:
        if len(words) != 2 or words[0] not in _TYPES:
            raise InputError(f"the property {' '.join(words)[:60]!r} is not one plain number")
    return [Field(name, np.dtype(_BYTE_ORDERS[kind] + _TYPES[type_])) for type_, name in properties]
