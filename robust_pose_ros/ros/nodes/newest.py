"""A worker that always takes the newest job."""

import threading
from collections.abc import Callable


class NewestFirst:
    """Keeps slow work off the executor, so that priors and diagnostics flow during a search."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: Callable[[], None] | None = None
        self._closed = self.is_busy = False
        self._thread = threading.Thread(target=self._work, name="localize", daemon=True)
        self._thread.start()

    def offer(self, job: Callable[[], None]) -> bool:
        """True if it took the place of one that had not begun."""
        with self._changed:
            displaced, self._waiting = self._waiting is not None, job
            self._changed.notify()
        return displaced

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                job, self._waiting = self._waiting, None
            if self._closed or job is None:
                return
            self.is_busy = True
            job()
            self.is_busy = False
