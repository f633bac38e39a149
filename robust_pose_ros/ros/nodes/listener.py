"""Listens to a running vehicle for a few seconds, and publishes nothing."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import rclpy
from rclpy.exceptions import InvalidNamespaceException
from rclpy.executors import SingleThreadedExecutor

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.messages.outgoing import Health
from robust_pose_ros.ros.launching.arguments import NODES
from robust_pose_ros.ros.nodes.dialect import message_type, qos_profile
from robust_pose_ros.ros.telemetry.outlet import DIAGNOSTICS
from robust_pose_ros.ros.telemetry.readiness import Heard

_DISCOVERY_S = 10.0  # Nodes on a busy computer, or across a radio link, take a while to appear.
_LINK_S = 4.0  # More, for the autopilot's own topics, which are subscribed to last.
_ENDINGS = tuple(name.partition("_")[2] if "localizer" in name else name for name in NODES)


def listen(namespace: str, seconds: float, tasks: Collection[str]) -> Heard:
    """What the running nodes report. It first waits a while for those with these tasks."""
    context = rclpy.Context()
    context.init(args=[], initialize_logging=False)
    try:
        listener = _Listener(context, "/" + namespace.strip("/"))
        listener.spin(_DISCOVERY_S, until=lambda: listener.tasks.issuperset(tasks))
        listener.reports.clear()
        listener.spin(seconds)
        listener.spin(_LINK_S, until=lambda: not listener.awaits_autopilot)
        return listener.heard()
    except InvalidNamespaceException:
        raise InputError(f"{namespace!r} is not a namespace") from None
    finally:
        context.shutdown()


class _Listener:
    def __init__(self, context: Any, namespace: str) -> None:
        self._node = rclpy.create_node(
            f"robust_pose_check_{os.getpid()}", context=context, namespace=namespace,
            enable_rosout=False, start_parameter_services=False,
        )  # fmt: skip
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self._node)
        self._prefix = namespace.strip("/")
        self.reports: dict[str, list[Health]] = defaultdict(list)
        self.tasks: set[str] = set()
        self._probed: set[str] = set()  # The autopilot's own topics.
        self._is_linked: bool | None = None
        self._subscribe(DIAGNOSTICS.name, DIAGNOSTICS.type_name, self._on_diagnostics)

    @property
    def awaits_autopilot(self) -> bool:
        return bool(self._probed) and self._is_linked is None

    def spin(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not until():
            self._executor.spin_once(0.1)

    def heard(self) -> Heard:
        present = {
            f"{namespace}/{name}".strip("/")
            for name, namespace in self._node.get_node_names_and_namespaces()
            if namespace.strip("/") == self._prefix and name.endswith(_ENDINGS)
            if DIAGNOSTICS.name
            in dict(self._node.get_publisher_names_and_types_by_node(name, namespace))
        }
        fault = ""
        if self._probed and not self._is_linked:
            fault = f"{min(self._probed)} shows no autopilot at the other end of the link"
        return Heard(self.reports, sorted(present - self.reports.keys()), fault)

    def _subscribe(self, topic: str, type_name: str, callback: Callable[[Any], None]) -> None:
        qos = qos_profile("best_effort", 50)
        self._node.create_subscription(message_type(type_name), topic, callback, qos)

    def _on_diagnostics(self, message: Any) -> None:
        node = message.status[-1].hardware_id if message.status else ""
        is_ours = any(each.name == f"{node}: process" for each in message.status)
        if not is_ours or node.rpartition("/")[0] != self._prefix:
            return
        for each in message.status:
            values = {pair.key: pair.value for pair in each.values}
            task = each.name.removeprefix(f"{node}: ")
            self.reports[node].append(Health(task, ord(each.level), each.message, values))
            self.tasks.add(task)
            if task == "autopilot":
                self._probe(values["namespace"], values["mode"])

    def _probe(self, namespace: str, mode: str) -> None:
        """Listens to the autopilot itself, as its agent's subscriptions outlive a pulled cable."""
        for topic, (type_name, *_) in self._node.get_topic_names_and_types():
            is_px4s = mode == "px4" and topic.startswith(f"{namespace}/out/")
            if (is_px4s or topic == f"{namespace}/state") and topic not in self._probed:
                with suppress(InputError):  # Its messages are not built on this computer.
                    self._subscribe(topic, type_name, self._on_autopilot)
                    self._probed.add(topic)

    def _on_autopilot(self, message: Any) -> None:
        self._is_linked = getattr(message, "connected", True)
