"""MCAP files, of any profile, chunked or not."""

import struct
import zlib
from pathlib import Path

from robust_pose_ros.errors import InputError
from robust_pose_ros.recordings.storage.blocks import (
    BLOCK_BYTES,
    CUT_OFF,
    Block,
    Channel,
    Record,
    read_up_to,
    text_of,
)
from robust_pose_ros.recordings.storage.unpacking import unpack

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F
_PREFIX = struct.Struct("<BQ")  # Of every record: its kind and length.
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # Channel and log time.
_CHUNK_HEAD = struct.Struct("<16xQI")  # Unpacked size and checksum.


class McapStorage:
    start = len(MAGIC)

    def __init__(self, path: Path) -> None:
        self.path = path
        self._types: dict[int, str] = {}
        self._channels: dict[int, Channel] = {}

    def read(self, place: int) -> Block:
        block = Block()
        with self.path.open("rb") as stream:
            size = stream.seek(0, 2)
            stream.seek(place)
            while stream.tell() < place + BLOCK_BYTES and not block.damage:
                kind, length = _PREFIX.unpack(stream.read(_PREFIX.size).ljust(_PREFIX.size, b"\0"))
                end = stream.tell() + length
                if kind in (_DATA_END, _FOOTER):
                    return block
                try:
                    if kind == _CHUNK or (kind in (_SCHEMA, _CHANNEL, _MESSAGE) and end <= size):
                        self._take(kind, read_up_to(stream, length), block.records)
                except InputError as error:
                    block.damage = f"is damaged ({error})"
                except struct.error:
                    block.damage = "is damaged (a record is too short)"
                if kind == 0 or end > size:
                    return Block(block.records, None, CUT_OFF)
                stream.seek(end)
                if kind == _CHUNK:
                    break
            block.next = stream.tell()
        return block

    def _take(self, kind: int, body: memoryview, records: list[Record]) -> None:
        if kind == _MESSAGE:
            channel_id, log_ns = _MESSAGE_HEAD.unpack_from(body)
            if channel := self._channels.get(channel_id):
                records.append(Record(log_ns, channel, body[_MESSAGE_HEAD.size :]))
        elif kind == _SCHEMA:
            self._types[struct.unpack_from("<H", body)[0]] = _string(body, 2)[0]
        elif kind == _CHANNEL:
            channel_id, schema_id = struct.unpack_from("<HH", body)
            topic, at = _string(body, 4)
            type_name, encoding = self._types.get(schema_id, ""), _string(body, at)[0]
            self._channels[channel_id] = Channel.named(topic, type_name, encoding)
        elif kind == _CHUNK:
            self._take_chunk(body, records)

    def _take_chunk(self, body: memoryview, records: list[Record]) -> None:
        size, checksum = _CHUNK_HEAD.unpack_from(body)
        compression, at = _string(body, _CHUNK_HEAD.size)
        (packed_size,) = struct.unpack_from("<Q", body, at)
        data = unpack(body[at + 8 : at + 8 + packed_size], compression, size)
        if checksum and len(data) == size and zlib.crc32(data) != checksum:
            raise InputError("a chunk fails its checksum")
        at = 0
        while at < size:
            kind, length = _PREFIX.unpack_from(data, at)
            start, at = at + _PREFIX.size, at + _PREFIX.size + length
            if at > len(data) or kind in (0, _CHUNK):
                raise InputError("a chunk ends early")
            self._take(kind, data[start:at], records)


def _string(body: memoryview, at: int) -> tuple[str, int]:
    """The text, and where it ends."""
    end = at + 4 + struct.unpack_from("<I", body, at)[0]
    return text_of(body[at + 4 : end]), end
