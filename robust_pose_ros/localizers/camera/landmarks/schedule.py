"""When a lost camera searches the map. Off the map, CPU is what it is short of."""

from collections.abc import Callable

_EAGER_SEARCHES = 8  # After a loss the map is most likely still in view.
# The longer is for where odometry shows no map ahead. A kidnapped camera waits no more than that.
_PAUSE_NS, _LONG_PAUSE_NS = 240_000_000, 700_000_000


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
        return (self._misses < _EAGER_SEARCHES or waited_ns >= _PAUSE_NS) and may_be_in_view()
