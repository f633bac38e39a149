"""Limits how often something happens, by stamps and not by a clock."""


class Throttle:
    """Lets stamps through at no more than a rate, and starts again if they go back."""

    def __init__(self) -> None:
        self._last_ns = 0

    def passes(self, stamp_ns: int, rate_hz: float) -> bool:
        # With some slack, or jitter would make every other wait one sample longer.
        if 0 <= stamp_ns - self._last_ns < 0.9e9 / rate_hz:
            return False
        self._last_ns = stamp_ns
        return True
