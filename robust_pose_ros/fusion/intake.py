"""The fuser's front end: puts the inputs on one clock, and tests them against each other.

It needs no filter, so `inspect` runs it alone.
"""

import numpy as np

from robust_pose_ros.core.findings import Finding
from robust_pose_ros.core.liveness import Liveness
from robust_pose_ros.core.records import ImuSample
from robust_pose_ros.fusion.consistency import diagnosis, imu_alone
from robust_pose_ros.fusion.consistency.monitor import Monitor
from robust_pose_ros.fusion.input_setup import Role, Setup
from robust_pose_ros.fusion.inputs.epochs import Epochs
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.inputs.timeline import Timeline, Timing
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.status import IMU, OF_ODOMETRY, Verdict
from robust_pose_ros.fusion.update.measurement import Measurement

_REFUSED = {Timing.BAD: Verdict.BAD_STAMP, Timing.TOO_LATE: Verdict.TOO_LATE}
# What else a damaged IMU seems to be, which is then not worth saying.
_SYMPTOMS = {
    "imu_clips": ("imu_scale", "imu_misfit"),
    "half_imu": ("imu_scale", "imu_misfit", "imu_unit", "imu_sign", "mount_turned", "mount_off"),
}
_CLIPS_LAST_NS = 10_000_000_000  # Longer than the pauses between a flight's hard manoeuvres.
_LEAST_NOISE = 1e-4  # In rad/s and m/s². The quietest real IMU changed by ten times as much.
_WILDEST_READING = 1e5  # In any unit. One beyond it would swamp the sums that it went into.


class Intake:
    """Admits each input. With no `arrival_ns`, on the driver's clock, they must share an epoch."""

    def __init__(self, parameters: FuserParameters) -> None:
        self.parameters = parameters
        self.clock_epoch = 0  # How often time has begun again.
        self._max_delay_ns = round(parameters.max_delay_s * 1e9)
        self._roles: dict[str, Role] = {}
        self._epochs = Epochs(self._max_delay_ns)
        self._timeline = Timeline(self._max_delay_ns)
        self._liveness = Liveness(_LEAST_NOISE)
        self.imu = ImuHistory(parameters)
        self.monitor = Monitor(self._roles, self._epochs)

    @property
    def setup(self) -> Setup:
        return self.monitor.setup

    @property
    def now_ns(self) -> int:
        """The newest stamp of any input, corrected."""
        corrections_ns, newest_ns = self.setup.corrections_ns, self._timeline.newest_ns
        if not corrections_ns:
            return self._timeline.now_ns
        return max(
            each + corrections_ns.get(name.removesuffix(OF_ODOMETRY), 0)
            for name, each in newest_ns.items()
        )

    @property
    def shifts_ns(self) -> dict[str, int]:
        """What is added to the stamps of each input that counts from another epoch."""
        return self._epochs.shifts_ns

    def describe(self, name: str, role: Role) -> None:
        self._roles[name] = role

    def correction_ns(self, name: str) -> int:
        """What puts that input's stamps on the clock of the poses."""
        return self._epochs.shifts_ns.get(name, 0) + self.setup.corrections_ns.get(name, 0)

    def add_imu(self, sample: ImuSample, arrival_ns: int | None = None) -> Verdict:
        verdict, stamp_ns = self._admit(IMU, int(sample.stamp_ns), arrival_ns)
        if verdict is not Verdict.USED:
            return verdict
        reading = self.imu.scaled(sample)
        if sum(map(abs, reading)) < _WILDEST_READING:
            if self._liveness.is_repeat(stamp_ns, np.array(reading)):
                return Verdict.REPEATED
            self.monitor.add_imu(stamp_ns, reading, sample.T_body_imu)
        stamp_ns += self.setup.corrections_ns.get(IMU, 0)
        if sample.clipped:
            self.imu.flag_clipping(stamp_ns)
        return self.imu.add(stamp_ns, reading, sample.T_body_imu)

    def add_fix(
        self,
        name: str,
        measurement: Measurement,
        arrival_ns: int | None,
        urgent: bool = False,
        at_leisure: bool = False,
    ) -> tuple[Verdict, Measurement]:
        """Its verdict, and the fix on the common epoch. `urgent` if the filter doubts it."""
        verdict, stamp_ns = self._admit(name, measurement.stamp_ns, arrival_ns)
        measurement = measurement._replace(stamp_ns=stamp_ns)
        if verdict is Verdict.USED:
            self.monitor.add_fix(name, measurement, urgent, at_leisure)
            self._decide()
        return verdict, measurement

    def catch_up(self) -> bool:
        """As `Monitor.catch_up`."""
        if tested := self.monitor.catch_up():
            self._decide()
        return tested

    def add_odometry(self, name: str, stamp_ns: int, arrival_ns: int | None) -> tuple[Verdict, int]:
        """Its verdict, and its stamp moved from that source's clock to that of the poses."""
        verdict, stamp_ns = self._admit(name, stamp_ns, arrival_ns, OF_ODOMETRY)
        return verdict, stamp_ns + self.setup.corrections_ns.get(name, 0)

    def findings(self, whole_flight: bool = False) -> list[Finding]:
        """The mistakes that hold now. For the `whole_flight`, faults that have passed too."""
        monitor, parameters = self.monitor, self.parameters
        found = list(imu_alone.damaged(monitor, self.imu))
        if not whole_flight and self.imu.newest_ns - self.imu.clipped_ns > _CLIPS_LAST_NS:
            found = [each for each in found if each.kind != "imu_clips"]
        symptoms = {symptom for each in found for symptom in _SYMPTOMS[each.kind]}
        check = diagnosis.of_sources if monitor.tested() else imu_alone.implausible
        found += [each for each in check(monitor, parameters) if each.kind not in symptoms]
        found += self._liveness.findings(self.setup.topic(IMU), whole_flight)
        return found + list(diagnosis.of_clocks(monitor, self._epochs))

    def _decide(self) -> None:
        before_ns = self.setup.corrections_ns.get(IMU, 0)
        self.monitor.decide(self.setup.imu_in_use or self._imu_looks_sound())
        self.imu.restamp(self.setup.corrections_ns.get(IMU, 0) - before_ns)

    def _imu_looks_sound(self) -> bool:
        """Whether the IMU may be used. A source's test overrules what the readings suggest."""
        flaws = (
            [] if self.monitor.tested() else imu_alone.implausible(self.monitor, self.parameters)
        )
        halved = any(each.kind == "half_imu" for each in imu_alone.damaged(self.monitor, self.imu))
        return self.imu.newest_ns > 0 and not (halved or any(flaws))

    def _admit(
        self, name: str, stamp_ns: int, arrival_ns: int | None, kind: str = ""
    ) -> tuple[Verdict, int]:
        if stamp_ns > 0 and arrival_ns:
            moved = self._epochs.note(name, stamp_ns, arrival_ns)
            if moved and {moved, moved + OF_ODOMETRY} & self._timeline.newest_ns.keys():
                self._timeline = Timeline(self._max_delay_ns)
                self._begin_clock_epoch()
        stamp_ns += self._epochs.shifts_ns.get(name, 0) if stamp_ns > 0 else 0
        timing = self._timeline.admit(name + kind, stamp_ns, arrival_ns)
        if timing is Timing.CLOCK_WENT_BACK:
            self._begin_clock_epoch()
        return _REFUSED.get(timing, Verdict.USED), stamp_ns

    def _begin_clock_epoch(self) -> None:
        self.clock_epoch += 1
        self.imu, self.monitor = ImuHistory(self.parameters), Monitor(self._roles, self._epochs)
