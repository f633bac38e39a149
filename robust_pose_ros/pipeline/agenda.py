"""The backend's waiting fixes and odometry, in the order of their stamps.

A late fix makes the filter do every later one again, and a lidar's is always late. So while the IMU
carries the pose, the quicker inputs wait for the slowest.
"""

from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")

LONGEST_WAIT_NS = 250_000_000  # An IMU drifts by millimetres in this time.
_REMEMBERED = 120  # Some two seconds of inputs. Only a few of a lidar's are as late as its latest.


class Agenda(Generic[Item]):
    """A queue for each source's fixes and one for its odometry, merged by stamp.

    `now_ns` is the IMU's newest stamp, or None where nothing should wait.
    """

    def __init__(self) -> None:
        self._queues: dict[tuple[str, bool], deque[tuple[int, Item]]] = {}
        self._delays_ns: deque[int] = deque([0], maxlen=_REMEMBERED)
        self._wait_ns = 0  # The longest of those.

    def add(
        self, source: str, stamp_ns: int, item: Item, now_ns: int | None, is_odometry: bool = False
    ) -> None:
        self._queues.setdefault((source, is_odometry), deque()).append((stamp_ns, item))
        delay_ns = (now_ns or stamp_ns) - stamp_ns
        self._delays_ns.append(delay_ns if 0 < delay_ns < LONGEST_WAIT_NS else 0)
        self._wait_ns = max(self._delays_ns)

    def count_due(self, now_ns: int | None) -> int:
        return sum(self._is_due(ns, now_ns) for queue in self._queues.values() for ns, _ in queue)

    def take(self, now_ns: int | None) -> tuple[str, Item] | None:
        """The oldest item that need wait no longer, after its source."""
        firsts = [(queue[0][0], key) for key, queue in self._queues.items() if queue]
        if not (due := [each for each in firsts if self._is_due(each[0], now_ns)]):
            return None
        _, key = min(due)
        return key[0], self._queues[key].popleft()[1]

    def _is_due(self, stamp_ns: int, now_ns: int | None) -> bool:
        """Whether its wait is over. One ahead of the IMU waits too, unless on another clock."""
        return now_ns is None or not -LONGEST_WAIT_NS < now_ns - stamp_ns < self._wait_ns
