"""Joins fixes from any number of sources, and an IMU if there is one. It reads no clock."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from robust_pose_ros.fusion.inputs.hints import hint_at
from robust_pose_ros.fusion.inputs.imu_history import STANDARD_GRAVITY_M_S2, ImuHistory
from robust_pose_ros.fusion.inputs.timeline import Timeline, Timing
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.smoother import smoothed
from robust_pose_ros.fusion.state.belief import Belief, within_limits
from robust_pose_ros.fusion.state.track import Track
from robust_pose_ros.fusion.status import IMU, State, Status, Step, Verdict
from robust_pose_ros.fusion.update.fix_update import FixUpdate
from robust_pose_ros.fusion.update.history import History
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.geometry import se3
from robust_pose_ros.records import Estimate, Fix, ImuSample

_TIDY_EVERY_NS = 500_000_000
_WORST_PRIOR_SIGMA_M = 20.0
_COASTING_AFTER_S = 0.7  # Longer than a few missed fixes and their latency.
_REFUSED = {Timing.BAD: Verdict.BAD_STAMP, Timing.TOO_LATE: Verdict.TOO_LATE}


class Fuser:
    """Give it each input as it arrives. `parameters` may be replaced to change the live ones."""

    def __init__(
        self, parameters: FuserParameters | None = None, keep_for_smoothing: bool = False
    ) -> None:
        self.parameters = parameters or FuserParameters()
        self._keep = keep_for_smoothing
        self._max_delay_ns = round(self.parameters.max_delay_s * 1e9)
        self._timeline = Timeline(self._max_delay_ns)
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)
        self._initial: Estimate | None = None
        self.resets = 0  # How often the pose has been allowed to jump.
        self._generation: int | None = None  # Of the last pose given out.
        self._history: History
        self._begin_epoch()

    @property
    def now_ns(self) -> int:
        """The newest stamp of any input."""
        return self._timeline.now_ns

    def warm_up(self) -> None:
        """Compiles every kernel."""
        fuser, up = Fuser(), np.array([0.0, 0.0, STANDARD_GRAVITY_M_S2])
        for stamp_ns in (1, 2):
            fuser.add_imu(ImuSample(stamp_ns, np.zeros(3), up, np.eye(4)))
            fuser.add_fix("", Fix(stamp_ns, np.eye(4), np.eye(6) * 1e-4))

    def reset(self) -> None:
        """Forgets the pose, and starts again from the next fixes."""
        self._finished += self._history.latest.tracks()
        self.resets += self._generation is not None
        self._history, self._generation, self._initial = History(self._imu), None, None

    def set_initial_pose(self, pose: Estimate) -> None:
        """Starts again, with `pose` as the prior until there is a fix."""
        self.reset()
        self._initial = pose

    def add_imu(self, sample: ImuSample) -> Step:
        verdict = self._admit(IMU, int(sample.stamp_ns))
        if verdict is Verdict.USED:
            before_ns = self._imu.newest_ns
            verdict = self._imu.add(sample)
        self._counts[IMU][verdict.value] += 1
        if verdict is not Verdict.USED:
            return Step(verdict)
        self._history.imu_advanced(before_ns)
        return Step(verdict, self._output(int(sample.stamp_ns)))

    def add_fix(self, source: str, fix: Fix, at_leisure: bool = False) -> Step:
        """After a late fix, the later ones are done again: `at_leisure`, by `catch_up`."""
        measurement, stamp_ns = Measurement.of(fix), int(fix.stamp_ns)
        verdict = self._admit(f"fix {source}", stamp_ns) if measurement else Verdict.BAD_VALUES
        estimate = None
        if measurement and verdict is Verdict.USED:
            hint = None
            if len(measurement.free):
                hint = hint_at(stamp_ns, self._initial, self._imu, se3.yaw_of(fix.T_map_body))
            update = FixUpdate(source, measurement, hint, self._imu, self.parameters, self._keep)
            verdict = self._history.insert(update).sources[source].verdict
            if not at_leisure:
                self._history.catch_up()
            # While the IMU runs, its next sample gives the pose.
            if verdict is Verdict.USED and not self._imu.covers(stamp_ns):
                estimate = self._output(stamp_ns)
        self._counts[source][verdict.value] += 1
        return Step(verdict, estimate)

    def catch_up(self) -> bool:
        """Does one fix again, if any is left. Until none is, poses are as before the late fix."""
        return self._history.catch_up(1)

    def prior(self, stamp_ns: int | None = None) -> Estimate | None:
        """The best guess for a localizer, however unsure: by default, as of the newest input."""
        now_ns = self.now_ns
        if stamp_ns is None or stamp_ns < now_ns - self._max_delay_ns:
            stamp_ns = now_ns
        estimate = self._history.at(int(stamp_ns)).estimate()
        if estimate and estimate.covariance.diagonal()[:3].min() < _WORST_PRIOR_SIGMA_M**2:
            return estimate
        return hint_at(stamp_ns, self._initial, self._imu)

    def state(self, silence_s: float = 0.0) -> State:
        """`silence_s` is how long ago the last input arrived."""
        stamp_ns = self.now_ns + round(silence_s * 1e9)
        return self._state(self._history.at(stamp_ns), stamp_ns)

    def status(self, silence_s: float = 0.0) -> Status:
        stamp_ns = self.now_ns + round(silence_s * 1e9)
        belief = self._history.at(stamp_ns)
        sources = {name: each for name, each in belief.sources.items() if each.active(stamp_ns)}
        return Status(
            self._state(belief, stamp_ns),
            self.resets,
            {name: dict(counts) for name, counts in self._counts.items()},
            belief.distrusts_imu(stamp_ns),
            tuple(name for name, each in sources.items() if each.verdict is Verdict.OUTVOTED),
            belief.disputed,
            belief.details(),
        )

    def smoothed(self) -> Iterator[Estimate]:
        """The flight since the clock last went back, each pose using the later fixes too."""
        if not self._keep:
            raise ValueError("smoothing needs Fuser(keep_for_smoothing=True)")
        tracks = [*self._finished, *self._history.latest.tracks()]
        return (
            each for each in smoothed(tracks, self._imu) if within_limits(each, self.parameters)
        )

    def _begin_epoch(self) -> None:
        self._imu = ImuHistory(self.parameters)
        self._history = History(self._imu)
        self._finished: list[Track] = []
        self._output_ns = self._tidied_ns = 0

    def _admit(self, name: str, stamp_ns: int) -> Verdict:
        timing = self._timeline.admit(name, stamp_ns)
        if timing is Timing.CLOCK_WENT_BACK:
            self.reset()
            self._begin_epoch()
        now_ns = self.now_ns
        if now_ns - self._tidied_ns > _TIDY_EVERY_NS:
            self._tidied_ns = now_ns
            needed_from_ns = self._history.forget_before(now_ns - self._max_delay_ns)
            if not self._keep:
                self._imu.forget_before(needed_from_ns)
        return _REFUSED.get(timing, Verdict.USED)

    def _output(self, stamp_ns: int) -> Estimate | None:
        if stamp_ns <= self._output_ns:
            return None
        belief = self._history.at(stamp_ns)
        estimate = self._trusted(belief)
        if estimate:
            self.resets += self._generation not in (None, belief.generation)
            self._generation, self._output_ns, self._initial = belief.generation, stamp_ns, None
        return estimate

    def _trusted(self, belief: Belief) -> Estimate | None:
        estimate = belief.estimate() if belief.track and belief.track.confirmed else None
        return estimate if estimate and within_limits(estimate, self.parameters) else None

    def _state(self, belief: Belief, stamp_ns: int) -> State:
        if not (belief.track and self._trusted(belief)):
            return State.STARTING if self._generation is None else State.LOST
        periods_s = [source.period_s for source in belief.sources.values()]
        patience_s = max(3 * min(filter(None, periods_s), default=0.0), _COASTING_AFTER_S)
        silence_s = (stamp_ns - belief.track.last_fix_ns) * 1e-9
        return State.COASTING if silence_s > patience_s else State.TRACKING
