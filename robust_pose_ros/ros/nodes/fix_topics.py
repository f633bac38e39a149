"""The fuser node's topics of fixes, and the localizers that it finds behind them."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.fusion import Role
from robust_pose_ros.io.messages.errors import SampleError, blaming
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.outside import outside_pose
from robust_pose_ros.io.messages.poses import pose_of
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.io.messages.tracks import decode_tracks
from robust_pose_ros.pipeline.backend import Backend, Input
from robust_pose_ros.ros.nodes.base import PoseNode
from robust_pose_ros.ros.nodes.monitor import InputMonitor
from robust_pose_ros.ros.telemetry.outlet import FIX, ODOMETRY, SENSOR, TRACKS, Topic

_DEPTH = 20  # A second of a camera's messages.


class FixTopic:
    """One topic of fixes: a localizer's if its publisher has a `~/sensor`, whatever its name.

    The localizer's mount, odometry and tracks then go to the backend under the same name.
    """

    def __init__(
        self, node: PoseNode, backend: Backend, rig: Rig, topic: str, type_name: str
    ) -> None:
        self._node, self._backend, self._rig = node, backend, rig
        self._name, fixes = node.resolve_topic_name(topic), node.config.fixes
        self.monitor = InputMonitor(self._name, self._name)
        self.is_standby = self._name in map(
            node.resolve_topic_name, filter(None, fixes.standby_topics)
        )
        self._may_be_a_localizer = type_name == FIX.type_name
        self._watched: set[str] = set()  # The nodes whose `~/sensor` it listens to.
        rig.set_clock_lead(self._name, fixes.clock_offset_s)
        qos = "reliable" if topic in fixes.reliable_topics else fixes.qos
        node.listen_to_batches(topic, type_name, self._on_poses, qos, _DEPTH)
        if self._name.endswith("/fix"):  # Where a `~/fix` is, unless it was remapped.
            self._watch(self._name.removesuffix("/fix"))

    @property
    def is_localizer(self) -> bool:
        return self._name in self._backend.roles

    def look_for_localizer(self) -> None:
        """Asks the graph who publishes it."""
        if self.is_localizer or not self._may_be_a_localizer:
            return
        for publisher in self._node.get_publishers_info_by_topic(self._name):
            owner = f"{publisher.node_namespace.rstrip('/')}/{publisher.node_name}"
            with suppress(ValueError):  # The graph does not yet know the node's name.
                if self._node.count_publishers(SENSOR.name.replace("~", owner)):
                    self._watch(owner)
                    self._describe(owner, "", None)

    def _watch(self, owner: str) -> None:
        """Listens for the mount, if that node turns out to be a localizer."""
        if owner not in self._watched:
            self._watched.add(owner)
            self._listen_at(owner, SENSOR, partial(self._on_sensor, owner), "latched", 1)

    def _listen_at(
        self, owner: str, topic: Topic, callback: Callable[[Any], object], qos: str, depth: int
    ) -> None:
        self._node.listen(topic.name.replace("~", owner), topic.type_name, callback, qos, depth)

    def _on_sensor(self, owner: str, message: Any) -> None:
        topic = message.child_frame_id
        self._describe(owner, topic, pose_of(message) if topic else None)

    def _describe(self, owner: str, topic: str, mount: Floats | None) -> None:
        if not self.is_localizer:
            self._rig.clock_offsets_ns.pop(self._name)  # It corrects its own stamps.
            # Reliably, as the message that tells of a new start must not be the one that is lost.
            self._listen_at(owner, ODOMETRY, partial(self._add, self._pose), "reliable", _DEPTH)
            self._listen_at(owner, TRACKS, partial(self._add, self._tracks), "reliable", _DEPTH)
        self._backend.describe(self._name, Role(topic or self._name, True, mount, self.is_standby))

    def _on_poses(self, messages: list[Any]) -> None:
        if not self.monitor.received:
            self.look_for_localizer()
        for waiting, message in zip(reversed(range(len(messages))), messages, strict=True):
            self.monitor.heard(stamp_of(message), self._node.now_ns())
            with self._node.surviving():
                self._add(self._pose, message, waiting)

    def _add(self, decode: Callable[[Any], Input | None], message: Any, waiting: int = 0) -> None:
        try:
            record = decode(message)
        except SampleError as error:
            self.monitor.note(error.reason.value, str(error))
            return
        if record and not self._backend.add(self._name, record, self._node.now_ns(), waiting):
            self.monitor.dropped_for_newer()

    def _pose(self, message: Any) -> Input:
        return outside_pose(self._rig, self._name, message, self._node.config.common.map_frame)

    def _tracks(self, message: Any) -> Input | None:
        mount = self._backend.roles[self._name].T_body_sensor
        with blaming(self._name):
            return None if mount is None else decode_tracks(message, mount)
