"""What every container gives: a run of still-encoded messages, and where the next run starts."""

import os
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple, Protocol, TypeAlias

from robust_pose_ros.io.files import limits

Data: TypeAlias = bytes | memoryview

BLOCK_BYTES = limits.MIB  # A run ends with the message or chunk that passes this.
CUT_OFF = "is cut off"


class Channel(NamedTuple):
    """A topic, with its message type and its serialization format."""

    topic: str
    type: str  # As in ROS 2: sensor_msgs/msg/Imu.
    encoding: str  # "cdr", "ros1", or another that cannot be read.

    @classmethod
    def named(cls, topic: str, type_name: str, encoding: str) -> "Channel":
        is_ros1_name = type_name.count("/") == 1
        return cls(topic, type_name.replace("/", "/msg/") if is_ros1_name else type_name, encoding)


class Record(NamedTuple):
    """One message, still serialized."""

    log_ns: int
    channel: Channel
    data: Data


@dataclass
class Block:
    """Consecutive records, the place of the next block, and any damage that was met."""

    records: list[Record] = field(default_factory=list)
    next: int | None = None
    damage: str = ""  # Completes "the file ...". What came before the damage is in `records`.


class Storage(Protocol):
    """One file of a bag, read a block at a time."""

    start: int

    def read(self, place: int) -> Block:
        """The block at `place`: `start`, or an earlier block's `next`. Read first in order."""


def read_up_to(stream: BinaryIO, size: int) -> memoryview:
    """The next `size` bytes, or fewer at the file's end, so that a false size takes no memory."""
    size = max(min(size, os.fstat(stream.fileno()).st_size - stream.tell()), 0)
    limits.require_within(size, limits.BAG_RECORD_BYTES, "bytes in one record")
    return memoryview(stream.read(size))


def text_of(data: Data) -> str:
    return bytes(data).decode(errors="replace")
