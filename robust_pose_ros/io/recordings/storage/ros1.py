"""ROS 1 bags, format 2.0, indexed or still `.active`."""

from io import BytesIO
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from rosbags.rosbag1.reader import Header, ReaderError, RecordType, read_bytes, read_uint32

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.recordings.storage.blocks import (
    BLOCK_BYTES,
    CUT_OFF,
    Block,
    Channel,
    Data,
    Record,
    read_up_to,
    text_of,
)
from robust_pose_ros.io.recordings.storage.unpacking import unpack

MAGIC = b"#ROSBAG V2.0\n"


class Ros1Storage:
    """Reads a ROS 1 bag in order, with no need of its index. A place is a byte offset."""

    start = len(MAGIC)

    def __init__(self, path: Path) -> None:
        self.path = path
        self._channels: dict[int, Channel] = {}
        self._index_place = 0  # Where the messages end; 0 in a bag that was never closed.

    def read(self, place: int) -> Block:
        block = Block()
        with self.path.open("rb") as file:
            file.seek(place)
            stream: Any = SimpleNamespace(read=lambda size: read_up_to(file, size).obj)
            while file.tell() < place + BLOCK_BYTES and not block.damage:
                if 0 < self._index_place <= file.tell():
                    return block
                try:
                    header, length = _header(stream), read_uint32(stream)
                    body = read_up_to(file, length)
                except (InputError, ReaderError):
                    return Block(block.records, None, CUT_OFF)
                try:
                    if len(body) == length or header.get_uint8("op") == RecordType.CHUNK:
                        self._take(header, body, block.records)
                except (InputError, ReaderError, KeyError, UnicodeDecodeError) as error:
                    block.damage = f"is damaged ({error})"
                if len(body) < length or not header:
                    return Block(block.records, None, CUT_OFF)
            block.next = file.tell()
        return block

    def _take(self, header: Header, body: Data, records: list[Record]) -> None:
        kind = header.get_uint8("op")
        if kind == RecordType.MSGDATA:
            if channel := self._channels.get(header.get_uint32("conn")):
                records.append(Record(header.get_time("time"), channel, body))
        elif kind == RecordType.CONNECTION:
            details = Header.read(BytesIO(len(body).to_bytes(4, "little") + body))
            names = text_of(header["topic"]), text_of(details["type"])
            self._channels[header.get_uint32("conn")] = Channel.named(*names, "ros1")
        elif kind == RecordType.BAGHEADER:
            self._index_place = header.get_uint64("index_pos")
        elif kind == RecordType.CHUNK:
            data = unpack(body, text_of(header["compression"]), header.get_uint32("size"))
            chunk = BytesIO(data)
            while chunk.tell() < len(data):
                inner, inner_body = _header(chunk), read_bytes(chunk, read_uint32(chunk))
                if inner.get_uint8("op") in (RecordType.MSGDATA, RecordType.CONNECTION):
                    self._take(inner, inner_body, records)


def _header(stream: Any) -> Header:
    """The next record's header. One with a garbled field name is given no known kind."""
    try:
        return Header.read(stream)
    except UnicodeDecodeError:
        return Header(op=b"\0")
