"""Keeps the fuser's recent priors, so that a sample gets the one from its own time."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from robust_pose_ros.core.records import Estimate
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.poses import decode_estimate

KEPT = 50  # A second of them.
_STALE_NS = 2_000_000_000


class Priors:
    def __init__(self) -> None:
        self._recent: deque[tuple[int, Any]] = deque(maxlen=KEPT)  # Stamps, and messages.
        self._initial: Estimate | None = None
        self.unread: Callable[[], list[Any]] = list  # Fetches them only once one is needed.

    def add(self, message: Any) -> None:
        """Few are ever asked for, so each waits as it came. A stamp of zero is an initial pose."""
        if stamp_ns := stamp_of(message):
            self._recent.append((stamp_ns, message))
        else:
            self._initial = _decoded(message) or self._initial

    def start_from(self, initial: Estimate) -> None:
        """It holds until there is a fix."""
        self.forget()
        self._initial = initial

    def forget(self) -> None:
        self._read()
        self._recent.clear()

    def found(self) -> None:
        self._read()
        self._initial = None

    def at(self, stamp_ns: int) -> Estimate | None:
        self._read()
        recent = list(self._recent)[::-1]
        at_ns, message = min(recent, key=lambda each: abs(each[0] - stamp_ns), default=(0, None))
        nearest = _decoded(message) if message and abs(at_ns - stamp_ns) < _STALE_NS else None
        initial = self._initial
        if initial and not (nearest and nearest.known_axes[:2].all()):
            return replace(initial, stamp_ns=stamp_ns)
        if nearest and not nearest.known_axes.all():
            return replace(nearest, stamp_ns=stamp_ns)  # Time adds little to so rough a guess.
        return nearest.at(stamp_ns) if nearest else None

    def _read(self) -> None:
        for message in self.unread():
            self.add(message)


def _decoded(message: Any) -> Estimate | None:
    try:
        return decode_estimate(message)
    except SampleError:  # A localizer can do without.
        return None
