"""The node that localizes a camera against landmarks and markers, and tracks its features."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from robust_pose_ros.config import ImageParameters
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.odometry.camera.frontend import FeatureTracker
from robust_pose_ros.odometry.synchronizer import Synchronizer
from robust_pose_ros.ros.nodes.localizer_node import Frame, LocalizerNode, Sensor
from robust_pose_ros.ros.nodes.subscriptions import subscribe_to_info, subscribe_to_pictures
from robust_pose_ros.ros.telemetry.outlet import DEBUG_IMAGE, TRACKS

Partner = tuple[Sensor, Any]  # With its message, which is decoded only if a picture wants it.


class CameraLocalizerNode(LocalizerNode):
    def __init__(self) -> None:
        super().__init__("camera_localizer", "camera", "image", "depth", "right")
        known, config = self.open_map(), self.config
        if known.landmarks is None and known.layout is None:
            raise InputError(f"{config.common.map}: a camera needs landmarks or a marker layout")
        searcher = ThreadPoolExecutor(1, "search")  # So that a search holds up no frame.
        self._camera = CameraLocalizer(known.landmarks, known.layout, config.camera, searcher)
        self._tracker = FeatureTracker()
        self._tracker.warm_up()
        self._pairing, self._pairing_lock = Synchronizer[Frame, Partner](), threading.Lock()
        self.start(self._camera, config.camera.odometry)
        self.advertise(DEBUG_IMAGE, TRACKS)
        if config.role.eye == "right":
            left = self.new_sensor("image", config.image, self.rig.image)  # It places the right.
            subscribe_to_info(self, self.rig, left.monitor, "camera_info", config.image)
            self._add_camera("right/", config.right)
            return
        self._add_camera("", config.image)
        if config.camera.odometry:
            self._add_partner("depth", "compressedDepth", config.depth, self.rig.depth)
            self._add_partner("right", "compressed", config.right, self.rig.image)

    def reconfigure(self) -> None:
        self._camera.parameters = self.config.camera

    def start_afresh(self) -> None:
        super().start_afresh()
        self._tracker.reset()

    def measure_motion(self, frame: Frame) -> None:
        with self._pairing_lock:
            self._offer(self._pairing.add_picture(frame.sample.stamp_ns, frame))

    def _add_camera(self, prefix: str, parameters: ImageParameters) -> None:
        monitor, on_image = self.add_sensor(f"{prefix}image", parameters, self.rig.image)
        subscribe_to_info(self, self.rig, monitor, f"{prefix}camera_info", parameters)
        subscribe_to_pictures(self, monitor, "compressed", parameters.qos, on_image)

    def _add_partner(
        self, name: str, transport: str, parameters: ImageParameters, decode: Callable[..., Any]
    ) -> None:
        sensor = self.new_sensor(f"{name}/image", parameters, decode)
        subscribe_to_info(self, self.rig, sensor.monitor, f"{name}/camera_info", parameters)
        on_partner = partial(self._on_partner, sensor)
        subscribe_to_pictures(self, sensor.monitor, transport, parameters.qos, on_partner)

    def _on_partner(self, sensor: Sensor, message: Any) -> None:
        sensor.monitor.heard(stamp_of(message), self.now_ns())
        stamp_ns = self.rig.stamp(sensor.monitor.topic, message)
        with self._pairing_lock:
            self._offer(self._pairing.add_partner(stamp_ns, (sensor, message)))

    def _offer(self, pairs: list[tuple[Frame, Partner | None]]) -> None:
        if pairs:
            self.for_odometry(partial(self._track, pairs))

    def _track(self, pairs: list[tuple[Frame, Partner | None]]) -> None:
        for frame, partner in pairs:
            other = partner and _decoded(*partner)
            if tracks := self._tracker.track(frame.sample, frame.prior, other or None, frame.fix):
                self.send(TRACKS, self.compose.tracks(tracks, frame.frame_id))


def _decoded(sensor: Sensor, message: Any) -> Any:
    try:
        return sensor.decode(sensor.monitor.topic, message)
    except SampleError as error:
        sensor.monitor.note(error.reason.value, str(error))
        return None
