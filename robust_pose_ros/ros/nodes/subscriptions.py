"""Subscribes to a sensor in whichever form its driver publishes it."""

from collections.abc import Callable, Sequence
from typing import Any

from robust_pose_ros.config import ImageParameters
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.messages.foreign import FOREIGN, read_foreign, standard_type
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.ros.nodes.base import PoseNode
from robust_pose_ros.ros.nodes.dialect import backlog, message_type
from robust_pose_ros.ros.nodes.monitor import InputMonitor

_PICTURES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_LOOK_EVERY_S = 0.2
SENSOR_DEPTH = 20  # A second of frames: those that come during the longest search.


class SensorSubscription:
    """A subscription that, while silent, moves to whichever of `names` and `types` is published.

    `callback` gets all that wait, with a driver's own message in the shape of the standard one.
    """

    def __init__(
        self,
        node: PoseNode,
        monitor: InputMonitor,
        names: Sequence[str],
        types: Sequence[str],
        qos: str,
        callback: Callable[[list[Any]], None],
        depth: int = SENSOR_DEPTH,
    ) -> None:
        self._node, self._monitor, self._names, self._types = node, monitor, names, types
        self._qos, self._callback, self._depth = qos, callback, depth
        self._subscribe(names[0], types[0])
        node.every(_LOOK_EVERY_S, self._follow_publisher)

    def backlog(self) -> list[Any]:
        return self._standard(backlog(self._subscription, self._depth))

    def _subscribe(self, name: str, type_name: str) -> None:
        self._name, self._type = name, type_name
        self._subscription = self._node.listen_to_batches(
            name, type_name, self._on_messages, self._qos, self._depth, raw=type_name in FOREIGN
        )

    def _on_messages(self, messages: list[Any]) -> None:
        if standard := self._standard(messages):
            self._callback(standard)

    def _standard(self, messages: list[Any]) -> list[Any]:
        if self._type not in FOREIGN:
            return messages
        read = []
        for data in messages:
            try:
                read.append(read_foreign(self._type, data))
            except InputError as error:
                self._monitor.note("bad_input", f"{self._name}: {error}")
        return read

    def _follow_publisher(self) -> None:
        if not self._monitor.silent(1.0):
            return
        offered = [
            (name, publisher.topic_type)
            for name in self._names
            for publisher in self._node.get_publishers_info_by_topic(name)
        ]
        usable = [each for each in offered if standard_type(each[1]) in self._types]
        if not offered or (self._name, self._type) in offered:
            return
        name, type_name = (usable + offered)[0]
        try:
            if not usable:
                raise InputError(f"it is {type_name}, where {' or '.join(self._types)} is needed")
            message_type(type_name)
        except InputError as error:
            self._monitor.note("bad_input", f"{name}: {error}")
            return
        self._node.destroy_subscription(self._subscription)
        self._subscribe(name, type_name)


def subscribe_to_pictures(
    node: PoseNode,
    monitor: InputMonitor,
    transport: str,
    qos: str,
    callback: Callable[[list[Any]], None],
) -> None:
    """Subscribes to raw pictures, or to those compressed under the ending `transport`."""
    topic = monitor.topic
    types = _PICTURES[::-1] if "/compressed" in topic else _PICTURES
    SensorSubscription(node, monitor, (topic, f"{topic}/{transport}"), types, qos, callback)


def subscribe_to_info(
    node: PoseNode, rig: Rig, monitor: InputMonitor, info_topic: str, parameters: ImageParameters
) -> None:
    def on_info(info: Any) -> None:
        try:
            rig.set_camera_info(monitor.topic, info, parameters.rectified)
        except InputError as error:
            monitor.note("no_calibration", str(error))

    node.listen(info_topic, "sensor_msgs/CameraInfo", on_info, parameters.camera_info_qos, 5)
