"""The node that fuses fixes and odometry with the IMU."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

from std_srvs.srv import Trigger

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import ImuSample, Odometry
from robust_pose_ros.fusion import Fuser, Role, Step
from robust_pose_ros.fusion.status import IMU, OF_ODOMETRY
from robust_pose_ros.io.messages.errors import SampleError, blaming
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.imu_halves import FORCE, RATE, ImuJoiner
from robust_pose_ros.io.messages.outgoing import Health
from robust_pose_ros.io.messages.outside import outside_pose
from robust_pose_ros.io.messages.poses import pose_of
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.io.messages.tracks import decode_tracks
from robust_pose_ros.odometry.camera.estimator import CameraOdometry
from robust_pose_ros.ros.nodes.agenda import Agenda
from robust_pose_ros.ros.nodes.base import PoseNode
from robust_pose_ros.ros.nodes.dialect import backlog
from robust_pose_ros.ros.nodes.monitor import InputMonitor
from robust_pose_ros.ros.nodes.subscriptions import SensorSubscription
from robust_pose_ros.ros.telemetry.fuser_feed import FuserFeed
from robust_pose_ros.ros.telemetry.outlet import (
    FIX,
    ODOMETRY,
    POSE,
    PRIOR,
    SENSOR,
    TF,
    TRACKS,
    Throttle,
    Topic,
)
from robust_pose_ros.ros.telemetry.tf_parent import TfParent

_STATE_EVERY_S = 0.1
_FAR_BEHIND, _IMU_DEPTH = 20, 400  # IMU samples.
_FIX_DEPTH, _FIXES_BEHIND = 20, 5
_NO_LULL_S = 0.02
_AT_ONCE_S = 0.001  # A sample that is taken so soon after other work has waited for it.
_MOST_WAITING = 4  # A fix and an odometry from each of two localizers.
Work = Callable[[bool], Step]  # Told whether it is at leisure.
_IMUS = {"": "imu", RATE: "gyro", FORCE: "accel"}  # The topic of a whole IMU, and of each half.


class PoseFuserNode(PoseNode):
    def __init__(self) -> None:
        super().__init__("pose_fuser", "fuser", "imu", "sensors", "fixes", "output")
        config = self.config
        self._fuser = Fuser(config.fuser)
        self._fuser.warm_up()
        self._rig = Rig(config.common.base_frame)
        self._tf_parent = TfParent(self._rig.tf, config)
        self._feed = FuserFeed(self, config, self._tf_parent)
        self._prior_turn = Throttle()
        self._agenda: Agenda[Work] = Agenda()
        self._laps = self._fuser.clock_epoch
        self._carried_ns: int | None = None  # The IMU's newest stamp, while it gives the poses.
        self._mounts: dict[str, Floats] = {}  # Of the localizers' sensors.
        self._cameras: dict[str, CameraOdometry] = defaultdict(
            partial(CameraOdometry, self._serve_imu)
        )
        CameraOdometry().warm_up()
        self._localizers: list[str] = []
        self._joiner, self._imu_topic = ImuJoiner(), ""
        self._queues: dict[str, Any] = {}  # The subscription to each source.
        self._advanced_s, self._advanced_ns = time.monotonic(), 0
        self._worked_s = 0.0
        self.advertise(*self._feed.topics, PRIOR)

        add_mounts = partial(self._rig.tf.add_message, static=True)
        self.listen("/tf_static", TF.type_name, add_mounts, "latched", 100)
        if config.output.tf in ("chain", "auto", "map_to_odom"):
            self.listen(TF.name, TF.type_name, self._tf_parent.add_message, "best_effort", 100)
        self._monitors = {IMU: InputMonitor(IMU, self.resolve_topic_name("imu"))}
        self._imu_topics = {part: self.resolve_topic_name(name) for part, name in _IMUS.items()}
        self._imus = {part: self._add_imu(part) for part in _IMUS}
        fixes = config.fixes
        self._standbys = {self.resolve_topic_name(each) for each in fixes.standby_topics}
        for topics, kind in (
            ((*fixes.topics, *fixes.extra_topics, *fixes.standby_topics), FIX),
            (fixes.pose_topics, POSE),
            (fixes.odometry_topics, ODOMETRY),
        ):
            for topic in filter(None, topics):
                self._add_source(topic, kind.type_name)
        self.listen("initialpose", FIX.type_name, self._on_initial_pose, "best_effort", 1)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.every(_STATE_EVERY_S, self._show_state)

    def reconfigure(self) -> None:
        self._fuser.parameters, self._feed.parameters = self.config.fuser, self.config.output

    def start_afresh(self) -> None:
        self._fuser.reset()
        self._cameras.clear()

    def healths(self) -> list[Health]:
        status, timeout_s = (
            self._fuser.status(self._silence_s()),
            self.config.common.input_timeout_s,
        )
        problem = self._tf_parent.problem
        healths = [self._feed.health(status, {"no_odom": problem} if problem else {})]
        healths.append(self._feed.setup_health(status))
        for name, monitor in self._monitors.items():
            is_expected = name == IMU or (monitor.received and name not in self._standbys)
            if_silent = "input_silent" if is_expected else ""
            is_odometry = name not in self._localizers and name + OF_ODOMETRY in status.counts
            counted = name + OF_ODOMETRY * is_odometry
            problems = self._feed.input_problems(status, counted)
            healths.append(
                monitor.health(timeout_s, if_silent, problems, status.counts.get(counted))
            )
        if not self._fuser.now_ns:  # An initial pose, for a localizer that has started since.
            self._send_prior()
        return healths

    def _add_source(self, topic: str, type_name: str) -> None:
        name, fixes = self.resolve_topic_name(topic), self.config.fixes
        if name not in self._monitors:
            self._monitors[name] = InputMonitor(name, name)
            qos = "reliable" if topic in fixes.reliable_topics else fixes.qos
            self._queues[name] = self.listen(
                topic, type_name, partial(self._on_fix, name), qos, _FIX_DEPTH
            )
            if name.endswith("/fix"):  # A localizer says what it is beside its fixes.
                self._listen_beside(name, SENSOR, self._on_sensor, "latched", 1)
            if not name.endswith("_localizer/fix"):
                self._rig.set_clock_lead(name, fixes.clock_offset_s)

    def _listen_beside(
        self, name: str, topic: Topic, callback: Callable[[str, Any], None], qos: str, depth: int
    ) -> None:
        def on_messages(first: Any) -> None:  # All that wait, or they would fall behind the fixes.
            for message in [first, *backlog(subscription, depth)]:
                callback(name, message)
            self._work_if_no_lull_comes()

        beside = topic.name.replace("~", name.removesuffix("/fix"))
        subscription = self.listen(beside, topic.type_name, on_messages, qos, depth)

    def _on_sensor(self, name: str, message: Any) -> None:
        topic = message.child_frame_id
        self._fuser.describe(name, Role(topic or name, True, pose_of(message) if topic else None))
        self._rig.clock_offsets_ns.pop(name, None)  # It corrects its own stamps.
        if topic:
            self._mounts[name] = pose_of(message)
        if name not in self._localizers:
            self._localizers.append(name)
            # Reliably, as the message that tells of a new start must not be the one that is lost.
            self._listen_beside(name, ODOMETRY, partial(self._plan, is_stride=True), "reliable", 20)
            self._listen_beside(name, TRACKS, self._on_tracks, "reliable", 20)

    def _add_imu(self, part: str) -> SensorSubscription:
        topic, parameters = self._imu_topics[part], self.config.imu
        self.place(self._rig, topic, parameters)
        on_imu, types = partial(self._on_imu, part), ["sensor_msgs/msg/Imu"]
        return SensorSubscription(
            self, self._monitors[IMU], [topic], types, parameters.qos, on_imu, _IMU_DEPTH
        )

    def _imu_samples(self, part: str, message: Any) -> list[ImuSample]:
        """Once a whole IMU is heard, halves are passed over."""
        whole, *halves = self._imu_topics.values()
        if part and self._imu_topic == whole:
            return []
        if self._imu_topic != (topic := " and ".join(halves) if part else whole):
            self._imu_topic = self._monitors[IMU].topic = topic
            self._fuser.describe(IMU, Role(topic))
        if part:
            return self._joiner.add(part, self._rig.imu_half(self._imu_topics[part], message, part))
        return [self._rig.imu(whole, message)]

    def _on_imu(self, part: str, first: Any) -> None:
        has_waited = time.monotonic() - self._worked_s < _AT_ONCE_S
        self._add_readings(part, [first, *self._imus[part].backlog(_FAR_BEHIND)])
        # More work now would hold up the next sample for longer still.
        if not has_waited and (self._fuser.catch_up() or self._do_next(at_leisure=True)):
            self._worked_s = time.monotonic()

    def _serve_imu(self) -> None:
        """Amid other work."""
        for part in [""] if self._imu_topic == self._imu_topics[""] else _IMUS:
            if messages := self._imus[part].backlog(_FAR_BEHIND + 1):
                self._add_readings(part, messages)

    def _add_readings(self, part: str, messages: list[Any]) -> None:
        monitor = self._monitors[IMU]
        now_ns, newest_ns = self.now_ns(), stamp_of(messages[-1])
        for message in messages:
            # It has waited in the queue for as long as the newest is younger.
            arrival_ns = now_ns and now_ns - min(max(newest_ns - stamp_of(message), 0), 10**9)
            try:
                # Far behind, every sample is still integrated, but only the newest goes out.
                goes_out = len(messages) <= _FAR_BEHIND or message is messages[-1]
                for sample in self._imu_samples(part, message):
                    step = self._fuser.add_imu(sample, arrival_ns, goes_out)
                    if goes_out:
                        self._give_out(step, monitor)
                        self._carried_ns = step.estimate.stamp_ns if step.estimate else None
                    else:
                        monitor.dropped_for_newer()
            except SampleError as error:
                monitor.note(error.reason.value, str(error))
            monitor.heard(stamp_of(message), now_ns)

    def _on_fix(self, name: str, message: Any) -> None:
        monitor, messages = (
            self._monitors[name],
            [message, *backlog(self._queues[name], _FIX_DEPTH)],
        )
        for each in messages:
            monitor.heard(stamp_of(each), self.now_ns())
        for each in messages[-_FIXES_BEHIND:]:  # Or each would wait its turn, and come too late.
            self._plan(name, each)
        for _ in messages[:-_FIXES_BEHIND]:
            monitor.dropped_for_newer()
        self._work_if_no_lull_comes()

    def _plan(self, name: str, message: Any, is_stride: bool = False) -> None:
        now_ns = self.now_ns()
        work = partial(self._fuse, name, message, now_ns)
        self._agenda.add(name, stamp_of(message), work, now_ns, is_stride)

    def _on_tracks(self, name: str, message: Any) -> None:
        try:
            with blaming(name):
                if name in self._mounts:
                    self._cameras[name].waiting.append(decode_tracks(message, self._mounts[name]))
        except SampleError as error:
            self._monitors[name].note(error.reason.value, str(error))

    def _work_if_no_lull_comes(self) -> None:
        """Each piece of work takes a few milliseconds, so one is done after each IMU sample."""
        while self._imu_is_silent():
            self._carried_ns = None
            if not self._do_next(at_leisure=False):
                break
        while self._agenda.count_due(self._carried_ns) > _MOST_WAITING:
            if not self._do_next(at_leisure=False):
                break

    def _imu_is_silent(self) -> bool:
        """After long work it only seems so, and its samples come first."""
        if self._monitors[IMU].silent(_NO_LULL_S):
            self._serve_imu()
        return self._monitors[IMU].silent(_NO_LULL_S)

    def _do_next(self, at_leisure: bool) -> bool:
        """Tells whether there was anything to do. Windows come first: a stride that fell behind
        the fixes would have them all done again, and so fall further behind."""
        if self._solve_window():
            return True
        if not (due := self._agenda.take(self._carried_ns)):
            return False
        name, work = due
        try:
            self._give_out(work(at_leisure), self._monitors[name])
        except SampleError as error:
            self._monitors[name].note(error.reason.value, str(error))
        return True

    def _fuse(self, name: str, message: Any, arrival_ns: int, at_leisure: bool) -> Step:
        pose = outside_pose(self._rig, name, message, self.config.common.map_frame)
        if isinstance(pose, Odometry):
            return self._fuser.add_odometry(name, pose, at_leisure, arrival_ns)
        return self._fuser.add_fix(name, pose, at_leisure, arrival_ns)

    def _solve_window(self) -> bool:
        for name, camera in self._cameras.items():
            if camera.waiting and (
                found := next(camera.updates(self._fuser.calibrated_imu(name)), None)
            ):
                work = partial(self._fuser.add_odometry, name, found, arrival_ns=self.now_ns())
                self._agenda.add(name, found.stamp_ns, work, self.now_ns(), is_stride=True)
                return True
        return False

    def _give_out(self, step: Step, monitor: InputMonitor) -> None:
        now_ns = self._fuser.now_ns
        self._feed.add(self._fuser, step)
        if now_ns < self._advanced_ns:
            monitor.note("clock_went_back")
        if self._laps != self._fuser.clock_epoch:  # Waiting work would drag the clock forward.
            self._laps, self._agenda = self._fuser.clock_epoch, Agenda()
            for camera in self._cameras.values():
                camera.waiting.clear()
        if now_ns != self._advanced_ns:
            self._advanced_s, self._advanced_ns = time.monotonic(), now_ns
            if self._prior_turn.passes(now_ns, self.config.output.tf_rate_hz):
                self._send_prior()

    def _send_prior(self) -> None:
        """A lone localizer gets it on its own clock, and through its own mount."""
        leads = [name for name in self._localizers if name not in self._standbys]
        source = leads[0] if len(leads) == 1 else None
        if self.wanted(PRIOR) and (prior := self._fuser.prior(source=source)):
            self.send(PRIOR, self.compose.odometry(prior))

    def _on_initial_pose(self, message: Any) -> None:
        if initial := self.initial_pose(message):
            self._fuser.set_initial_pose(initial)
            self._send_prior()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._fuser.reset()
        response.success, response.message = True, "starting again from the next fixes"
        return response

    def _show_state(self) -> None:
        self._work_if_no_lull_comes()
        self._feed.show_state(self._fuser.state(self._silence_s()), self._fuser.resets)

    def _silence_s(self) -> float:
        return time.monotonic() - self._advanced_s
