"""What every node shares: parameters, publishers and diagnostics."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import PublisherEventCallbacks
from rclpy.subscription import SubscriptionEventCallbacks

from robust_pose_ros.config import MountParameters
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.io.messages.fields import frame_name, frame_of
from robust_pose_ros.io.messages.outgoing import Composer, Health
from robust_pose_ros.io.messages.poses import decode_initial_pose
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.pipeline.journal import Journaled
from robust_pose_ros.ros.nodes.declarations import declare_config, plain_value
from robust_pose_ros.ros.nodes.delivery import check_delivery
from robust_pose_ros.ros.nodes.dialect import (
    NodeComposer,
    RclpyDialect,
    is_read_by_us,
    message_type,
    qos_profile,
    readable,
    waiting,
)
from robust_pose_ros.ros.nodes.recorder import Recorder
from robust_pose_ros.ros.telemetry.outlet import DIAGNOSTICS, Topic
from robust_pose_ros.ros.telemetry.problems import OK, health


class PoseNode(Node):
    """A node that reports its health, and an `Outlet`. It declares those `groups` of the config."""

    def __init__(self, name: str, *groups: str) -> None:
        super().__init__(name, allow_undeclared_parameters=True)  # To refuse them in our own words.
        check_delivery(sys.argv[1:], self.get_fully_qualified_name(), ("common", *groups))
        self.config = declare_config(self, ("common", *groups))
        common = self.config.common
        self.compose: Composer = NodeComposer(RclpyDialect(), common.map_frame, common.base_frame)
        self._outlets: dict[Topic, Any] = {}
        self.polled: list[Any] = []  # Subscriptions that need not wake it.
        self._failure = ""
        self._recorder: Recorder | None = None
        self._logged: dict[str, str] = {}
        self.advertise(DIAGNOSTICS)
        self.add_on_set_parameters_callback(self._on_parameters)
        self.every(1.0, self._report)

    def healths(self) -> list[Health]:
        raise NotImplementedError

    def reconfigure(self) -> None:
        """Passes on the live parameters of `self.config`."""

    def work(self) -> bool:
        """Does one piece of what its callbacks have left, and tells whether more is due at once."""
        return False

    def record(self, target: Journaled, kind: str) -> None:
        """Writes a journal of that frontend or backend, if the config names a folder."""
        if self.config.record.folder:
            self._recorder = Recorder(self.config, kind, self.get_fully_qualified_name())
            target.journal = self._recorder.add

    def destroy_node(self) -> None:
        if self._recorder:
            self._recorder.close()
        super().destroy_node()

    def now_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def initial_pose(self, message: Any) -> Estimate | None:
        """The hint, with no stamp as RViz may be on another clock. None, and logged, if bad."""
        try:
            if frame_of(message) not in ("", frame_name(self.config.common.map_frame)):
                raise InputError(f"it is in {frame_of(message)!r}, which is not the map's frame")
            return decode_initial_pose(message, 0)
        except InputError as error:
            self.get_logger().error(f"the initial pose was ignored: {error}")
            return None

    def place(self, rig: Rig, topic: str, of_its_kind: MountParameters) -> None:
        """Gives a sensor the mount and clock that the config has for it."""
        placing = self.config.placing(topic, of_its_kind)
        if placing.T_body_sensor is not None:
            rig.set_mount(topic, placing.T_body_sensor)
        rig.set_clock_lead(topic, placing.clock_offset_s)

    def advertise(self, *topics: Topic) -> None:
        for topic in topics:
            kind = "latched" if topic.latched else "reliable" if topic.reliable else "best_effort"
            qos = qos_profile(kind, 1 if topic.latched else 20)
            self._outlets[topic] = self.create_publisher(
                message_type(topic.type_name),
                topic.name,
                qos,
                event_callbacks=PublisherEventCallbacks(use_default_callbacks=False),
            )

    def wanted(self, topic: Topic) -> bool:
        return bool(self._outlets[topic].get_subscription_count())

    def send(self, topic: Topic, message: Any) -> None:
        self._outlets[topic].publish(message)

    def listen(
        self, topic: str, type_name: str, callback: Callable[[Any], object], qos: str, depth: int
    ) -> Any:
        """Subscribes, with a callback for each message."""

        def on_messages(messages: list[Any]) -> None:
            for message in messages:
                with self.surviving():
                    callback(message)

        return self.listen_to_batches(topic, type_name, on_messages, qos, depth)

    def listen_to_batches(
        self,
        topic: str,
        type_name: str,
        callback: Callable[[list[Any]], object],
        qos: str,
        depth: int,
        raw: bool = False,
    ) -> Any:
        """Subscribes, with a callback for all that wait at once. A `raw` one gets bytes."""
        kind = message_type(type_name)

        def guarded(first: Any) -> None:
            with self.surviving():
                if messages := readable(kind, [first, *waiting(subscription, depth)]):
                    callback(messages)

        # The executor pays for each QoS event handler at every wake, and best effort fits any QoS.
        events = SubscriptionEventCallbacks(use_default_callbacks=qos != "best_effort")
        subscription = self.create_subscription(
            kind,
            topic,
            guarded,
            qos_profile(qos, depth),
            event_callbacks=events,
            raw=raw or is_read_by_us(kind),
        )
        return subscription

    def every(self, period_s: float, callback: Callable[[], object], steady: bool = True) -> None:
        """Calls back periodically. A `steady` timer runs even while simulated time stands still."""

        def guarded() -> None:
            with self.surviving():
                callback()

        clock = Clock(clock_type=ClockType.STEADY_TIME) if steady else None
        self.create_timer(period_s, guarded, clock=clock)

    @contextmanager
    def surviving(self) -> Iterator[None]:
        """Logs and reports any exception, so that a node never dies of one message."""
        try:
            yield
        except Exception as error:
            if self.context.ok():
                self._failure = f"{type(error).__name__}: {error}"
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)

    def _report(self) -> None:
        healths, (failure, self._failure) = self.healths(), (self._failure, "")
        healths += [self._recorder.health()] if self._recorder else []
        healths.append(
            health("process", {"internal_error": failure} if failure else {}, "running", {})
        )
        name = self.get_fully_qualified_name().lstrip("/")
        self.send(DIAGNOSTICS, self.compose.diagnostics(self.now_ns(), name, healths))
        for each in healths:  # Each change goes to the log too, for those who watch only that.
            problem = "" if each.level == OK else each.message.partition(":")[0]
            if problem != self._logged.get(each.task, ""):
                self._logged[each.task] = problem
                if problem:
                    self.get_logger().warning(f"{each.task}: {each.message}")
                else:
                    self.get_logger().info(f"{each.task}: {each.message}")

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        try:
            changed = self.config.changed({each.name: plain_value(each) for each in parameters})
            if others := [each.name for each in parameters if not self.has_parameter(each.name)]:
                raise InputError(f"{others[0]} is not one of {self.get_name()}'s parameters")
            self.config = changed
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.reconfigure()
        return SetParametersResult(successful=True)
