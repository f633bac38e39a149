"""Joins any number of fixes and odometries, and an IMU if there is one. It reads no clock."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2, Estimate, Fix, ImuSample, Odometry
from robust_pose_ros.fusion.input_setup import CalibratedImu, Role, Setup
from robust_pose_ros.fusion.inputs.hints import hint_at
from robust_pose_ros.fusion.intake import Intake
from robust_pose_ros.fusion.outputs import NOTHING, Outputs
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.smoother import smoothed
from robust_pose_ros.fusion.state.belief import Belief, within_limits
from robust_pose_ros.fusion.state.track import Track
from robust_pose_ros.fusion.status import IMU, OF_ODOMETRY, State, Status, Step, Verdict
from robust_pose_ros.fusion.update.disagreements import disagreements
from robust_pose_ros.fusion.update.exclusion import Vote
from robust_pose_ros.fusion.update.fix_update import FixUpdate
from robust_pose_ros.fusion.update.history import History
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.fusion.update.odometry_update import OdometryUpdate
from robust_pose_ros.geometry import se3

_TIDY_EVERY_NS = 500_000_000  # Tidying costs about as much as a fix.
_SPARE_IMU_NS = 1_500_000_000  # Kept beyond need, in case its clock is corrected.
_WORST_PRIOR_SIGMA_M = 20.0  # A vaguer prior would not narrow any search.
_WORTH_REDOING_NS = 10_000_000  # Redoing takes tens of milliseconds, and a clock is refined often.
# The filter recovers by itself from a smaller error in a clock. The IMU's misplaces no fix.
_MISLEADING_NS, _MISLEADING_IMU_NS = 25_000_000, 70_000_000
_CLIPPED_FOR_S = 0.4  # Two missed fixes, and their latency.
_SHORTEST_INCREMENT_NS = 18_000_000  # A faster odometry is thinned, which loses none of its motion.
_SPARE_INCREMENT_NS = (
    280_000_000  # Beside the IMU and its own frame's fix, an increment adds little.
)
_SPARE_LATENESS_NS = 160_000_000  # Nor is it then worth doing more fixes again than come in this.
# An odometry's window takes the IMU's linear and angular noise as this share of the filter's, and
# at least at these levels. Most of what the filter finds is vibration, which cancels over a window.
_SHARE_OF_ODOMETRY, _LEAST_LEVELS_OF_ODOMETRY = 0.25, (2.0, 1.0)
_GYRO_SCALE_SIGMA = 0.005  # A MEMS unit's. It does not show between fixes, but does over a window.
_COASTING_AFTER_S = 0.7  # Longer than a few missed fixes and their latency.


class Fuser:
    """The EKF and the tests of its inputs. `parameters` may be replaced to change the live ones.

    `arrival_ns`, on the driver's clock, tells which of two clocks is the wrong one.
    """

    def __init__(
        self, parameters: FuserParameters | None = None, keep_for_smoothing: bool = False
    ) -> None:
        self.parameters = parameters or FuserParameters()
        self._keep = keep_for_smoothing
        self._max_delay_ns = round(self.parameters.max_delay_s * 1e9)
        self._intake = Intake(self.parameters)
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)
        self._initial: Estimate | None = None
        self._outputs = Outputs()
        self._history: History
        self._begin_clock_epoch()

    @property
    def now_ns(self) -> int:
        """The newest stamp of any input."""
        return self._intake.now_ns

    @property
    def clock_epoch(self) -> int:
        """How often the clock has gone back, as a looping bag's does."""
        return self._clock_epoch

    @property
    def resets(self) -> int:
        """How often the pose has been allowed to jump."""
        return self._outputs.resets

    def warm_up(self) -> None:
        """Compiles every kernel."""
        fuser, up = Fuser(), np.array([0.0, 0.0, STANDARD_GRAVITY_M_S2])
        for stamp_ns in range(1, 400_000_000, 100_000_000):
            fuser.add_imu(ImuSample(stamp_ns, np.zeros(3), up, np.eye(4)))
            fuser.add_fix("", Fix(stamp_ns, np.eye(4), np.eye(6) * 1e-4))

    def describe(self, name: str, role: Role) -> None:
        """Says what `IMU`, or a source, is. It may be said again, as more becomes known."""
        self._intake.describe(name, role)

    def reset(self) -> None:
        """Forgets the pose, and starts again from the next fixes."""
        self._finished += self._history.latest.tracks()
        self._outputs.forget_pose()
        self._history, self._initial = History(self._imu), None

    def set_initial_pose(self, pose: Estimate) -> None:
        """Starts again, with `pose` as the prior until there is a fix."""
        self.reset()
        self._initial = pose

    def add_imu(
        self, sample: ImuSample, arrival_ns: int | None = None, with_pose: bool = True
    ) -> Step:
        """Takes an IMU sample. Its pose is most of the cost, so a late driver may do without."""
        before_ns = self._imu.newest_ns
        verdict = self._intake.add_imu(sample, arrival_ns)
        step = Step(verdict)
        self._follow_intake()
        if verdict is Verdict.USED and self._setup.imu_in_use:
            self._history.imu_advanced(before_ns)
            step = self._output(self._imu.newest_ns, by_imu=True) if with_pose else step
        elif verdict is Verdict.USED and self._imu_is_excluded:
            step = Step(Verdict.LEFT_OUT)
        self._counts[IMU][step.verdict.value] += 1
        return step

    def add_fix(
        self, source: str, fix: Fix, at_leisure: bool = False, arrival_ns: int | None = None
    ) -> Step:
        """Takes a fix.

        After a late fix, the later ones are done again. `at_leisure`, that and any routine test of
        the IMU are left to `catch_up`.
        """
        verdict, step = Verdict.BAD_VALUES, None
        if measurement := Measurement.of(fix):
            known = self._history.latest.sources.get(source)
            urgent = bool(known and known.misses > 1)
            verdict, measurement = self._intake.add_fix(
                source, measurement, arrival_ns, urgent, at_leisure
            )
            self._follow_intake()
        if measurement and verdict is Verdict.USED:
            update = self._update_by(source, measurement)
            verdict = self._history.insert(update).sources[source].verdict
            if not at_leisure:
                self._history.catch_up()
            if verdict is Verdict.USED:
                step = self._output(update.measurement.stamp_ns, by_imu=False)
        self._counts[source][verdict.value] += 1
        return step or Step(verdict)

    def add_odometry(
        self,
        source: str,
        odometry: Odometry,
        at_leisure: bool = False,
        arrival_ns: int | None = None,
    ) -> Step:
        """Takes a pose of odometry. A localizer's own comes under the name of its fixes."""
        step = Step(Verdict.BAD_VALUES)
        pose = Measurement.of_pose(odometry.stamp_ns, odometry.T_odom_body, odometry.covariance)
        if pose:
            verdict, stamp_ns = self._intake.add_odometry(source, pose.stamp_ns, arrival_ns)
            self._follow_intake()
            step, pose = Step(verdict), pose._replace(stamp_ns=stamp_ns)
        if pose and step.verdict is Verdict.USED and self._is_due(source, pose):
            belief = self._history.insert(
                OdometryUpdate(
                    source, pose, odometry.frame, odometry.is_inertial, self._imu, self._setup
                )
            )
            if not at_leisure:
                self._history.catch_up()
            placed, carried = self._trusted(belief), self._imu_carries(pose.stamp_ns)
            step = self._outputs.of_increment(belief, placed, self._hint(pose.stamp_ns), carried)
            step = step._replace(verdict=belief.odometries[source].verdict)
        self._counts[source + OF_ODOMETRY][step.verdict.value] += 1
        return step

    def calibrated_imu(self, source: str) -> CalibratedImu | None:
        """The IMU, for that source's own odometry, unless the two contradict each other."""
        distrusted = self._imu_is_excluded or self._history.latest.distrusts_imu(self.now_ns)
        if distrusted or source in self._setup.barred or not self._imu.covers(self.now_ns):
            return None
        moved_ns = self._setup.corrections_ns.get(IMU, 0)
        levels = np.multiply(_SHARE_OF_ODOMETRY, self.noise_levels() or 0.0)
        levels = np.maximum(levels, _LEAST_LEVELS_OF_ODOMETRY)
        offset_ns = self._intake.correction_ns(source) - moved_ns
        return CalibratedImu(self._imu, offset_ns, moved_ns, levels, _GYRO_SCALE_SIGMA)

    def catch_up(self) -> bool:
        """Does one piece of what was left, if any. Until then, poses are as before a late fix."""
        if self._intake.catch_up():
            self._follow_intake()
            return True
        return self._history.catch_up(1)

    def prior(self, stamp_ns: int | None = None, source: str | None = None) -> Estimate | None:
        """The best guess for a localizer, however unsure: by default, as of the newest input.

        For a named `source` it is on that source's clock, and seen through its mount.
        """
        by_ns, now_ns = self._intake.correction_ns(source or ""), self.now_ns
        stamp_ns = now_ns if stamp_ns is None else int(stamp_ns) + by_ns
        if stamp_ns < now_ns - self._max_delay_ns:
            stamp_ns = now_ns
        estimate = self._history.at(stamp_ns).estimate(source)
        if not (estimate and estimate.covariance.diagonal()[:3].min() < _WORST_PRIOR_SIGMA_M**2):
            estimate = self._hint(stamp_ns)
        return estimate and replace(estimate, stamp_ns=estimate.stamp_ns - by_ns)

    def state(self, silence_s: float = 0.0) -> State:
        """The state, `silence_s` after the last input arrived."""
        stamp_ns = self.now_ns + round(silence_s * 1e9)
        return self._state(self._history.at(stamp_ns), stamp_ns)

    def status(self, silence_s: float = 0.0, whole_flight: bool = False) -> Status:
        """The state, counts and findings. For the `whole_flight`, faults that have passed too."""
        stamp_ns = self.now_ns + round(silence_s * 1e9)
        belief = self._history.at(stamp_ns)
        sources = {name: each for name, each in belief.sources.items() if each.active(stamp_ns)}
        preferred = self.parameters.preferred_sources
        vote = Vote(belief.comparisons, belief.sources, stamp_ns, preferred, self._setup)
        tested = self._intake.monitor.tested()
        return Status(
            self._state(belief, stamp_ns),
            self.resets,
            {name: dict(counts) for name, counts in self._counts.items()},
            self._imu_is_excluded or belief.distrusts_imu(stamp_ns),
            tuple(name for name, each in sources.items() if each.verdict is Verdict.OUTVOTED),
            belief.disputed,
            belief.details(),
            (*self._intake.findings(whole_flight), *disagreements(vote)),
            self._outputs.imu_poses,
            tuple(
                name for name, each in tested.items() if each.alignment and each.alignment.is_timed
            ),
        )

    def noise_levels(self) -> list[float] | None:
        """The IMU's linear and angular noise over the nominal, while it carries the pose."""
        track = self._history.latest.track
        if track is None or track.bank.kinematic:
            return None
        return np.sqrt(track.bank.typical_factors()).tolist()

    def smoothed(self) -> Iterator[Estimate]:
        """The flight since the clock last went back, each pose using the later fixes too."""
        if not self._keep:
            raise ValueError("smoothing needs Fuser(keep_for_smoothing=True)")
        tracks = [*self._finished, *self._history.latest.tracks()]
        return (
            each for each in smoothed(tracks, self._imu) if within_limits(each, self.parameters)
        )

    def _begin_clock_epoch(self) -> None:
        self._clock_epoch, self._imu, self._setup = (
            self._intake.clock_epoch,
            self._intake.imu,
            self._intake.setup,
        )
        self._history = History(self._imu)
        self._finished: list[Track] = []
        self._tidied_ns = 0
        self._imu_is_excluded = False
        self._outputs.begin_clock_epoch()

    def _follow_intake(self) -> None:
        if self._clock_epoch != self._intake.clock_epoch:
            initial = self._initial
            self.reset()
            self._begin_clock_epoch()
            self._initial = initial
        if self._setup is not self._intake.setup:
            self._adopt(self._intake.setup)
        now_ns = self.now_ns
        if now_ns - self._tidied_ns > _TIDY_EVERY_NS:
            self._tidied_ns = now_ns
            needed_from_ns = self._history.forget_before(now_ns - self._max_delay_ns)
            if not self._keep:
                self._imu.forget_before(needed_from_ns - _SPARE_IMU_NS)

    def _adopt(self, new: Setup) -> None:
        """Takes the recent fixes again under a new set-up: from scratch, if the old one misled."""
        old, self._setup = self._setup, new
        self._imu_is_excluded = bool(self._intake.monitor.contradicting_sources())
        moves_ns = {
            name: abs(new.corrections_ns.get(name, 0) - old.corrections_ns.get(name, 0))
            for name in {*old.corrections_ns, *new.corrections_ns}
        }
        imu_move_ns = moves_ns.pop(IMU, 0) * old.imu_in_use
        source_move_ns = max(moves_ns.values(), default=0)
        misled = source_move_ns > _MISLEADING_NS or imu_move_ns > _MISLEADING_IMU_NS
        misled |= bool(new.barred - old.barred) or old.imu_in_use > new.imu_in_use
        changed = (new.imu_in_use, new.barred) != (old.imu_in_use, old.barred)
        if changed or max(imu_move_ns, source_move_ns) > _WORTH_REDOING_NS:
            self._history.redo(new, misled)

    def _update_by(self, source: str, measurement: Measurement) -> FixUpdate:
        stamp_ns = measurement.stamp_ns + self._setup.corrections_ns.get(source, 0)
        measurement, hint = measurement._replace(stamp_ns=stamp_ns), None
        if len(measurement.free):
            hint = self._hint(stamp_ns, se3.yaw_of(measurement.T_map_body))
        return FixUpdate(
            source, measurement, hint, self._imu, self.parameters, self._keep, self._setup
        )

    def _hint(self, stamp_ns: int, yaw_rad: float = 0.0) -> Estimate | None:
        return hint_at(
            stamp_ns, self._initial, None if self._imu_is_excluded else self._imu, yaw_rad
        )

    def _is_due(self, source: str, pose: Measurement) -> bool:
        known = self._history.latest.odometries.get(source)
        since_ns = pose.stamp_ns - (known.latest.stamp_ns if known else 0)
        if not (self._is_fixed_since(source, pose.stamp_ns) and self._imu_carries(pose.stamp_ns)):
            return since_ns >= _SHORTEST_INCREMENT_NS or len(pose.free) > 0
        is_late = self._is_fixed_since(source, pose.stamp_ns + _SPARE_LATENESS_NS)
        return (since_ns >= _SPARE_INCREMENT_NS or len(pose.free) > 0) and not is_late

    def _is_fixed_since(self, source: str, stamp_ns: int) -> bool:
        """Whether its latest fix is whole, was used, and is no older."""
        own = self._history.latest.sources.get(source)
        whole = own and own.verdict is Verdict.USED and not len(own.latest.free)
        return bool(own and whole and own.latest.stamp_ns >= stamp_ns)

    def _imu_carries(self, stamp_ns: int) -> bool:
        track = self._history.latest.track
        return bool(track and not track.without_imu and self._imu.covers(stamp_ns))

    def _output(self, stamp_ns: int, by_imu: bool) -> Step:
        """The pose to give out: at the IMU's samples if it carries the track, else at others."""
        if stamp_ns <= self._outputs.newest_ns or by_imu != self._imu_carries(stamp_ns):
            return NOTHING
        belief = self._history.at(stamp_ns)
        if (estimate := self._trusted(belief)) is None:
            return NOTHING
        self._initial = None
        return self._outputs.of_filter(belief, estimate, by_imu)

    def _trusted(self, belief: Belief) -> Estimate | None:
        # A localizer's mount is unchecked until the IMU has been compared with it.
        unchecked = not self._outputs.has_begun and self._intake.monitor.is_checking
        track = belief.track
        if not (track and track.confirmed) or (unchecked and self._setup.has_localizer):
            return None
        # What was guessed of clipped readings may bridge the time between fixes, but no outage.
        guessed_s = (self._imu.clipped_ns - track.aided_ns) * 1e-9
        if guessed_s > 0 and guessed_s > _patience_s(belief, _CLIPPED_FOR_S):
            return None
        estimate = belief.estimate()
        sure = estimate and within_limits(estimate, self.parameters, track.dead_reckoned_m)
        return estimate if sure else None

    def _state(self, belief: Belief, stamp_ns: int) -> State:
        if not (belief.track and self._trusted(belief)):
            return State.LOST if self._outputs.has_begun else State.STARTING
        silence_s = (stamp_ns - belief.track.last_fix_ns) * 1e-9
        if silence_s <= _patience_s(belief, _COASTING_AFTER_S):
            return State.TRACKING
        return State.ODOMETRY if belief.is_on_odometry(stamp_ns) else State.COASTING


def _patience_s(belief: Belief, least_s: float) -> float:
    """Three periods of the fastest source."""
    periods_s = [source.period_s for source in belief.sources.values()]
    return max(3 * min(filter(None, periods_s), default=0.0), least_s)
