"""ROS 1 bags, format 2.0, indexed or still `.active`."""

import struct
from pathlib import Path
from typing import BinaryIO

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

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
_LENGTH = struct.Struct("<I")


class Ros1Storage:
    start = len(MAGIC)

    def __init__(self, path: Path) -> None:
        self.path = path
        self._channels: dict[bytes, Channel] = {}
        self._index_place = 0  # Where the messages end; 0 in a bag that was never closed.

    def read(self, place: int) -> Block:
        block = Block()
        with self.path.open("rb") as stream:
            stream.seek(place)
            while stream.tell() < place + BLOCK_BYTES and not block.damage:
                if 0 < self._index_place <= stream.tell():
                    return block
                try:
                    header = _fields(_sized(stream)[0])
                    body, whole = _sized(stream)
                except (InputError, struct.error):
                    return Block(block.records, None, CUT_OFF)
                try:
                    if whole or header.get(b"op") == _CHUNK:
                        self._take(header, body, block.records)
                except InputError as error:
                    block.damage = f"is damaged ({error})"
                except (struct.error, KeyError):
                    block.damage = "is damaged (a record lacks a field)"
                if not whole or not header:
                    return Block(block.records, None, CUT_OFF)
            block.next = stream.tell()
        return block

    def _take(self, header: dict[bytes, bytes], body: memoryview, records: list[Record]) -> None:
        kind = header[b"op"]
        if kind == _MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            if channel := self._channels.get(header[b"conn"]):
                records.append(Record(seconds * 10**9 + nanoseconds, channel, body))
        elif kind == _CONNECTION:
            topic, type_name = text_of(header[b"topic"]), text_of(_fields(body)[b"type"])
            self._channels[header[b"conn"]] = Channel.named(topic, type_name, "ros1")
        elif kind == _BAG_HEADER:
            (self._index_place,) = struct.unpack("<Q", header[b"index_pos"])
        elif kind == _CHUNK:
            (size,) = _LENGTH.unpack(header[b"size"])
            data = unpack(body, text_of(header[b"compression"]), size)
            while data:
                inner_header, data = _split(data)
                inner_body, data = _split(data)
                if (inner := _fields(inner_header))[b"op"] in (_MESSAGE, _CONNECTION):
                    self._take(inner, inner_body, records)


def _sized(stream: BinaryIO) -> tuple[memoryview, bool]:
    """A length and then that many bytes, and whether all of them were there."""
    (length,) = _LENGTH.unpack(stream.read(_LENGTH.size))
    data = read_up_to(stream, length)
    return data, len(data) == length


def _split(data: memoryview) -> tuple[memoryview, memoryview]:
    """The length-prefixed piece at the start, and the rest."""
    end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    if end > len(data):
        raise InputError("a record ends early")
    return data[_LENGTH.size : end], data[end:]


def _fields(data: memoryview) -> dict[bytes, bytes]:
    fields = {}
    while data:
        piece, data = _split(data)
        name, equals, value = bytes(piece).partition(b"=")
        if not equals:
            raise InputError("a record's header is malformed")
        fields[name] = value
    return fields
