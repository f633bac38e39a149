"""Keeps the fuser's recent priors, so that a sample gets the one from its own time."""

from collections import deque
from dataclasses import replace

from robust_pose_ros.records import Estimate

_STALE_NS = 2_000_000_000


class Priors:
    def __init__(self) -> None:
        self._recent: deque[Estimate] = deque(maxlen=50)
        self._initial: Estimate | None = None

    def add(self, prior: Estimate) -> None:
        """One with a stamp of zero is an initial pose, which holds until there is a fix."""
        if prior.stamp_ns:
            self._recent.append(prior)
        else:
            self._initial = prior

    def forget(self) -> None:
        self._recent.clear()

    def found(self) -> None:
        self._initial = None

    def at(self, stamp_ns: int) -> Estimate | None:
        fresh = [each for each in list(self._recent) if abs(each.stamp_ns - stamp_ns) < _STALE_NS]
        nearest = min(reversed(fresh), key=lambda each: abs(each.stamp_ns - stamp_ns), default=None)
        initial = self._initial
        if initial and not (nearest and nearest.known_axes[:2].all()):
            return replace(initial, stamp_ns=stamp_ns)
        if nearest and not nearest.known_axes.all():
            return replace(nearest, stamp_ns=stamp_ns)  # Time adds little to so rough a guess.
        return nearest.at(stamp_ns) if nearest else None
