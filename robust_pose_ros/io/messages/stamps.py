"""Keeps one topic's stamps rising."""

from enum import Enum

# A stamp further back than this may be a new start, and not merely out of order.
_RESTART_NS = 1_000_000_000
# A stamp is doubted if it leaps this far ahead, and ten usual intervals too.
_LEAP_NS = 2_000_000_000
_FIRST_INTERVAL_NS = 10_000_000_000  # Assumed until there are two stamps.


class StampOrder(Enum):
    ACCEPT = "accept"
    DROP = "drop"
    RESTART = "restart"  # The clock went back: forget the flight so far, then use this message.


class StampGuard:
    """Checks one topic's stamps. A jump is believed only once the next stamp follows it."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.dropped = 0
        self.problem = ""  # The latest, naming the topic.
        self.reset()

    def reset(self) -> None:
        self._last_ns: int | None = None
        self._interval_ns = _FIRST_INTERVAL_NS
        self._arrival_ns: int | None = None
        self._doubted_ns: int | None = None

    def check(self, stamp_ns: int, arrival_ns: int | None = None) -> StampOrder:
        """How the stamp follows the last. `arrival_ns` tells a real gap from a wild stamp."""
        if stamp_ns <= 0:
            return self._drop("has no stamp (it is 0)" if stamp_ns == 0 else "has a negative stamp")
        if self._last_ns is None:
            return self._accept(stamp_ns, arrival_ns, StampOrder.ACCEPT)
        step_ns = stamp_ns - self._last_ns
        if step_ns == 0:
            return self._drop("repeats the last stamp")
        if -_RESTART_NS <= step_ns < 0:
            return self._drop(f"is stamped {-step_ns * 1e-9:.3f} s before the last")
        if step_ns > 0 and not self._leaps(step_ns, arrival_ns):
            self._interval_ns = step_ns
            return self._accept(stamp_ns, arrival_ns, StampOrder.ACCEPT)
        doubted_ns, self._doubted_ns = self._doubted_ns, stamp_ns
        if doubted_ns is None or stamp_ns <= doubted_ns or (doubted_ns < self._last_ns < stamp_ns):
            return self._drop(f"is stamped {step_ns * 1e-9:+.3f} s from the last")
        self._interval_ns = stamp_ns - doubted_ns
        if step_ns > 0:
            return self._accept(stamp_ns, arrival_ns, StampOrder.ACCEPT)
        self.problem = f"{self.topic}: the clock went back {-step_ns * 1e-9:.1f} s"
        return self._accept(stamp_ns, arrival_ns, StampOrder.RESTART)

    def _leaps(self, step_ns: int, arrival_ns: int | None) -> bool:
        waited_ns = 0
        if arrival_ns is not None and self._arrival_ns is not None:
            waited_ns = arrival_ns - self._arrival_ns
        return step_ns > max(_LEAP_NS + 2 * waited_ns, 10 * self._interval_ns)

    def _accept(self, stamp_ns: int, arrival_ns: int | None, verdict: StampOrder) -> StampOrder:
        self._last_ns, self._arrival_ns, self._doubted_ns = stamp_ns, arrival_ns, None
        return verdict

    def _drop(self, cause: str) -> StampOrder:
        self.dropped += 1
        self.problem = f"{self.topic}: dropped a message that {cause}"
        return StampOrder.DROP
