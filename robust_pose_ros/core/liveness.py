"""Tells a sensor that has frozen, and sends one sample under new stamps, from one at rest.

A live sensor's samples differ, by noise if by nothing else, and its motion dies down over several
of them. So a sample is a repeat if the change from one to the next has all at once collapsed.
"""

from collections import deque
from statistics import median

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.findings import Finding

# What a lossy codec may leave of the least recent change. Real cameras never fell below a fifth.
_COLLAPSED = 1 / 25
_RECENT = 3  # Changes. The least counts, so that a hard landing is no collapse.
_NAMED_AFTER_NS = 250_000_000  # Many drivers send a sample twice now and then.


class Liveness:
    """The test of one sensor. `least_change` is below a real sensor's noise, in its values' unit.

    So one that has no noise, as in a simulator, may come to rest and repeat itself.
    """

    def __init__(self, least_change: float) -> None:
        self._least_change = least_change
        self._values: Floats = np.empty(0)
        self._changes: deque[float] = deque(maxlen=_RECENT)  # Between live samples.
        self._live_ns = self._frozen_ns = self._longest_ns = 0

    def is_repeat(self, stamp_ns: int, values: Floats, may_be_recoded: bool = False) -> bool:
        """Whether the sample, of which these are some values, only repeats the last."""
        last, self._values = self._values, values
        change = float(np.abs(values - last).mean()) if values.shape == last.shape else np.inf
        was_changing = len(self._changes) == _RECENT and median(self._changes) > self._least_change
        if was_changing and change <= _COLLAPSED * min(self._changes) * may_be_recoded:
            self._frozen_ns = stamp_ns - self._live_ns
            self._longest_ns = max(self._longest_ns, self._frozen_ns)
            return True
        self._changes.extend([change] if change < np.inf else [])
        self._live_ns, self._frozen_ns = stamp_ns, 0
        return False

    def findings(self, topic: str, whole_flight: bool = False) -> list[Finding]:
        """The finding, if it is frozen now; or for the `whole_flight`, if it ever was."""
        frozen_ns = self._longest_ns if whole_flight else self._frozen_ns
        if frozen_ns < _NAMED_AFTER_NS:
            return []
        cause = f"{topic}: frozen: it repeated one sample for {frozen_ns * 1e-9:.1f} s"
        return [Finding("frozen", topic, cause, "Check its cable, its power and its driver")]
