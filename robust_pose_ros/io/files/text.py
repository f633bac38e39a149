"""Reads text and YAML files, in whatever encoding they were saved."""

import codecs
import io
from collections.abc import Iterator
from typing import Any

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.files.yaml_dialect import parse_yaml

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters.
_PLAIN = str.maketrans(
    {"\ufeff": "", "\u200b": "", "\x1a": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}
)


def read_lines(path: AnyPath, max_bytes: int = limits.TABLE_BYTES) -> Iterator[str]:
    """Lines that end in "\\n", however the file ends them. The last may have no end.

    Bytes of a legacy code page become U+FFFD: harmless in a comment, and no number parses with one.
    """
    with naming(path), open(path, "rb") as raw:
        if raw.seekable():
            limits.require_within(raw.seek(0, io.SEEK_END), max_bytes, "bytes in this kind of file")
            raw.seek(0)
        text = io.TextIOWrapper(raw, _encoding(raw.peek(256)[:256]), errors="replace")
        total = 0
        while line := text.readline(limits.YAML_BYTES + 1):
            total += len(line)
            limits.require_within(total, max_bytes, "characters in this kind of file")
            limits.require_within(len(line), limits.YAML_BYTES, "characters in a line")
            if "\0" in line and "\0" in (line := line.rstrip("\0")):  # A crash pads with zeros.
                raise InputError("is not a text file")
            yield line if line.isascii() and "\x1a" not in line else line.translate(_PLAIN)


def read_text(path: AnyPath) -> str:
    return "".join(read_lines(path, limits.YAML_BYTES))


def read_yaml(path: AnyPath) -> Any:
    """A YAML file's content, as plain dicts, lists and scalars; None if it is empty."""
    with naming(path):
        return parse_yaml(read_text(path))


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero in nearly every other byte.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
