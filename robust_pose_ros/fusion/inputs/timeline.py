"""Tells a bad stamp from a clock that has really jumped."""

from enum import Enum, auto

from robust_pose_ros.fusion.status import IMU

_LATEST_NS = 2**62  # Sums of stamps must fit 64 bits.
# A stamp may lead the present by this much unquestioned: a few dropped messages.
_LONGEST_STEP_NS = 1_000_000_000
_LONGEST_IMU_STEP_NS = 250_000_000
ANOTHER_CLOCK_NS = 30_000_000_000  # No link delays a message so long.
# How many strays in a row, with no ordinary stamp between them, show that the clock has jumped.
# Going back forgets the flight, so it takes more; and more again to doubt an IMU that still runs.
_TO_GO_BACK = 3
_TO_GO_FORWARD = 2
_TO_LEAVE_THE_IMU = 5


class Timing(Enum):
    ORDINARY = auto()
    BAD = auto()
    TOO_LATE = auto()
    CLOCK_WENT_BACK = auto()


class Timeline:
    def __init__(self, max_delay_ns: int) -> None:
        self.now_ns = 0  # The newest stamp of any input.
        self._max_delay_ns = max_delay_ns
        self.newest_ns: dict[str, int] = {}
        self._interval_ns: dict[str, int] = {}
        self._strays_ns: list[int] = []
        self._now_arrived_ns: int | None = None

    def admit(self, name: str, stamp_ns: int, arrival_ns: int | None = None) -> Timing:
        """How the stamp fits the timeline. `arrival_ns` tells a real gap from a leap ahead."""
        newest_ns, ahead_ns = self.newest_ns.get(name, 0), stamp_ns - self.now_ns
        if not 0 < stamp_ns < _LATEST_NS or stamp_ns == newest_ns:
            return Timing.BAD
        if ahead_ns < -self._max_delay_ns or stamp_ns < newest_ns - _LONGEST_STEP_NS:
            if stamp_ns > newest_ns and not (name == IMU and ahead_ns < -ANOTHER_CLOCK_NS):
                self.newest_ns[name] = stamp_ns
                return Timing.TOO_LATE
            if self._count_stray(stamp_ns) < _TO_GO_BACK:
                return Timing.BAD
            self.now_ns, self.newest_ns, self._interval_ns = stamp_ns, {name: stamp_ns}, {}
            self._strays_ns = []
            return Timing.CLOCK_WENT_BACK
        if stamp_ns < newest_ns:
            return Timing.BAD
        waited_ns = arrival_ns - self._now_arrived_ns if arrival_ns and self._now_arrived_ns else 0
        if self.now_ns and ahead_ns > self._longest_step_ns(name) + max(waited_ns, 0):
            imu_leads = self.now_ns - self.newest_ns.get(IMU, 0) < _LONGEST_STEP_NS
            needed = _TO_LEAVE_THE_IMU if imu_leads and name != IMU else _TO_GO_FORWARD
            if self._count_stray(stamp_ns) < needed:
                return Timing.BAD
        if newest_ns:
            self._interval_ns[name] = stamp_ns - newest_ns
        if ahead_ns >= 0:
            self._now_arrived_ns = arrival_ns
        self.now_ns, self.newest_ns[name] = max(self.now_ns, stamp_ns), stamp_ns
        self._strays_ns.clear()
        return Timing.ORDINARY

    def _longest_step_ns(self, name: str) -> int:
        if name not in self._interval_ns and IMU not in self.newest_ns:
            return ANOTHER_CLOCK_NS  # Nothing yet says how far apart fixes are.
        least_ns = _LONGEST_IMU_STEP_NS if name == IMU else _LONGEST_STEP_NS
        return max(3 * self._interval_ns.get(name, 0), least_ns)

    def _count_stray(self, stamp_ns: int) -> int:
        """How many in a row have now been on one side of the present, and on one clock."""
        if self._strays_ns:
            last_ns = self._strays_ns[-1]
            same_side = (last_ns > self.now_ns) == (stamp_ns > self.now_ns)
            onward = stamp_ns != last_ns and stamp_ns > last_ns - self._max_delay_ns
            if not (same_side and onward):
                self._strays_ns.clear()
        self._strays_ns.append(stamp_ns)
        return len(self._strays_ns)
