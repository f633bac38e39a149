"""rosbag2's sqlite3 files, of every schema version."""

import sqlite3
from contextlib import closing
from pathlib import Path

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.recordings.storage.blocks import (
    BLOCK_BYTES,
    CUT_OFF,
    Block,
    Channel,
    Record,
    text_of,
)
from robust_pose_ros.io.recordings.storage.sqlite_pages import Pages

MAGIC = b"SQLite format 3\0"
_MOST_ROWS = 2000
_FIRST_PAGE = -2  # Page 1 holds the schema.
_ERRORS = (sqlite3.Error, UnicodeDecodeError)
_TOPICS = "SELECT id, name, type, serialization_format FROM topics"
_MESSAGES = """
    SELECT id, topic_id, timestamp, CASE WHEN length(data) <= ? THEN data END
    FROM messages WHERE id >= ? ORDER BY id
"""


class SqliteStorage:
    """Reads a sqlite3 bag through SQLite, and salvages a damaged one from its pages.

    A place is a row id; or, once SQLite can go no further, minus the number of a page.
    """

    def __init__(self, path: Path, recover_journal: bool = False) -> None:
        """Opens the file. `recover_journal` writes to it, so it is only for a copy."""
        self.path = path
        self._address = path.resolve().as_uri() + ("" if recover_journal else "?immutable=1")
        try:
            with closing(self._connect()) as database:
                topics = database.execute(_TOPICS).fetchall()
        except _ERRORS as error:
            raise InputError(f"is damaged, or is a database but not a bag: {error}") from None
        self._channels = {topic_id: Channel.named(*map(str, names)) for topic_id, *names in topics}
        with path.open("rb") as stream:
            self._damage = CUT_OFF if Pages(stream).cut_off else ""
        self.start = _FIRST_PAGE if self._damage else 0
        self._unread_id = 0  # The first row that SQLite could not give.

    def read(self, place: int) -> Block:
        return self._queried(place) if place >= 0 else self._salvaged(-place)

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._address, uri=True)
        database.text_factory = text_of
        # Lets SQLite open a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        return database

    def _queried(self, row_id: int) -> Block:
        block, size = Block(), 0
        try:
            with closing(self._connect()) as database:
                rows = database.execute(_MESSAGES, (limits.BAG_RECORD_BYTES, row_id))
                for count, (found_id, topic_id, log_ns, data) in enumerate(rows):
                    if not isinstance(found_id, int) or not row_id <= found_id < 2**62:
                        raise sqlite3.DatabaseError("its rows are out of order")
                    if size >= BLOCK_BYTES or count >= _MOST_ROWS:
                        block.next = found_id
                        break
                    row_id = found_id + 1
                    if (
                        topic_id in self._channels
                        and isinstance(log_ns, int)
                        and isinstance(data, bytes)
                    ):
                        block.records.append(Record(log_ns, self._channels[topic_id], data))
                        size += len(data)
                    else:
                        block.damage = "is damaged (a row is no message, or is over the size limit)"
        except _ERRORS as error:
            self._damage, self._unread_id, block.next = f"is damaged ({error})", row_id, _FIRST_PAGE
        return block

    def _salvaged(self, first_page: int) -> Block:
        block, size = Block(damage=self._damage), 0
        with self.path.open("rb") as stream:
            pages = Pages(stream)
            for number in range(first_page, pages.count + 1):
                if size >= BLOCK_BYTES:
                    block.next = -number
                    break
                for row_id, topic_id, log_ns, data in pages.rows_on(number):
                    if row_id >= self._unread_id and topic_id in self._channels:
                        block.records.append(Record(log_ns, self._channels[topic_id], data))
                        size += len(data)
        return block
