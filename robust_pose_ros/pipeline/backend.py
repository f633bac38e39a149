"""What becomes of the IMU's samples, and of every source's fixes and motion: the fused pose."""

from collections import defaultdict, deque
from collections.abc import Callable
from copy import copy
from typing import NamedTuple

from robust_pose_ros.config import Config
from robust_pose_ros.core.records import Estimate, Fix, ImuSample, Odometry, Tracks
from robust_pose_ros.core.throttle import Throttle
from robust_pose_ros.fusion import Fuser, Role, Step, Verdict
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.odometry.camera.estimator import CameraOdometry
from robust_pose_ros.pipeline.agenda import LONGEST_WAIT_NS, Agenda
from robust_pose_ros.pipeline.journal import Journaled, journaled

Input = ImuSample | Fix | Odometry | Tracks

_FAR_BEHIND = 20  # IMU samples. With more waiting, a pose would be old before it went out.
_FIXES_BEHIND = 5  # Of one source. With more, each would wait its turn and come too late.
_MOST_DUE = 4  # A fix and an odometry from each of two localizers.
_MOST_TRACKS = 30  # A second or so of pictures, should the IMU be late.
_LONGEST_IMU_STEP_NS = 21_000_000  # No work waits for the next sample of an IMU under 50 Hz.
_IN_FLIGHT_NS = 250_000_000  # A tracked frame's fix reaches the backend well within this.


class _Pose(NamedTuple):
    """A fix or a pose of odometry, on the agenda."""

    record: Fix | Odometry
    arrival_ns: int | None


class Backend(Journaled):
    """The fuser, each camera's sliding window, and the order of their work.

    While the IMU carries the pose, its sample is answered first, and one piece of other work is
    done in the lull after it. That order follows from the stamps and from how many inputs wait, so
    it is the same in every driver.

    `on_step` hears what became of each input, and `on_prior_due` when to pass on `prior()`. Amid a
    window's solution it calls `pause`, in which the driver may add IMU samples with `waiting` > 0.
    """

    def __init__(
        self, config: Config, keep_for_smoothing: bool = False, timer: StageTimer | None = None
    ) -> None:
        self.fuser = Fuser(config.fuser, keep_for_smoothing)
        self.on_step: Callable[[str, Input, Step], None] = lambda source, record, step: None
        self.on_prior_due: Callable[[], None] = lambda: None
        self.pause: Callable[[], None] = lambda: None
        self._config, self._timer = config, timer or StageTimer()
        self.roles: dict[str, Role] = {}
        self._agenda, self._clock_epoch = Agenda[_Pose](), self.fuser.clock_epoch
        self._tracks: dict[str, deque[Tracks]] = defaultdict(lambda: deque(maxlen=_MOST_TRACKS))
        self._windows: dict[str, CameraOdometry] = {}
        self._imu_ns = 0
        self._carried_ns: int | None = None  # The IMU's newest stamp, while work waits for lulls.
        self._arrival_ns: int | None = None  # Of the newest input.
        self._is_in_lull = False
        self._prior_turn = Throttle()
        self._hinted_ns = (0, 0)  # The stamp and the time of arrival as of the last initial pose.

    def warm_up(self) -> None:
        """Compiles every kernel, so that no input waits for that."""
        self.fuser.warm_up()
        CameraOdometry().warm_up()

    def prior(self) -> Estimate | None:
        """The best guess for the localizers. A lone one gets it on its own clock and mount."""
        leads = [name for name, role in self.roles.items() if role.is_lead]
        return self.fuser.prior(source=leads[0] if len(leads) == 1 else None)

    @journaled
    def describe(self, source: str, role: Role) -> None:
        """Says what the IMU or a source is. It may be said again, as more becomes known."""
        self.roles[source] = role
        self.fuser.describe(source, role)

    @journaled
    def add(self, source: str, record: Input, arrival_ns: int | None, waiting: int) -> bool:
        """Takes an input, behind which the driver holds `waiting` newer ones of its kind.

        Returns False if it was dropped for those, or if of an IMU's sample only the pose was.
        """
        self._arrival_ns = arrival_ns
        if isinstance(record, ImuSample):
            self._add_imu(source, record, waiting)
            return waiting <= _FAR_BEHIND
        if isinstance(record, Fix) and waiting >= _FIXES_BEHIND:
            return False
        if isinstance(record, Tracks):
            self._tracks[source].append(record)
        elif isinstance(record, Fix) and self._predates_initial_pose(source, record):
            self.on_step(source, record, Step(Verdict.SUPERSEDED))
        else:
            self._plan(source, _Pose(record, arrival_ns), self._carried_ns)
        if record.stamp_ns - (self._carried_ns or record.stamp_ns) >= LONGEST_WAIT_NS:
            self._carried_ns = None  # The IMU has stopped.
        self._work_that_cannot_wait()
        return True

    @journaled
    def flush(self) -> None:
        """Does all the work that waits for a lull, since the IMU has fallen silent."""
        self._carried_ns = None
        self._work_that_cannot_wait()

    @journaled
    def reset(self) -> None:
        """Forgets the pose, and starts again from the next fixes."""
        self._drop_agenda()
        self.fuser.reset()

    @journaled
    def set_initial_pose(self, pose: Estimate, arrival_ns: int | None) -> None:
        """Starts again from a hint. Fixes that were already on their way are left out."""
        self._drop_agenda()
        if self.fuser.now_ns:
            self._hinted_ns = self.fuser.now_ns, arrival_ns or 0
        self.fuser.set_initial_pose(pose)
        self.on_prior_due()

    @journaled
    def configure(self, config: Config) -> None:
        """Takes new values of the live parameters."""
        self._config, self.fuser.parameters = config, config.fuser

    def _add_imu(self, source: str, sample: ImuSample, waiting: int) -> None:
        step = self.fuser.add_imu(sample, self._arrival_ns, with_pose=waiting <= _FAR_BEHIND)
        is_quick = sample.stamp_ns - self._imu_ns <= _LONGEST_IMU_STEP_NS
        self._imu_ns = sample.stamp_ns
        self._carried_ns = step.estimate.stamp_ns if step.estimate and is_quick else None
        self._give_out(source, sample, step)
        if waiting:
            return
        if self._carried_ns is None:
            self._work_that_cannot_wait()
            return
        self._is_in_lull = True
        try:
            self._work_once()
        finally:
            self._is_in_lull = False

    def _predates_initial_pose(self, source: str, fix: Fix) -> bool:
        """Whether a localizer may have found it from the track that the initial pose replaced."""
        stamp_ns, arrival_ns = self._hinted_ns
        if not (stamp_ns and source in self.roles and self.roles[source].is_localizer):
            return False
        is_older = 0 <= stamp_ns - fix.stamp_ns < self._config.fuser.max_delay_s * 1e9
        return is_older or 0 <= (self._arrival_ns or -1) - arrival_ns < _IN_FLIGHT_NS

    def _plan(self, source: str, pose: _Pose, now_ns: int | None) -> None:
        is_odometry = isinstance(pose.record, Odometry)
        self._agenda.add(source, pose.record.stamp_ns, pose, now_ns, is_odometry)

    def _work_that_cannot_wait(self) -> None:
        while self._carried_ns is None or self._agenda.count_due(self._carried_ns) > _MOST_DUE:
            if not self._work_once():
                return

    def _work_once(self) -> bool:
        """Does one piece of work, and tells whether there was any.

        Windows come before fixes: odometry that fell behind would have the fixes all done again,
        and so fall further behind.
        """
        return self.fuser.catch_up() or self._solve_window() or self._fuse_next()

    def _solve_window(self) -> bool:
        for source, waiting in self._tracks.items():
            imu = self.fuser.calibrated_imu(source) if waiting else None
            if not waiting or (imu and not imu.reaches(waiting[0].stamp_ns)):
                continue
            # All as they stand now, whatever comes in a pause.
            imu = imu and imu._replace(imu=copy(imu.imu))
            now_ns, arrival_ns, clock_epoch = self._carried_ns, self._arrival_ns, self._clock_epoch
            # A window that raises is thus not kept.
            window = self._windows.pop(source, None) or CameraOdometry(self._pause_in_lull)
            with self._timer("odometry"):
                odometry = window.update(waiting.popleft(), imu)
            self._windows[source] = window
            if odometry and clock_epoch == self._clock_epoch:
                self._plan(source, _Pose(odometry, arrival_ns), now_ns)
            return True
        return False

    def _pause_in_lull(self) -> None:
        if self._is_in_lull:
            self.pause()

    def _fuse_next(self) -> bool:
        if not (due := self._agenda.take(self._carried_ns)):
            return False
        source, (record, arrival_ns) = due
        with self._timer("fusing"):
            if isinstance(record, Fix):
                step = self.fuser.add_fix(source, record, self._is_in_lull, arrival_ns)
            else:
                step = self.fuser.add_odometry(source, record, self._is_in_lull, arrival_ns)
        self._give_out(source, record, step)
        return True

    def _give_out(self, source: str, record: Input, step: Step) -> None:
        self.on_step(source, record, step)
        if self._clock_epoch != self.fuser.clock_epoch:  # Waiting work would drag time forward.
            self._clock_epoch, self._hinted_ns = self.fuser.clock_epoch, (0, 0)
            self._drop_agenda()
            for waiting in self._tracks.values():
                waiting.clear()
        if self._prior_turn.passes(self.fuser.now_ns, self._config.output.tf_rate_hz):
            self.on_prior_due()

    def _drop_agenda(self) -> None:
        while due := self._agenda.take(None):
            self.on_step(due[0], due[1].record, Step(Verdict.SUPERSEDED))
