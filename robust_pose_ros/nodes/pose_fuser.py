"""The node that fuses fixes with the IMU."""

import time
from collections import deque
from functools import partial
from typing import Any

from std_srvs.srv import Trigger

from robust_pose_ros.fusion import Fuser, Step
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.messages.errors import SampleError
from robust_pose_ros.messages.fields import stamp_of
from robust_pose_ros.messages.outgoing import Health
from robust_pose_ros.messages.outside import outside_fix
from robust_pose_ros.messages.rig import Rig
from robust_pose_ros.nodes.base import PoseNode
from robust_pose_ros.nodes.dialect import backlog
from robust_pose_ros.nodes.monitor import InputMonitor
from robust_pose_ros.nodes.tf_parent import TfParent
from robust_pose_ros.records import Estimate
from robust_pose_ros.telemetry.fuser_feed import FuserFeed
from robust_pose_ros.telemetry.outlet import FIX, POSE, PRIOR, TF, Throttle

_STATE_EVERY_S = 0.1
_FAR_BEHIND = 60  # IMU samples.
_NO_LULL_S = 0.02
_MOST_WAITING = 2


class PoseFuserNode(PoseNode):
    def __init__(self) -> None:
        super().__init__("pose_fuser", "fuser", "imu", "fixes", "output")
        config = self.config
        self._fuser = Fuser(config.fuser)
        self._fuser.warm_up()
        self._rig = Rig(config.common.base_frame)
        self._tf_parent = TfParent(self._rig.tf, config)
        self._feed = FuserFeed(self, config.output, self._tf_parent)
        self._prior_turn = Throttle()
        self._waiting: deque[tuple[str, Any]] = deque()
        self._advanced_s, self._advanced_ns = time.monotonic(), 0
        self.advertise(*self._feed.topics, PRIOR)

        add_mounts = partial(self._rig.tf.add_message, static=True)
        self.listen("/tf_static", TF.type_name, add_mounts, "latched", 100)
        if config.output.tf in ("auto", "map_to_odom"):
            self.listen(TF.name, TF.type_name, self._tf_parent.add_message, "best_effort", 100)
        self._monitors = {IMU: InputMonitor(IMU, self.resolve_topic_name("imu"))}
        if config.imu.T_body_sensor is not None:
            self._rig.set_mount(self._monitors[IMU].topic, config.imu.T_body_sensor)
        self._imu = self.listen("imu", "sensor_msgs/Imu", self._on_imu, config.imu.qos, 400)
        for topics, kind in ((config.fixes.topics, FIX), (config.fixes.pose_topics, POSE)):
            for topic in filter(None, topics):
                self._add_source(topic, kind.type_name)
        self.listen("initialpose", FIX.type_name, self._on_initial_pose, "best_effort", 1)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.every(_STATE_EVERY_S, self._show_state)

    def reconfigure(self) -> None:
        self._fuser.parameters, self._feed.parameters = self.config.fuser, self.config.output

    def start_afresh(self) -> None:
        self._fuser.reset()

    def healths(self) -> list[Health]:
        status, timeout_s = (
            self._fuser.status(self._silence_s()),
            self.config.common.input_timeout_s,
        )
        problem = self._tf_parent.problem
        healths = [self._feed.health(status, {"no_odom": problem} if problem else {})]
        for name, monitor in self._monitors.items():
            if_silent = "input_silent" if monitor.received or name == IMU else ""
            problems = self._feed.input_problems(status, name)
            healths.append(monitor.health(timeout_s, if_silent, problems, status.counts.get(name)))
        if not self._fuser.now_ns:  # An initial pose, for a localizer that has started since.
            self._send_prior()
        return healths

    def _add_source(self, topic: str, type_name: str) -> None:
        name, fixes = self.resolve_topic_name(topic), self.config.fixes
        if name not in self._monitors:
            self._monitors[name] = InputMonitor(name, name)
            qos = "reliable" if topic in fixes.reliable_topics else fixes.qos
            self.listen(topic, type_name, partial(self._on_fix, name), qos, 20)

    def _on_imu(self, first: Any) -> None:
        monitor, messages = self._monitors[IMU], [first, *backlog(self._imu, _FAR_BEHIND)]
        for message in messages:
            try:
                step = self._fuser.add_imu(self._rig.imu(monitor.topic, message))
                # Far behind, every sample is still integrated, but only the newest pose goes out.
                if len(messages) <= _FAR_BEHIND or message is messages[-1]:
                    self._give_out(step, monitor)
                else:
                    monitor.dropped_for_newer()
            except SampleError as error:
                monitor.note(error.reason.value, str(error))
            monitor.heard(stamp_of(message), self.now_ns())
        if not self._fuser.catch_up() and self._waiting:
            self._fuse_next(at_leisure=True)

    def _on_fix(self, name: str, message: Any) -> None:
        """A fix takes a millisecond or two, so one is done in the lull after each IMU sample."""
        self._monitors[name].heard(stamp_of(message), self.now_ns())
        self._waiting.append((name, message))
        self._fuse_if_no_lull_comes()

    def _fuse_if_no_lull_comes(self) -> None:
        most_waiting = 0 if self._monitors[IMU].silent(_NO_LULL_S) else _MOST_WAITING
        while len(self._waiting) > most_waiting:
            self._fuse_next(at_leisure=False)

    def _fuse_next(self, at_leisure: bool) -> None:
        name, message = self._waiting.popleft()
        try:
            fix = outside_fix(self._rig, name, message, self.config.common.map_frame)
            self._give_out(self._fuser.add_fix(name, fix, at_leisure), self._monitors[name])
        except SampleError as error:
            self._monitors[name].note(error.reason.value, str(error))

    def _give_out(self, step: Step, monitor: InputMonitor) -> None:
        now_ns = self._fuser.now_ns
        if step.estimate:
            self._feed.add(self._fuser, step.estimate)
        if now_ns < self._advanced_ns:
            monitor.note("clock_went_back")
        if now_ns != self._advanced_ns:
            self._advanced_s, self._advanced_ns = time.monotonic(), now_ns
            if self._prior_turn.passes(now_ns, self.config.output.tf_rate_hz):
                self._send_prior(step.estimate)

    def _send_prior(self, estimate: Estimate | None = None) -> None:
        if self.wanted(PRIOR) and (prior := estimate or self._fuser.prior()):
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
        self._fuse_if_no_lull_comes()
        self._feed.show_state(self._fuser.state(self._silence_s()), self._fuser.resets)

    def _silence_s(self) -> float:
        return time.monotonic() - self._advanced_s
