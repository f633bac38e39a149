"""Carries a sensor's messages to a `Frontend`, and what it finds to topics."""

import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

from robust_pose_ros.config import SensorParameters
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import Fix, ImageSample, Reason, Refusal
from robust_pose_ros.fusion import Role
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import frame_of, stamp_of
from robust_pose_ros.io.messages.outgoing import Health
from robust_pose_ros.io.messages.poses import decode_estimate
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.maps.file import open_maps
from robust_pose_ros.pipeline.frontend import FRONTENDS, Admission
from robust_pose_ros.pipeline.priors import KEPT, PriorBuffer
from robust_pose_ros.ros.nodes.base import PoseNode
from robust_pose_ros.ros.nodes.dialect import backlog
from robust_pose_ros.ros.nodes.monitor import InputMonitor
from robust_pose_ros.ros.nodes.subscriptions import SENSOR_DEPTH
from robust_pose_ros.ros.telemetry.localizer_feed import LocalizerFeed
from robust_pose_ros.ros.telemetry.outlet import FIX, PRIOR, SENSOR, TF
from robust_pose_ros.ros.telemetry.problems import health

_NICENESS = 5
_TF_PATIENCE_NS = 100_000_000  # Two periods of a gimbal that reports at 20 Hz.


@dataclass(eq=False)
class Sensor:
    """One topic of frames. A partner only ranges the features of another."""

    monitor: InputMonitor
    decode: Callable[[str, Any], Any]
    is_partner: bool
    queue: deque[tuple[int, Any]] = field(default_factory=deque)  # Steady arrival, and message.


class LocalizerNode(PoseNode):
    """A frontend and its topics. Callbacks only queue frames, so mounts and priors come first."""

    def __init__(self, kind: str, *groups: str) -> None:
        super().__init__(f"{kind}_localizer", "sensors", "role", "record", kind, *groups)
        self.rig = Rig(self.config.common.base_frame, self._on_untimed_points)
        self._feed, self._priors = LocalizerFeed(self), PriorBuffer()
        self._sensors: list[Sensor] = []
        self._is_resting, self._frame_id = False, ""
        self._moving_frames = None
        self._latencies_s: list[float] = []
        self.advertise(SENSOR)
        self.send(SENSOR, self.compose.sensor("", None))  # At once, so that outside poses wait.
        self._start_frontend(kind)

        self.advertise(*self._feed.topics)
        self._feed.show_map(self.now_ns(), self._frontend.localizer.map_points())
        add_mounts = partial(self.rig.tf.add_message, static=True)
        self.listen("/tf_static", TF.type_name, add_mounts, "latched", 100)
        self._unread_priors = self.listen(
            PRIOR.name, PRIOR.type_name, self._on_prior, "best_effort", KEPT
        )
        self.polled.append(self._unread_priors)
        self.listen("initialpose", FIX.type_name, self._on_initial_pose, "best_effort", 1)
        if lead := self.config.role.standby_for:
            self.listen(lead, FIX.type_name, self._on_lead_fix, "best_effort", 1)

    def add_sensor(
        self,
        topic: str,
        parameters: SensorParameters,
        decode: Callable[[str, Any], Any],
        is_partner: bool = False,
    ) -> tuple[InputMonitor, Callable[[list[Any]], None]]:
        """Adds a topic of frames. Returns its monitor, and the callback for its messages."""
        resolved = self.resolve_topic_name(topic)
        self.place(self.rig, resolved, parameters)
        sensor = Sensor(InputMonitor(topic.split("/")[0], resolved), decode, is_partner)
        self._sensors.append(sensor)
        return sensor.monitor, partial(self._on_messages, sensor)

    def send_motion(self, motion: Any, frame_id: str) -> None:
        raise NotImplementedError

    def reconfigure(self) -> None:
        self._frontend.configure(self.config)

    def work(self) -> bool:
        """Takes the oldest frame of any sensor."""
        queued = [each for each in self._sensors if each.queue]
        sensor = min(queued, key=lambda each: stamp_of(each.queue[0][1]), default=None)
        if sensor is None or self._awaits_its_mount(*sensor.queue[0]):
            return False
        with self.surviving():
            (self._take_partner if sensor.is_partner else self._take)(
                sensor, *sensor.queue.popleft()
            )
        return any(each.queue for each in self._sensors)

    def healths(self) -> list[Health]:
        timeout_s = self.config.common.input_timeout_s
        localized = [each.monitor for each in self._sensors if not each.is_partner]
        monitors = [each for each in localized if each.received] or localized
        partners = [each.monitor for each in self._sensors if each.is_partner]
        findings = [*self.rig.findings.values(), *self._frontend.findings()]
        for monitor, finding in product([*monitors, *partners], findings):
            if finding.topic == monitor.topic:
                monitor.note(finding.kind, str(finding))
        latencies_s, self._latencies_s = self._latencies_s, []
        localization = self._feed.health(all(each.silent(timeout_s) for each in monitors))
        if self._is_resting:
            resting = f"resting, while {self.config.role.standby_for} gives fixes"
            localization = health(localization.task, {}, resting, localization.values)
        if latencies_s:
            latency = {"worst latency (ms)": 1e3 * max(latencies_s)}
            localization = localization._replace(values={**localization.values, **latency})
        return [
            localization,
            *(each.health(timeout_s, "no_input") for each in monitors),
            *(each.health(timeout_s, "input_silent") for each in partners if each.received),
        ]

    def _start_frontend(self, kind: str) -> None:
        common = self.config.common
        if not common.map_paths:
            raise InputError(f"{self.get_name()} needs a map: set the parameter `map` to its path")
        known = open_maps(common.map_paths)
        try:
            self._frontend = FRONTENDS[kind](self.config, known)
        except InputError as error:
            raise InputError(f"{common.map}: {error}") from None
        self.record(self._frontend, kind)
        self.get_logger().info("loading kernels; the first start compiles them")
        if hasattr(os, "nice"):  # A frame can wait a millisecond; the fuser's IMU sample cannot.
            os.nice(_NICENESS)
        self._frontend.warm_up()

    def _on_prior(self, message: Any) -> None:
        with suppress(SampleError):  # A localizer can do without.
            self._priors.add(decode_estimate(message))

    def _on_lead_fix(self, message: Any) -> None:
        self._frontend.lead_fixed(stamp_of(message))

    def _on_initial_pose(self, message: Any) -> None:
        if initial := self.initial_pose(message):
            self._frontend.set_initial_pose(initial)

    def _on_untimed_points(self, text: str) -> None:
        self._sensors[0].monitor.note("no_point_times", text)

    def _on_messages(self, sensor: Sensor, messages: list[Any]) -> None:
        for message in messages:
            sensor.monitor.heard(stamp_of(message), self.now_ns())
            sensor.queue.append((time.monotonic_ns(), message))
        while len(sensor.queue) > SENSOR_DEPTH:
            sensor.queue.popleft()
            sensor.monitor.dropped_for_newer()

    def _awaits_its_mount(self, arrival_ns: int, message: Any) -> bool:
        """Whether a gimbal's frame should wait a little for the transform of its own time."""
        if not self._moving_frames or time.monotonic_ns() - arrival_ns > _TF_PATIENCE_NS:
            return False
        return self.rig.tf.lags(self.rig.body_frame, frame_of(message), stamp_of(message))

    def _take(self, sensor: Sensor, arrival_ns: int, message: Any) -> None:
        monitor, frontend = sensor.monitor, self._frontend
        stamp_ns = self.rig.stamp(monitor.topic, message)
        try:
            admission = frontend.admit(monitor.topic, stamp_ns, arrival_ns, len(sensor.queue))
        except SampleError as error:
            monitor.note(error.reason.value, str(error))
            return
        self._is_resting = admission is Admission.RESTING
        if admission is Admission.TAKEN_AFRESH:
            monitor.note("clock_went_back", f"{monitor.topic}: the clock went back")
        elif admission is Admission.DROPPED:
            monitor.dropped_for_newer()
        if admission.is_taken and (sample := self._decoded(sensor, message)):
            self._step(sample, frame_of(message), arrival_ns)

    def _take_partner(self, sensor: Sensor, arrival_ns: int, message: Any) -> None:
        if not self._frontend.has_time_for(len(sensor.queue)):
            sensor.monitor.dropped_for_newer()
        elif sample := self._decoded(sensor, message):
            for motion in self._frontend.add_partner(sensor.monitor.topic, sample):
                self.send_motion(motion, self._frame_id)

    def _decoded(self, sensor: Sensor, message: Any) -> Any:
        """The sample; or None, once the cause has been told."""
        topic = sensor.monitor.topic
        try:
            return sensor.decode(topic, message)
        except SampleError as error:
            if sensor.is_partner:
                sensor.monitor.note(error.reason.value, str(error))
                return None
            self._feed.add(Refusal(self.rig.stamp(topic, message), error.reason, str(error)))
            # /tf is busy, so it is heard only where /tf_static will not do, as for a gimbal.
            if error.reason is Reason.NO_TRANSFORM and not self._moving_frames:
                add_frames = partial(self.rig.tf.add_message, static=False)
                self._moving_frames = self.listen(
                    TF.name, TF.type_name, add_frames, "best_effort", 100
                )
            return None

    def _step(self, sample: Any, frame_id: str, arrival_ns: int) -> None:
        self._frame_id, result = frame_id, None
        for message in backlog(self._unread_priors, KEPT):
            self._on_prior(message)
        for output in self._frontend.step(sample, self._priors.at(sample.stamp_ns)):
            if isinstance(output, Role):
                self.send(SENSOR, self.compose.sensor(output.topic, output.T_body_sensor))
            elif isinstance(output, Fix | Refusal):
                self._feed.add(result := output)
                self._latencies_s.append((time.monotonic_ns() - arrival_ns) * 1e-9)
            else:
                self.send_motion(output, frame_id)
        if result and isinstance(sample, ImageSample):
            self._feed.show_image(sample.image, frame_id, result)
