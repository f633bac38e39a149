"""The fuser's waiting work, in the order of its stamps.

A late fix makes the fuser do every later one again, and a lidar's is always late. So while the IMU
carries the pose, the quicker inputs wait for the slowest.
"""

from collections import deque
from typing import Generic, TypeVar

Work = TypeVar("Work")

_LONGEST_WAIT_NS = 250_000_000  # An IMU drifts by millimetres in this time.
_REMEMBERED = 30  # About half a second of inputs.


class Agenda(Generic[Work]):
    """Each source's own work stays in the order that it came. `now_ns` is the IMU's newest stamp,
    or None where nothing should wait."""

    def __init__(self) -> None:
        self._queues: dict[str, deque[tuple[int, Work]]] = {}
        self._delays_ns: deque[int] = deque([0], maxlen=_REMEMBERED)

    def add(self, source: str, stamp_ns: int, work: Work, arrival_ns: int) -> None:
        self._queues.setdefault(source, deque()).append((stamp_ns, work))
        delay_ns = arrival_ns - stamp_ns
        self._delays_ns.append(delay_ns if 0 < delay_ns < _LONGEST_WAIT_NS else 0)

    def count_due(self, now_ns: int | None) -> int:
        return sum(self._is_due(ns, now_ns) for queue in self._queues.values() for ns, _ in queue)

    def take(self, now_ns: int | None) -> tuple[str, Work] | None:
        """The oldest that need wait no longer, with its source."""
        firsts = [(queue[0][0], source) for source, queue in self._queues.items() if queue]
        if not (due := [each for each in firsts if self._is_due(each[0], now_ns)]):
            return None
        _, source = min(due)
        return source, self._queues[source].popleft()[1]

    def _is_due(self, stamp_ns: int, now_ns: int | None) -> bool:
        """One that is ahead of the IMU waits for it, unless it is on another clock."""
        return now_ns is None or not -_LONGEST_WAIT_NS < now_ns - stamp_ns < max(self._delays_ns)
