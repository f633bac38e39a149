"""The node that carries the IMU, fixes and odometry to the `Backend`, and its poses to topics."""

import time
from functools import partial
from typing import Any

from std_srvs.srv import Trigger

from robust_pose_ros.core.records import ImuSample
from robust_pose_ros.fusion import Role, Step
from robust_pose_ros.fusion.status import IMU, OF_ODOMETRY
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.imu_halves import FORCE, RATE, ImuJoiner
from robust_pose_ros.io.messages.outgoing import Health
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.pipeline.backend import Backend, Input
from robust_pose_ros.pipeline.journal import BACKEND
from robust_pose_ros.ros.nodes.base import PoseNode
from robust_pose_ros.ros.nodes.fix_topics import FixTopic
from robust_pose_ros.ros.nodes.monitor import InputMonitor
from robust_pose_ros.ros.nodes.subscriptions import SensorSubscription
from robust_pose_ros.ros.telemetry.fuser_feed import FuserFeed
from robust_pose_ros.ros.telemetry.outlet import FIX, ODOMETRY, POSE, PRIOR, TF
from robust_pose_ros.ros.telemetry.tf_parent import TfParent

_STATE_EVERY_S = 0.1
_LOOK_EVERY_S = 0.5  # A localizer takes longer than this from its start to its first fix.
_IMU_DEPTH = 400  # Samples: a stall of two seconds loses none.
_SILENT_IMU_S = 0.05
_IMUS = {"": "imu", RATE: "gyro", FORCE: "accel"}  # The topic of a whole IMU, and of each half.


class PoseFuserNode(PoseNode):
    def __init__(self) -> None:
        super().__init__("pose_fuser", "fuser", "imu", "sensors", "fixes", "output", "record")
        config = self.config
        self._backend = backend = Backend(config)
        backend.on_step, backend.on_prior_due = self._give_out, self._send_prior
        backend.pause = self._serve_imu
        self.record(backend, BACKEND)
        backend.warm_up()
        self._rig = Rig(config.common.base_frame)
        self._tf_parent = TfParent(self._rig.tf, config)
        self._feed = FuserFeed(self, config, self._tf_parent)
        self._joiner, self._imu_topic = ImuJoiner(), ""
        self._advanced_s, self._advanced_ns = time.monotonic(), 0
        self.advertise(*self._feed.topics, PRIOR)

        add_mounts = partial(self._rig.tf.add_message, static=True)
        self.listen("/tf_static", TF.type_name, add_mounts, "latched", 100)
        if config.output.tf in ("chain", "auto", "map_to_odom"):
            self.listen(TF.name, TF.type_name, self._tf_parent.add_message, "best_effort", 100)
        self._imu_monitor = InputMonitor(IMU, self.resolve_topic_name("imu"))
        self._imu_topics = {part: self.resolve_topic_name(name) for part, name in _IMUS.items()}
        self._imus = {part: self._subscribe_to_imu(part) for part in _IMUS}
        self._sources = self._subscribe_to_sources()
        self.listen("initialpose", FIX.type_name, self._on_initial_pose, "best_effort", 1)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.every(_STATE_EVERY_S, self._show_state)
        self.every(_LOOK_EVERY_S, self._look_for_localizers)

    def reconfigure(self) -> None:
        self._backend.configure(self.config)
        self._feed.parameters = self.config.output

    def healths(self) -> list[Health]:
        fuser, feed, problem = self._backend.fuser, self._feed, self._tf_parent.problem
        status, timeout_s = fuser.status(self._silence_s()), self.config.common.input_timeout_s

        def of_input(monitor: InputMonitor, counted: str, is_expected: bool) -> Health:
            if_silent, problems = "input_silent" * is_expected, feed.input_problems(status, counted)
            return monitor.health(timeout_s, if_silent, problems, status.counts.get(counted))

        healths = [feed.health(status, {"no_odom": problem} if problem else {})]
        healths += [feed.setup_health(status), of_input(self._imu_monitor, IMU, True)]
        for name, source in self._sources.items():
            is_odometry = not source.is_localizer and name + OF_ODOMETRY in status.counts
            is_expected = bool(source.monitor.received) and not source.is_standby
            healths.append(of_input(source.monitor, name + OF_ODOMETRY * is_odometry, is_expected))
        if not fuser.now_ns:  # An initial pose, for a localizer that has started since.
            self._send_prior()
        return healths

    def _subscribe_to_sources(self) -> dict[str, FixTopic]:
        fixes, sources = self.config.fixes, {}
        for topics, kind in (
            ((*fixes.topics, *fixes.extra_topics, *fixes.standby_topics), FIX),
            (fixes.pose_topics, POSE),
            (fixes.odometry_topics, ODOMETRY),
        ):
            for topic in filter(None, topics):
                if (name := self.resolve_topic_name(topic)) not in sources:
                    sources[name] = FixTopic(self, self._backend, self._rig, topic, kind.type_name)
        return sources

    def _look_for_localizers(self) -> None:
        for source in self._sources.values():
            source.look_for_localizer()

    def _subscribe_to_imu(self, part: str) -> SensorSubscription:
        topic, parameters = self._imu_topics[part], self.config.imu
        self.place(self._rig, topic, parameters)
        on_imu, types = partial(self._on_imu, part), ["sensor_msgs/msg/Imu"]
        return SensorSubscription(
            self, self._imu_monitor, [topic], types, parameters.qos, on_imu, _IMU_DEPTH
        )

    def _serve_imu(self) -> None:
        """Takes the samples that have come amid the backend's work, which counts as waiting."""
        for part in [""] if self._imu_topic == self._imu_topics[""] else _IMUS:
            if messages := self._imus[part].backlog():
                self._on_imu(part, messages, other_work=1)

    def _on_imu(self, part: str, messages: list[Any], other_work: int = 0) -> None:
        monitor, now_ns, samples = self._imu_monitor, self.now_ns(), []
        for message in messages:
            try:
                samples += self._imu_samples(part, message)
            except SampleError as error:
                monitor.note(error.reason.value, str(error))
            monitor.heard(stamp_of(message), now_ns)
        for waiting, sample in zip(reversed(range(len(samples))), samples, strict=True):
            # It has been in the queue for as long as the newest is younger.
            queued_ns = min(max(samples[-1].stamp_ns - sample.stamp_ns, 0), 10**9)
            with self.surviving():
                if not self._backend.add(
                    IMU, sample, now_ns and now_ns - queued_ns, waiting + other_work
                ):
                    monitor.dropped_for_newer()

    def _imu_samples(self, part: str, message: Any) -> list[ImuSample]:
        """The samples that the message completes. Once a whole IMU is heard, halves give none."""
        whole, *halves = self._imu_topics.values()
        if part and self._imu_topic == whole:
            return []
        if self._imu_topic != (topic := " and ".join(halves) if part else whole):
            self._imu_topic = self._imu_monitor.topic = topic
            self._backend.describe(IMU, Role(topic))
        if part:
            return self._joiner.add(part, self._rig.imu_half(self._imu_topics[part], message, part))
        return [self._rig.imu(whole, message)]

    def _give_out(self, source: str, record: Input, step: Step) -> None:
        now_ns = self._backend.fuser.now_ns
        if now_ns < self._advanced_ns:
            monitor = self._imu_monitor if source == IMU else self._sources[source].monitor
            monitor.note("clock_went_back")
        if now_ns != self._advanced_ns:
            self._advanced_s, self._advanced_ns = time.monotonic(), now_ns
        with self.surviving():  # What cannot be published must not change what the backend does.
            self._feed.add(self._backend.fuser, step)

    def _send_prior(self) -> None:
        if self.wanted(PRIOR) and (prior := self._backend.prior()):
            self.send(PRIOR, self.compose.odometry(prior))

    def _on_initial_pose(self, message: Any) -> None:
        if initial := self.initial_pose(message):
            self._backend.set_initial_pose(initial, self.now_ns())

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._backend.reset()
        response.success, response.message = True, "starting again from the next fixes"
        return response

    def _show_state(self) -> None:
        fuser = self._backend.fuser
        if self._imu_monitor.received and self._imu_monitor.silent(_SILENT_IMU_S):
            self._backend.flush()
        self._feed.show_state(fuser.state(self._silence_s()), fuser.resets)

    def _silence_s(self) -> float:
        return time.monotonic() - self._advanced_s
