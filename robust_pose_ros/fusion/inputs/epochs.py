"""Brings an input that counts time from another epoch, such as its boot, onto the others' clock.

Only the times of arrival can do that, and they leave the input's latency as an error. That is an
ordinary clock offset, which the motion then shows.
"""

from collections import Counter, deque
from statistics import median_low

from robust_pose_ros.fusion.inputs.timeline import ANOTHER_CLOCK_NS
from robust_pose_ros.fusion.status import IMU

_SAME_CLOCK_NS = 1_000_000_000  # Up to here, offsets are searched for.
# Once under way, a change must last so many messages and so long: a looping bag's does not.
_SETTLING, _SETTLING_NS = 3, 2_000_000_000
_IMU_LAGS = 25  # Their median ignores a burst after a stall.


class Epochs:
    def __init__(self, max_delay_ns: int) -> None:
        self.shifts_ns: dict[str, int] = {}  # To add to each input's stamps.
        self._max_delay_ns = max_delay_ns
        self._imu_lags_ns: deque[int] = deque(maxlen=_IMU_LAGS)
        self._lags_ns: dict[str, int] = {}  # Of each source's latest fix: arrival less stamp.
        self._arrivals_ns: dict[str, int] = {}
        self._counts: Counter[str] = Counter()
        self._apart: dict[str, list[int]] = {}  # The arrivals since it fell out of step.

    def lag_ns(self, name: str) -> int | None:
        """How long after its shifted stamp a message arrives, if the two share a clock."""
        if not (self._imu_lags_ns if name == IMU else name in self._lags_ns):
            return None
        lag_ns = self._lag_ns(name)
        latest_ns = _SAME_CLOCK_NS if name == IMU else self._max_delay_ns
        return lag_ns if -_SAME_CLOCK_NS <= lag_ns <= latest_ns else None

    def note(self, name: str, stamp_ns: int, arrival_ns: int) -> str | None:
        """Notes an arrival, and returns the input whose shift has changed, if any."""
        self._counts[name] += 1
        self._arrivals_ns[name] = arrival_ns
        if name != IMU:
            self._lags_ns[name] = arrival_ns - stamp_ns
        else:
            self._imu_lags_ns.append(arrival_ns - stamp_ns)
            if self._counts[IMU] > _SETTLING:
                return None
        live = [
            each
            for each, heard_ns in self._arrivals_ns.items()
            if abs(arrival_ns - heard_ns) <= _SETTLING_NS
        ]
        sources = [each for each in live if each != IMU]
        if IMU not in live or not sources:
            return None
        return self._compare(sources[0] if name == IMU else name, sources, arrival_ns)

    def _compare(self, source: str, sources: list[str], arrival_ns: int) -> str | None:
        if self._in_step(source):
            self._apart.pop(source, None)
            return None
        apart = self._apart.setdefault(source, [])
        apart.append(arrival_ns)
        starting = min(self._counts[IMU], self._counts[source]) <= _SETTLING
        if not (starting or (len(apart) > _SETTLING and arrival_ns - apart[0] > _SETTLING_NS)):
            return None
        del self._apart[source]
        if self.lag_ns(IMU) is not None or any(map(self._in_step, sources)):
            moved, by_ns = source, self._lag_ns(source) - self._lag_ns(IMU)
        elif self.lag_ns(source) is not None:
            moved, by_ns = IMU, self._lag_ns(IMU)
        else:
            moved, by_ns = IMU, self._lag_ns(IMU) - self._lag_ns(source)
        shift_ns = self.shifts_ns.pop(moved, 0) + by_ns
        if abs(shift_ns) > _SAME_CLOCK_NS:
            self.shifts_ns[moved] = shift_ns
        return moved

    def _in_step(self, source: str) -> bool:
        """Whether it shares the others' epoch. A fix that is seconds late may be only that."""
        if self.lag_ns(IMU) is None and self.lag_ns(source) is not None:
            return abs(self._lag_ns(source) - self._lag_ns(IMU)) <= _SAME_CLOCK_NS
        return -_SAME_CLOCK_NS <= self._lag_ns(source) - self._lag_ns(IMU) <= ANOTHER_CLOCK_NS

    def _lag_ns(self, name: str) -> int:
        lag_ns = median_low(self._imu_lags_ns) if name == IMU else self._lags_ns[name]
        return lag_ns - self.shifts_ns.get(name, 0)
