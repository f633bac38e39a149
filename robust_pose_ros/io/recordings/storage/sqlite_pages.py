"""Reads message rows straight from a damaged SQLite file's pages.

SQLite reaches rows through the inner pages of a tree, which are written late. A file that is cut
off may have lost those while its leaves are whole. See https://www.sqlite.org/fileformat2.html.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from robust_pose_ros.io.files import limits

Row = tuple[int, int, int, bytes]  # Its id, topic id, time and data.

_TABLE_LEAF = 0x0D
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # By serial type.


class Pages:
    """A SQLite file as its numbered pages."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        header = stream.read(100).ljust(100, b"\0")
        size, reserved, stated_count = struct.unpack_from(">16xH2xB7xI", header)
        self._size = 65536 if size == 1 else max(size, 512)
        self._usable = self._size - reserved
        self.count = stream.seek(0, 2) // self._size
        self.cut_off = self.count < stated_count

    def rows_on(self, number: int) -> Iterator[Row]:
        """The whole message rows that start on this page."""
        page = self._page(number)
        if page[0] != _TABLE_LEAF:
            return
        cells = min(struct.unpack_from(">H", page, 3)[0], len(page) // 4)
        for (start,) in struct.iter_unpack(">H", page[8 : 8 + 2 * cells]):
            with suppress(LookupError, ValueError, struct.error):
                size, at = _varint(page, start)
                row_id, at = _varint(page, at)
                yield row_id, *_message(self._payload(page, at, size))

    def _page(self, number: int) -> bytes:
        if not 1 <= number <= self.count:
            raise IndexError("the page is beyond the file")
        self._stream.seek((number - 1) * self._size)
        return self._stream.read(self._usable)

    def _payload(self, page: bytes, at: int, size: int) -> bytes:
        """A row's bytes: those on its leaf, and those on its chain of overflow pages."""
        most, least = self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if size <= most:
            return page[at : at + size]
        if size > min(limits.BAG_RECORD_BYTES, self.count * self._size):
            raise ValueError("the row is too large")
        local = least + (size - least) % (self._usable - 4)
        local = local if local <= most else least
        payload, link = bytearray(page[at : at + local]), page[at + local :]
        while len(payload) < size:
            link = self._page(struct.unpack_from(">I", link)[0])
            payload += link[4:]
        return bytes(payload[:size])


def _message(payload: bytes) -> tuple[int, int, bytes]:
    """A row's topic id, time and data. A row of another table raises."""
    header_end, at = _varint(payload, 0)
    types: list[int] = []
    while at < header_end and len(types) < 8:
        serial_type, at = _varint(payload, at)
        types.append(serial_type)
    _, *integer_types, data_type = types[:4]
    integers, at = [], header_end
    for serial_type in integer_types:
        start, at = at, at + _INTEGER_BYTES[serial_type]
        stored = int.from_bytes(payload[start:at], "big", signed=True)
        integers.append(stored if at > start else serial_type - 8)  # 8 and 9 stand for 0 and 1.
    topic_id, log_ns = integers
    if data_type < 12 or data_type % 2:
        raise ValueError("the data is no blob")
    return topic_id, log_ns, payload[at : at + (data_type - 12) // 2]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """SQLite's variable-length integer at `at`, and where it ends."""
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9
