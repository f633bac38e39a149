"""Rows of numbers with rising stamps, added at one end and forgotten at the other."""

from collections.abc import Sequence

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints

_SPARE_ROWS = 1024  # Some seconds of an IMU, between one copy and the next.


class Series:
    """A growing buffer of stamped rows, from which the oldest can be dropped."""

    def __init__(self, columns: int) -> None:
        self.newest_ns = 0
        self._stamps_ns = np.empty(_SPARE_ROWS, np.int64)
        self._rows = np.empty((_SPARE_ROWS, columns))
        self._first = self._end = 0

    @property
    def stamps_ns(self) -> Ints:
        return self._stamps_ns[self._first : self._end]

    @property
    def rows(self) -> Floats:
        return self._rows[self._first : self._end]

    def append(self, stamp_ns: int, row: Sequence[float]) -> None:
        if self._end == len(self._stamps_ns):
            self._make_room()
        self._stamps_ns[self._end] = self.newest_ns = stamp_ns
        self._rows[self._end] = row
        self._end += 1

    def forget_before(self, stamp_ns: int) -> None:
        """Drops the rows before the last one that is at or before `stamp_ns`."""
        self._first += max(int(np.searchsorted(self.stamps_ns, stamp_ns, "right")) - 1, 0)

    def restamp(self, by_ns: int) -> None:
        """Adds `by_ns` to every stamp."""
        if self.newest_ns:
            self.stamps_ns[:] += by_ns
            self.newest_ns += by_ns

    def _make_room(self) -> None:
        spare = len(self.stamps_ns) + _SPARE_ROWS
        self._stamps_ns = np.concatenate([self.stamps_ns, np.empty(spare, np.int64)])
        self._rows = np.concatenate([self.rows, np.empty((spare, self._rows.shape[1]))])
        self._first, self._end = 0, self._end - self._first
