"""Drives any localizer from topics."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from robust_pose_ros.config import SensorParameters
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.findings import wrong_mount
from robust_pose_ros.core.records import Estimate, Fix, ImageSample, Reason, Refusal
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import frame_of, stamp_of
from robust_pose_ros.io.messages.outgoing import Health
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.io.messages.stamps import StampGuard, StampOrder
from robust_pose_ros.localizers.base import Localizer
from robust_pose_ros.localizers.standby import Standby
from robust_pose_ros.maps.file import Map, open_maps
from robust_pose_ros.ros.nodes.base import PoseNode
from robust_pose_ros.ros.nodes.dialect import backlog
from robust_pose_ros.ros.nodes.monitor import InputMonitor
from robust_pose_ros.ros.nodes.newest import NewestFirst
from robust_pose_ros.ros.nodes.priors import KEPT, Priors
from robust_pose_ros.ros.telemetry.localizer_feed import LocalizerFeed
from robust_pose_ros.ros.telemetry.outlet import FIX, PRIOR, SENSOR
from robust_pose_ros.ros.telemetry.problems import health

_NICENESS = 5
_LONG_SEARCH_S, _REST_OVER_SEARCH = 0.3, 2.0  # After a shorter one, its own pause is rest enough.
_SEARCH_NS = 10_000_000_000  # None takes longer, so a frame this old is of a clock that went back.


@dataclass(frozen=True)
class Sensor:
    monitor: InputMonitor
    guard: StampGuard
    decode: Callable[[str, Any], Any]


@dataclass(frozen=True)
class Frame:
    """A sample on its way to the odometry, with what the localizer had and found."""

    sample: Any
    frame_id: str
    prior: Estimate | None
    fix: Fix | None = None


class LocalizerNode(PoseNode):
    def __init__(self, name: str, *groups: str) -> None:
        super().__init__(name, "sensors", "role", *groups)
        self.rig = Rig(self.config.common.base_frame, self._on_untimed_points)
        self._feed, self._feed_lock = LocalizerFeed(self), threading.Lock()
        self._sensors: list[Sensor] = []
        self._localized: list[InputMonitor] = []  # Of those, the ones that give fixes.
        self._priors, self._standby = Priors(), Standby()
        self._is_resting = self._is_lost = False
        self._must_reset = self._wants_moving_frames = False
        self._moving_frames = None
        self._latencies_s: list[float] = []
        self._handed_ns = self._spent_until_ns = 0
        self._described: tuple[str, bytes] | None = None
        self.advertise(SENSOR)
        self.send(SENSOR, self.compose.sensor("", None))  # At once, so that outside poses wait.

    def open_map(self) -> Map:
        if not self.config.common.map_paths:
            raise InputError(f"{self.get_name()} needs a map: set the parameter `map` to its path")
        return open_maps(self.config.common.map_paths)

    def start(self, localizer: Localizer[Any], with_odometry: bool) -> None:
        """Compiles first, so that no frame waits for it."""
        self.get_logger().info("loading kernels; the first start compiles them")
        if hasattr(os, "nice"):  # A frame can wait a millisecond; the fuser's IMU sample cannot.
            os.nice(_NICENESS)
        localizer.warm_up()
        self._localizer, self._worker = localizer, NewestFirst()
        self._odometer = NewestFirst() if with_odometry else None  # No search holds it up.
        self.advertise(*self._feed.topics)
        self._feed.show_map(self.now_ns(), localizer.map_points())
        add_mounts = partial(self.rig.tf.add_message, static=True)
        self.listen("/tf_static", "tf2_msgs/TFMessage", add_mounts, "latched", 100)
        priors = self.listen(PRIOR.name, PRIOR.type_name, self._priors.add, "best_effort", KEPT)
        self.polled.append(priors)
        self._priors.unread = partial(backlog, priors, KEPT)
        self.listen("initialpose", FIX.type_name, self._on_initial_pose, "best_effort", 1)
        if lead := self.config.role.standby_for:
            self.listen(lead, FIX.type_name, self._on_lead_fix, "best_effort", 1)

    def add_sensor(
        self, topic: str, parameters: SensorParameters, decode: Callable[[str, Any], Any]
    ) -> tuple[InputMonitor, Callable[[Any], None]]:
        """Its monitor, and the callback for its messages."""
        sensor = self.new_sensor(topic, parameters, decode)
        self._localized.append(sensor.monitor)
        return sensor.monitor, partial(self._on_message, sensor)

    def new_sensor(
        self, topic: str, parameters: SensorParameters, decode: Callable[[str, Any], Any]
    ) -> Sensor:
        resolved = self.resolve_topic_name(topic)
        self.place(self.rig, resolved, parameters)
        sensor = Sensor(InputMonitor(topic.split("/")[0], resolved), StampGuard(resolved), decode)
        self._sensors.append(sensor)
        return sensor

    def measure_motion(self, frame: Frame) -> None:
        """Gives the work to `for_odometry`. It may be called on any thread."""
        raise NotImplementedError

    def for_odometry(self, work: Callable[[], None]) -> None:
        def job() -> None:
            with self.surviving():
                work()

        if self._odometer:
            self._odometer.offer(job)

    def healths(self) -> list[Health]:
        timeout_s = self.config.common.input_timeout_s
        monitors = [each for each in self._localized if each.received] or self._localized
        helpers = [each.monitor for each in self._sensors if each.monitor not in self._localized]
        for monitor in monitors:
            if finding := self.rig.findings.get(monitor.topic):
                monitor.note(finding.kind, str(finding))
        latencies_s, self._latencies_s = self._latencies_s, []
        with self._feed_lock:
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
            *(each.health(timeout_s, "input_silent") for each in helpers if each.received),
        ]

    def start_afresh(self) -> None:
        self._must_reset = True

    def destroy_node(self) -> None:
        self._worker.close()
        if self._odometer:
            self._odometer.close()
        super().destroy_node()

    def _on_lead_fix(self, message: Any) -> None:
        self._standby.lead_fixed(stamp_of(message))

    def _on_initial_pose(self, message: Any) -> None:
        if initial := self.initial_pose(message):
            self._priors.start_from(initial)
            self._must_reset = True

    def _on_untimed_points(self, text: str) -> None:
        self._sensors[0].monitor.note("no_point_times", text)

    def _on_message(self, sensor: Sensor, message: Any) -> None:
        stamp_ns, arrival_ns = stamp_of(message), time.monotonic_ns()
        sensor.monitor.heard(stamp_ns, self.now_ns())
        verdict = sensor.guard.check(stamp_ns, arrival_ns)
        if verdict is StampOrder.DROP:
            sensor.monitor.note("bad_stamp", sensor.guard.problem)
            return
        if verdict is StampOrder.RESTART:
            sensor.monitor.note("clock_went_back", sensor.guard.problem)
            self._priors.forget()
            self._must_reset, self._handed_ns = True, 0
        self._is_resting = self._standby.rests(self.rig.stamp(sensor.monitor.topic, message))
        if self._is_resting:
            return
        is_spent = arrival_ns < self._spent_until_ns
        if self._odometer and (self._worker.is_busy or is_spent):
            self.for_odometry(partial(self._pass_by, sensor, message))
        if not is_spent and self._worker.offer(
            partial(self._localize, sensor, message, arrival_ns)
        ):
            sensor.monitor.dropped_for_newer()
        if self._wants_moving_frames and not self._moving_frames:
            add_frames = partial(self.rig.tf.add_message, static=False)
            self._moving_frames = self.listen(
                "/tf", "tf2_msgs/TFMessage", add_frames, "best_effort", 100
            )

    def _describe(self, topic: str, T_body_sensor: Floats) -> None:
        if self._described != (described := (topic, T_body_sensor.tobytes())):
            self._described = described
            self.send(SENSOR, self.compose.sensor(topic, T_body_sensor))

    def _pass_by(self, sensor: Sensor, message: Any) -> None:
        """Takes a frame to the odometry while the localizer is still busy with an earlier one."""
        with suppress(SampleError):  # The localizer says why.
            sample = sensor.decode(sensor.monitor.topic, message)
            self._hand_over(Frame(sample, frame_of(message), self._priors.at(sample.stamp_ns)))

    def _hand_over(self, frame: Frame) -> None:
        """Each frame once, and in order."""
        with self._feed_lock:
            if self._odometer is None or 0 <= self._handed_ns - frame.sample.stamp_ns < _SEARCH_NS:
                return
            self._handed_ns = frame.sample.stamp_ns
        self.measure_motion(frame)

    def _rest_after(self, result: Fix | Refusal) -> None:
        """On a slow computer, searches in vain would leave the odometry no time."""
        if isinstance(result, Refusal) and (spent_s := result.stage_cpu_s.get("search", 0.0)):
            rest_s = _REST_OVER_SEARCH * spent_s * (spent_s > _LONG_SEARCH_S)
            self._spent_until_ns = time.monotonic_ns() + round(1e9 * rest_s)

    def _localize(self, sensor: Sensor, message: Any, arrival_ns: int) -> None:
        """On the worker's thread."""
        with self.surviving():
            if self._must_reset:
                self._must_reset = False
                self._localizer.reset()
            sample, stamp_ns = None, self.rig.stamp(sensor.monitor.topic, message)
            prior = self._priors.at(stamp_ns)
            try:
                sample = sensor.decode(sensor.monitor.topic, message)
                self._describe(sensor.monitor.topic, sample.T_body_sensor)
                if self._is_lost:  # After a search, the odometry would be past this frame.
                    self._hand_over(Frame(sample, frame_of(message), prior))
                result = self._localizer.localize(sample, prior)
                self._rest_after(result)
            except SampleError as error:
                result = Refusal(stamp_ns, error.reason, str(error))
                # /tf is busy, so it is heard only where /tf_static will not do, as for a gimbal.
                self._wants_moving_frames |= error.reason is Reason.NO_TRANSFORM
            self._is_lost = isinstance(result, Refusal)
            if isinstance(result, Fix):
                self._priors.found()
            elif result.reason is Reason.WRONG_MOUNT:
                finding = wrong_mount(sensor.monitor.topic, result.detail)
                sensor.monitor.note(finding.kind, str(finding))
            with self._feed_lock:
                self._feed.add(result)
            self._latencies_s.append((time.monotonic_ns() - arrival_ns) * 1e-9)
            if sample:
                fix = result if isinstance(result, Fix) else None
                self._hand_over(Frame(sample, frame_of(message), prior, fix))
            if isinstance(sample, ImageSample):
                self._feed.show_image(sample.image, frame_of(message), result)
