"""Gives each picture the depth image, or the second camera's picture, of the same moment."""

from collections import deque
from typing import Generic, TypeVar

First = TypeVar("First")
Second = TypeVar("Second")

_APART_NS = 20_000_000  # Colour and depth that are not in step differ by half a frame at most.
_SILENCE_NS = 500_000_000  # After this, no picture waits for a partner.


class Synchronizer(Generic[First, Second]):
    """Pairs pictures with partners, in either order of arrival. One with none goes on alone."""

    def __init__(self) -> None:
        self._waiting: tuple[int, First] | None = None
        self._partners: deque[tuple[int, Second]] = deque(maxlen=4)

    def add_picture(self, stamp_ns: int, picture: First) -> list[tuple[First, Second | None]]:
        ready = self.flush()
        self._waiting = stamp_ns, picture
        return ready + self._settled()

    def add_partner(self, stamp_ns: int, partner: Second) -> list[tuple[First, Second | None]]:
        self._partners.append((stamp_ns, partner))
        return self._settled()

    def flush(self) -> list[tuple[First, Second | None]]:
        waiting, self._waiting = self._waiting, None
        return [(waiting[1], None)] if waiting else []

    def _settled(self) -> list[tuple[First, Second | None]]:
        if not (self._waiting and self._partners):
            return self.flush()
        stamp_ns, picture = self._waiting
        nearest_ns, partner = min(self._partners, key=lambda each: abs(each[0] - stamp_ns))
        if abs(nearest_ns - stamp_ns) <= _APART_NS:
            self._waiting = None
            return [(picture, partner)]
        return [] if 0 < stamp_ns - self._partners[-1][0] < _SILENCE_NS else self.flush()
