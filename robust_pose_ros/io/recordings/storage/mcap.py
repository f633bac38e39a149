"""MCAP files, of any profile, chunked or not."""

import struct
import zlib
from pathlib import Path
from typing import Any

from mcap import records as parsers
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.recordings.storage.blocks import (
    BLOCK_BYTES,
    CUT_OFF,
    Block,
    Channel,
    Record,
    read_up_to,
    text_of,
)
from robust_pose_ros.io.recordings.storage.unpacking import unpack

MAGIC = b"\x89MCAP0\r\n"
_PREFIX = struct.Struct("<BQ")  # Of every record: its kind and length.
_SMALL = (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE)


class _Body(ReadDataStream):
    """A record's bytes as a stream for `mcap`'s parsers. It copies nothing, and may end early."""

    def __init__(self, body: memoryview) -> None:
        self._body, self._count = body, 0

    def read(self, length: int) -> Any:
        piece = self._body[self._count : self._count + max(length, 0)]
        self._count += len(piece)
        return piece


class _Description(_Body):
    """A schema's or a channel's bytes, read leniently so that one bad byte loses no messages."""

    def read4(self) -> int:
        """A length, limited to the bytes that are left."""
        return min(int.from_bytes(self.read(4), "little"), len(self._body) - self._count)

    def read_prefixed_string(self) -> str:
        return text_of(self.read(self.read4()))


class McapStorage:
    """Reads an MCAP file in order, with no need of its index. A place is a byte offset."""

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
                if kind in (Opcode.DATA_END, Opcode.FOOTER):
                    return block
                try:
                    if kind == Opcode.CHUNK or (kind in _SMALL and end <= size):
                        self._take(kind, read_up_to(stream, length), block.records)
                except InputError as error:
                    block.damage = f"is damaged ({error})"
                except (struct.error, UnicodeDecodeError):
                    block.damage = "is damaged (a record is malformed)"
                if kind == 0 or end > size:
                    return Block(block.records, None, CUT_OFF)
                stream.seek(end)
                if kind == Opcode.CHUNK:
                    break
            block.next = stream.tell()
        return block

    def _take(self, kind: int, body: memoryview, records: list[Record]) -> None:
        if kind == Opcode.MESSAGE:
            message = parsers.Message.read(_Body(body), len(body))
            if channel := self._channels.get(message.channel_id):
                records.append(Record(message.log_time, channel, message.data))
        elif kind == Opcode.SCHEMA:
            schema = parsers.Schema.read(_Description(body))
            self._types[schema.id] = schema.name
        elif kind == Opcode.CHANNEL:
            found = parsers.Channel.read(_Description(body))
            type_name = self._types.get(found.schema_id, "")
            self._channels[found.id] = Channel.named(found.topic, type_name, found.message_encoding)
        elif kind == Opcode.CHUNK:
            self._take_chunk(parsers.Chunk.read(_Body(body)), records)

    def _take_chunk(self, chunk: parsers.Chunk, records: list[Record]) -> None:
        size, checksum = chunk.uncompressed_size, chunk.uncompressed_crc
        data = unpack(chunk.data, chunk.compression, size)
        if checksum and len(data) == size and zlib.crc32(data) != checksum:
            raise InputError("a chunk fails its checksum")
        at = 0
        while at < size:
            kind, length = _PREFIX.unpack_from(data, at)
            start, at = at + _PREFIX.size, at + _PREFIX.size + length
            if at > len(data) or kind in (0, Opcode.CHUNK):
                raise InputError("a chunk ends early")
            self._take(kind, data[start:at], records)
