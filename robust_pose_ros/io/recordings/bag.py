"""A ROS 1 or ROS 2 bag, whole or split, streamed in the order that a player would give it."""

import heapq
import tempfile
import weakref
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from robust_pose_ros.core.drafts import draft_in
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.naming import naming
from robust_pose_ros.io.messages.foreign import FOREIGN, read_foreign
from robust_pose_ros.io.recordings.recording import (
    KNOWN_TYPES,
    TF_TYPES,
    Arrival,
    RecordedTopic,
    Recording,
    is_static_tf,
)
from robust_pose_ros.io.recordings.storage.blocks import Record, Storage
from robust_pose_ros.io.recordings.storage.folder import files_of, open_storage
from robust_pose_ros.io.recordings.storage.unpacking import ZSTD_MAGIC, unpack

_OPENING_TF = 500
_OPENING_STATIC_TF = 5000


class _BlockIndex(NamedTuple):
    """The place of one block in its file, with its first time and its topics."""

    first_ns: int
    storage: Storage
    place: int
    topics: frozenset[str]


class Bag(Recording):
    """A bag, indexed by reading it through once. The index takes a few bytes a megabyte."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._entries: list[_BlockIndex] = []
        self._topic_sets: dict[frozenset[str], frozenset[str]] = {}
        with naming(path):
            files = files_of(path, self.warn)
            for file in files:
                try:
                    self._scan(file, open_storage(file, self._scratch_path, self.warn))
                except InputError as error:
                    if len(files) == 1:
                        raise
                    self.warn(f"{error}; left out")
            if not self.topics:
                causes = [each.removeprefix(f"{path}: ") for each in self.warnings[:1]]
                raise InputError(": ".join(["holds no messages", *causes]))
        self._entries.sort(key=lambda entry: entry.first_ns)

    def messages(self, topics: Collection[str]) -> Iterator[Arrival]:
        wanted = frozenset(topics)
        waiting: list[tuple[int, int, int, Record]] = []
        for number, entry in enumerate(self._entries):
            if wanted.isdisjoint(entry.topics):
                continue
            while waiting and waiting[0][0] <= entry.first_ns:
                yield from self._decoded(heapq.heappop(waiting)[-1])
            with naming(self.path):
                records = entry.storage.read(entry.place).records
            for index, record in enumerate(records):
                if record.channel.topic in wanted:
                    heapq.heappush(waiting, (record.log_ns, number, index, record))
        while waiting:
            yield from self._decoded(heapq.heappop(waiting)[-1])

    def _scan(self, file: Path, storage: Storage) -> None:
        place: int | None = storage.start
        while place is not None:
            block = storage.read(place)
            if block.damage:
                self.warn(f"{file}: {block.damage}; only what is whole is read")
            for record in block.records:
                self._count(record)
            if block.records:
                topics = frozenset(record.channel.topic for record in block.records)
                topics = self._topic_sets.setdefault(topics, topics)
                first_ns = min(record.log_ns for record in block.records)
                self._entries.append(_BlockIndex(first_ns, storage, place, topics))
            place = block.next

    def _count(self, record: Record) -> None:
        name, type_name, _ = record.channel
        topic = self.topics.get(name) or self.topics.setdefault(
            name, RecordedTopic(name, type_name)
        )
        topic.count += 1
        kept = 1
        if topic.type in TF_TYPES:
            kept = _OPENING_STATIC_TF if is_static_tf(name) else _OPENING_TF
        if len(topic.opening) < kept and topic.read_as in KNOWN_TYPES:
            copy = record._replace(data=bytes(record.data))  # So as not to keep its whole chunk.
            topic.opening += [arrival.message for arrival in self._decoded(copy)]

    def _decoded(self, record: Record) -> list[Arrival]:
        """A list of the record's message; empty, with a warning, if it cannot be decoded."""
        topic, type_name, encoding = record.channel
        try:
            if type_name != self.topics[topic].type:
                raise InputError(f"some are {type_name} and not {self.topics[topic].type}")
            return [Arrival(topic, record.log_ns, _deserialize(record))]
        except (InputError, SerdeError, IndexError, OverflowError) as error:
            cause = (
                error if isinstance(error, InputError) else f"not a valid {encoding} {type_name}"
            )
            self.warn(f"{self.path}: {topic} has messages that cannot be read: {cause}")
            return []

    def _scratch_path(self) -> Path:
        """A path for an unpacked copy, which is removed with this object."""
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        folder = stack.enter_context(draft_in(Path(tempfile.gettempdir())))
        folder.mkdir(mode=0o700)
        return folder / "bag"


def _deserialize(record: Record) -> Any:
    _, type_name, encoding = record.channel
    type_name = TF_TYPES[0] if type_name in TF_TYPES else type_name
    if encoding == "ros1":
        if type_name in FOREIGN:
            return read_foreign(type_name, record.data, is_cdr=False)
        return _ros1_types().deserialize_ros1(record.data, type_name)
    if encoding != "cdr":
        raise InputError(f"they are encoded as {encoding!r}, not as ROS encodes them")
    data = unpack(record.data, "zstd") if record.data[:4] == ZSTD_MAGIC else record.data
    if type_name in FOREIGN:
        return read_foreign(type_name, data)
    return ros2_types().deserialize_cdr(data, type_name)


@cache
def ros2_types() -> Typestore:
    """The ROS 2 message types. Ours are alike in every release, so a bag's own go unused."""
    return get_typestore(Stores.ROS2_JAZZY)


@cache
def _ros1_types() -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_TYPES[0]))
    return store
