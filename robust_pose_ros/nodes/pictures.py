"""Subscribes to an image topic in whichever form it is published, and to its camera_info."""

from collections.abc import Callable
from typing import Any

from robust_pose_ros.config import ImageParameters
from robust_pose_ros.errors import InputError
from robust_pose_ros.messages.rig import Rig
from robust_pose_ros.nodes.base import PoseNode
from robust_pose_ros.nodes.monitor import InputMonitor

_RAW, _COMPRESSED = "sensor_msgs/Image", "sensor_msgs/CompressedImage"
_LOOK_EVERY_S = 0.2
# Frames are taken from the queue as they come. It is deep only so that every one is counted.
SENSOR_DEPTH = 20


class PictureSubscription:
    """`transport` is the ending under which image_transport compresses this kind of image."""

    def __init__(
        self,
        node: PoseNode,
        rig: Rig,
        monitor: InputMonitor,
        info_topic: str,
        transport: str,
        parameters: ImageParameters,
        callback: Callable[[Any], None],
    ) -> None:
        self._node, self._rig, self._monitor = node, rig, monitor
        self._parameters, self._callback = parameters, callback
        topic = monitor.topic
        self._names = (topic, f"{topic}/{transport}")
        self._form = topic, _COMPRESSED if "/compressed" in topic else _RAW
        node.listen(
            info_topic, "sensor_msgs/CameraInfo", self._on_info, parameters.camera_info_qos, 5
        )
        self._subscription = self._subscribed()
        node.every(_LOOK_EVERY_S, self._follow_publisher)

    def _subscribed(self) -> Any:
        name, type_name = self._form
        return self._node.listen(
            name, type_name, self._callback, self._parameters.qos, SENSOR_DEPTH
        )

    def _on_info(self, info: Any) -> None:
        try:
            self._rig.set_camera_info(self._monitor.topic, info, self._parameters.rectified)
        except InputError as error:
            self._monitor.note("no_calibration", str(error))

    def _follow_publisher(self) -> None:
        if not self._monitor.silent(1.0):
            return
        offered = [
            (name, publisher.topic_type.replace("/msg/", "/"))
            for name in self._names
            for publisher in self._node.get_publishers_info_by_topic(name)
        ]
        form = next((each for each in offered if each[1] in (_RAW, _COMPRESSED)), self._form)
        if form != self._form and self._form not in offered:
            self._node.destroy_subscription(self._subscription)
            self._form = form
            self._subscription = self._subscribed()
