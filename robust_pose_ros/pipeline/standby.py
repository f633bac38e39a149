"""Rests a localizer whose sensor sees what another's does, for as long as that one gives fixes."""

_MISSED_FRAMES = 1.5
_LEAST_PATIENCE_NS = 120_000_000  # The lead's fix of the last frame may still be on its way.


class Standby:
    """Tells when to rest. Two fixes of one view share their errors, so a second adds only CPU."""

    def __init__(self) -> None:
        self._fixed_ns = self._last_ns = self._period_ns = 0

    def lead_fixed(self, stamp_ns: int) -> None:
        self._fixed_ns = stamp_ns

    def rests(self, stamp_ns: int) -> bool:
        """Whether the lead has given a fix lately. Ask it of every frame."""
        if self._last_ns and (step_ns := stamp_ns - self._last_ns) > 0:
            self._period_ns = min(step_ns, 2 * self._period_ns or step_ns)  # A gap is no period.
        self._last_ns = stamp_ns
        patience_ns = max(_MISSED_FRAMES * self._period_ns, _LEAST_PATIENCE_NS)
        return bool(self._fixed_ns) and abs(stamp_ns - self._fixed_ns) <= patience_ns
