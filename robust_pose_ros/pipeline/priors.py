"""Keeps the backend's recent priors, so that a sample gets the one from its own time."""

from collections import deque
from dataclasses import replace

from robust_pose_ros.core.records import Estimate

KEPT = 50  # A second of them.
_STALE_NS = 2_000_000_000  # By then, constant velocity says nothing of a quadrotor.


class PriorBuffer:
    """The last second's priors. One with a stamp of zero is an initial pose, for any time."""

    def __init__(self) -> None:
        self._recent: deque[Estimate] = deque(maxlen=KEPT)

    def add(self, prior: Estimate) -> None:
        while self._recent and self._recent[-1].stamp_ns >= prior.stamp_ns:  # They are outdated.
            self._recent.pop()
        self._recent.append(prior)

    def at(self, stamp_ns: int) -> Estimate | None:
        """The nearest prior, carried to that stamp, unless it is stale."""
        nearest = min(self._recent, key=lambda each: abs(each.stamp_ns - stamp_ns), default=None)
        if nearest is None or (nearest.stamp_ns and abs(nearest.stamp_ns - stamp_ns) >= _STALE_NS):
            return None
        if nearest.stamp_ns and nearest.known_axes.all():
            return nearest.at(stamp_ns)
        return replace(nearest, stamp_ns=stamp_ns)  # Time adds little to so rough a guess.
