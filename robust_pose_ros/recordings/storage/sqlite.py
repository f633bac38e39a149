"""rosbag2's sqlite3 files, of every schema version."""

import sqlite3
from contextlib import closing
from pathlib import Path

from robust_pose_ros.files import limits
from robust_pose_ros.recordings.storage.blocks import BLOCK_BYTES, Block, Channel, Record, text_of

MAGIC = b"SQLite format 3\0"
_MOST_ROWS = 2000
_TOPICS = "SELECT id, name, type, serialization_format FROM topics"
_MESSAGES = """
    SELECT id, topic_id, timestamp, CASE WHEN length(data) <= ? THEN data END
    FROM messages WHERE id >= ? ORDER BY id
"""


class SqliteStorage:
    start = 0

    def __init__(self, path: Path, recover_journal: bool = False) -> None:
        """Recovering a journal writes to the file, so it is only for a copy."""
        self.path = path
        self._address = path.resolve().as_uri() + ("" if recover_journal else "?immutable=1")

    def read(self, place: int) -> Block:
        block, size = Block(), 0
        try:
            with closing(sqlite3.connect(self._address, uri=True)) as database:
                database.text_factory = text_of
                # Lets SQLite open a file that is shorter than its header says.
                database.execute("PRAGMA writable_schema = ON")
                channels = {
                    topic_id: Channel.named(*map(str, names))
                    for topic_id, *names in database.execute(_TOPICS)
                }
                rows = database.execute(_MESSAGES, (limits.BAG_RECORD_BYTES, place))
                for count, (row_id, topic_id, log_ns, data) in enumerate(rows):
                    if not isinstance(row_id, int) or row_id < place + count:
                        raise sqlite3.DatabaseError("its rows are out of order")
                    if size >= BLOCK_BYTES or count >= _MOST_ROWS:
                        block.next = row_id
                        break
                    if topic_id in channels and isinstance(log_ns, int) and isinstance(data, bytes):
                        block.records.append(Record(log_ns, channels[topic_id], data))
                        size += len(data)
                    else:
                        block.damage = "is damaged (a row is no message, or is over the size limit)"
        except (sqlite3.Error, UnicodeDecodeError) as error:
            block.damage = f"is cut off or damaged ({error})"
        return block
