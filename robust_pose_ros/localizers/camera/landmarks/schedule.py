"""When a lost camera searches the map. Off the map, CPU is what it is short of."""

from collections.abc import Callable

# By the searches in vain so far. After a loss the map is most likely still in view, and after some
# seconds it most likely is not.
_PAUSES_NS = {0: 0, 8: 240_000_000, 24: 440_000_000}
# Where odometry shows no map ahead. A kidnapped camera waits no more than this.
_LONG_PAUSE_NS = 700_000_000


class Schedule:
    def __init__(self) -> None:
        self._misses = self._missed_ns = 0

    def found(self) -> None:
        self._misses = 0

    def missed(self, stamp_ns: int) -> None:
        self._misses, self._missed_ns = self._misses + 1, stamp_ns

    def is_due(self, stamp_ns: int, may_be_in_view: Callable[[], bool]) -> bool:
        waited_ns = stamp_ns - self._missed_ns
        if not (self._misses and 0 < waited_ns < _LONG_PAUSE_NS):
            return True
        pause_ns = max(each for misses, each in _PAUSES_NS.items() if misses <= self._misses)
        return waited_ns >= pause_ns and may_be_in_view()
