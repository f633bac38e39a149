"""Watches one input topic, for diagnostics."""

import time
from collections import Counter
from collections.abc import Mapping

from robust_pose_ros.io.messages.outgoing import Health
from robust_pose_ros.ros.telemetry.problems import RATE_BY_STAMPS, health

_CLOCK_OFFSET_S = 2.0
_MOST_DROPPED_SHARE = 0.1


class InputMonitor:
    def __init__(self, task: str, topic: str) -> None:
        self.task, self.topic = task, topic
        self.received = 0
        self._totals: Counter[str] = Counter()
        self._problems: dict[str, str] = {}
        self._heard_s = self._reported_s = time.monotonic()
        self._reported = self._dropped = 0
        self._age_s = 0.0
        self._stamp_ns = self._reported_ns = 0

    def heard(self, stamp_ns: int, now_ns: int) -> None:
        self.received += 1
        self._heard_s = time.monotonic()
        if stamp_ns:
            self._age_s, self._stamp_ns = (now_ns - stamp_ns) * 1e-9, stamp_ns

    def note(self, problem: str, detail: str = "") -> None:
        self._totals[problem] += 1
        self._problems[problem] = detail

    def dropped_for_newer(self) -> None:
        self._dropped += 1
        self._totals["dropped"] += 1

    def silent(self, timeout_s: float) -> bool:
        return not self.received or time.monotonic() - self._heard_s > timeout_s

    def health(
        self,
        timeout_s: float,
        if_silent: str,
        problems: Mapping[str, str] | None = None,
        values: Mapping[str, float | str] | None = None,
    ) -> Health:
        """Its health since last asked. `if_silent` names the problem that silence is, if any."""
        now_s, count = time.monotonic(), self.received - self._reported
        own, self._problems = self._problems, {}
        own |= {
            name: f"{self.topic}: {detail}" if detail else ""
            for name, detail in (problems or {}).items()
        }
        if self._dropped > _MOST_DROPPED_SHARE * count:
            own["falling_behind"] = f"{self.topic}: dropped {self._dropped} of {count}"
        if count and abs(self._age_s) > _CLOCK_OFFSET_S:
            own["clock_offset"] = (
                f"{self.topic}: stamps are {-self._age_s:+.1f} s from the node's clock"
            )
        silent = self.silent(timeout_s)
        if silent and if_silent:
            silence = {if_silent: f"{self.topic}: nothing for {now_s - self._heard_s:.1f} s"}
            own = own | silence if "bad_input" in own else silence | own  # The cause comes first.
        figures: dict[str, float | str] = {
            "topic": self.topic,
            "received": self.received,
            "rate (Hz)": count / max(now_s - self._reported_s, 1e-3),
            "age (ms)": 1e3 * self._age_s,
            "dropped": 0,
        }
        if 0 < self._reported_ns < self._stamp_ns:
            figures[RATE_BY_STAMPS] = count * 1e9 / (self._stamp_ns - self._reported_ns)
        self._reported_s, self._reported, self._dropped = now_s, self.received, 0
        self._reported_ns = self._stamp_ns
        fine = "not in use" if silent else "receiving"
        return health(self.task, own, fine, {**figures, **self._totals, **(values or {})})
