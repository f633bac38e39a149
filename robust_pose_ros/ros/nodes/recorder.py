"""Writes a node's journal on a thread of its own, so that a slow disk holds up no pose."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

from robust_pose_ros.config import Config
from robust_pose_ros.core.version import __version__
from robust_pose_ros.io.files.naming import naming
from robust_pose_ros.io.messages.outgoing import Health
from robust_pose_ros.pipeline.journal import MAGIC, SUFFIX, Entry, encoded
from robust_pose_ros.ros.telemetry.problems import health

_MOST_UNWRITTEN_BYTES = 200_000_000  # Ten seconds of a lidar, for a memory card that stalls.
_WRITE_EVERY_S = 0.1  # Waking for each entry would take the interpreter from the IMU's sample.


class Recorder:
    """One journal file. It can be replayed only from its start, so any trouble ends it for good."""

    def __init__(self, config: Config, kind: str, node: str) -> None:
        began = time.strftime("%Y%m%d-%H%M%S", time.gmtime())
        name = f"{node.strip('/').replace('/', '.')}-{began}-{os.getpid()}{SUFFIX}"
        self.path = Path(config.record.folder).expanduser() / name
        with naming(self.path.parent):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("xb")
        self._most_bytes = config.record.max_mb * 1e6
        self._unwritten: SimpleQueue[bytes] = SimpleQueue()
        self._unwritten.put(MAGIC)
        self._taken_bytes, self._written_bytes = len(MAGIC), 0
        self._ended = ""  # Why, if it has.
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write, name="journal", daemon=True)
        self._thread.start()
        self.add(Entry("open", (__version__, kind, node, config)))

    def add(self, entry: Entry) -> None:
        if self._ended:
            return
        data = encoded(entry)
        if self._taken_bytes + len(data) > self._most_bytes:
            self._ended = "it has reached record.max_mb"
        elif self._taken_bytes - self._written_bytes > _MOST_UNWRITTEN_BYTES:
            self._ended = "the disk is too slow"
        else:
            self._taken_bytes += len(data)
            self._unwritten.put(data)

    def health(self) -> Health:
        problems = {"journal_ended": f"{self.path}: {self._ended}"} if self._ended else {}
        values: dict[str, float | str] = {"file": str(self.path), "MB": self._written_bytes / 1e6}
        return health("journal", problems, "recording", values)

    def close(self) -> None:
        """Writes what is left."""
        self._closing.set()
        self._thread.join()
        with suppress(OSError):
            self._file.close()

    def _write(self) -> None:
        try:
            while True:
                is_last = self._closing.wait(_WRITE_EVERY_S)
                parts = [self._unwritten.get() for _ in range(self._unwritten.qsize())]
                self._written_bytes += self._file.write(b"".join(parts))
                self._file.flush()
                if is_last:
                    return
        except OSError as error:
            self._ended = f"it cannot be written: {error.strerror or error}"
