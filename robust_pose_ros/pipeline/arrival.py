"""Times of arrival for a caller that gives none, from the order in which its samples come."""

from robust_pose_ros.fusion.status import IMU

_LONGEST_IMU_STEP_NS = 1_000_000_000  # A longer one is doubted until the next stamp follows it.
_LONGEST_GAP_NS = 30_000_000_000  # With no clock to tell, a frame further ahead is doubted.


class ArrivalClock:
    """Times arrivals by the IMU, whose samples arrive almost as they are stamped.

    Where there is none, or it has stopped, each sensor's own stamps carry the time on.
    """

    def __init__(self) -> None:
        self.now_ns = 0
        self._imu_stamp_ns = self._imu_arrival_ns = 0
        self._firsts_ns: dict[str, int] = {}  # Each sensor's first stamp since the IMU's last.

    def arrival_ns(self, name: str, stamp_ns: int) -> int:
        """When the sample with that stamp is taken to have arrived. Ask it of each, in order."""
        if name == IMU:
            if not self._imu_stamp_ns or abs(stamp_ns - self._imu_stamp_ns) < _LONGEST_IMU_STEP_NS:
                self.now_ns = self._imu_arrival_ns = stamp_ns
            self._imu_stamp_ns, self._firsts_ns = stamp_ns, {}
            return self.now_ns
        if self._imu_arrival_ns:
            stamp_ns += self._imu_arrival_ns - self._firsts_ns.setdefault(name, stamp_ns)
        self.now_ns = min(stamp_ns, (self.now_ns or stamp_ns) + _LONGEST_GAP_NS)
        return self.now_ns
