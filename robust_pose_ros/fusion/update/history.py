"""The recent fixes and odometry in order of their stamps, each with the belief that it led to."""

import bisect
from operator import attrgetter

from robust_pose_ros.fusion.input_setup import Setup
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.state.belief import Belief
from robust_pose_ros.fusion.update.fix_update import FixUpdate
from robust_pose_ros.fusion.update.odometry_update import OdometryUpdate

Update = FixUpdate | OdometryUpdate
_STAMP = attrgetter("measurement.stamp_ns")


def _order(update: Update) -> tuple[int, bool, str]:
    """A frame's fix comes before its odometry, as the drivers give them."""
    return update.measurement.stamp_ns, isinstance(update, OdometryUpdate), update.name


def _under(update: Update, setup: Setup) -> Update:
    """The same update, on the clock that another set-up gives it."""
    new_ns, old_ns = (each.corrections_ns.get(update.name, 0) for each in (setup, update.setup))
    stamp_ns = update.measurement.stamp_ns + new_ns - old_ns
    return update._replace(measurement=update.measurement._replace(stamp_ns=stamp_ns), setup=setup)


class History:
    """Applies updates in order of their stamps, going back for one that comes late."""

    def __init__(self, imu: ImuHistory) -> None:
        self._imu = imu
        self._updates: list[Update] = []
        self._beliefs = [Belief()]  # Before the first of the updates, then after each.
        self._stale = 0  # From this update on, beliefs do not yet reflect a late fix before them.
        # The last answer of `at`, from which the next IMU sample needs only one step.
        self._shortcut: tuple[Belief, int, Belief] | None = None

    @property
    def latest(self) -> Belief:
        return self._beliefs[-1]

    def insert(self, update: Update) -> Belief:
        """The belief just after this fix. Later ones stand as they were until `catch_up`."""
        self.catch_up()
        index = bisect.bisect(self._updates, _order(update), key=_order)
        self._beliefs.insert(index + 1, update.applied_to(self._beliefs[index]))
        self._updates.insert(index, update)  # Only now, so that one that raises leaves no trace.
        self._stale = index + 1
        return self._beliefs[index + 1]

    def catch_up(self, most: int | None = None) -> bool:
        """Does stale fixes again, and tells whether there were any."""
        stale = self._updates[self._stale :][:most]
        for update in stale:
            try:
                self._beliefs[self._stale + 1] = update.applied_to(self._beliefs[self._stale])
            except Exception:
                del self._updates[self._stale], self._beliefs[self._stale + 1]  # Or it would again.
                raise
            self._stale += 1
        return bool(stale)

    def redo(self, setup: Setup, afresh: bool) -> None:
        """Takes every fix that is still kept again, under another set-up."""
        first = self._beliefs[0]
        if afresh:
            first = first.afresh()._replace(generation=self.latest.generation + 1)
        self._updates = sorted((_under(each, setup) for each in self._updates), key=_order)
        self._beliefs[0], self._stale, self._shortcut = first, 0, None
        self.catch_up()

    def imu_advanced(self, from_ns: int) -> None:
        """Fixes that had come before the IMU reached them are done again with its readings."""
        index = self._count_until(from_ns)
        if index < self._count_until(self._imu.newest_ns):
            self._stale = min(self._stale, index)
            self.catch_up()

    def at(self, stamp_ns: int) -> Belief:
        start = belief = self._beliefs[self._count_until(stamp_ns)]
        if self._shortcut and self._shortcut[0] is start and self._shortcut[1] <= stamp_ns:
            belief = self._shortcut[2]
        belief = belief.advanced(stamp_ns, self._imu)
        if stamp_ns == self._imu.newest_ns:
            self._shortcut = start, stamp_ns, belief
        return belief

    def forget_before(self, stamp_ns: int) -> int:
        """Returns the time from which the IMU's readings are still needed."""
        count = self._count_until(stamp_ns - 1)
        self.catch_up(max(count - self._stale, 0))
        del self._updates[:count], self._beliefs[:count]
        self._stale -= count
        if self._imu.covers(stamp_ns):  # Stopping between two samples would change the sums.
            before = self._imu.stamps_ns.searchsorted(stamp_ns)
            stamp_ns = int(self._imu.stamps_ns[before - 1]) if before else 0
            self._beliefs[0] = self._beliefs[0].advanced(stamp_ns, self._imu)
            return stamp_ns
        return 0

    def _count_until(self, stamp_ns: int) -> int:
        return bisect.bisect(self._updates, stamp_ns, key=_STAMP)
