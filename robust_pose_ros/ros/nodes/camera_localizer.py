"""The node that localizes a camera against landmarks and markers, and tracks its features."""

from collections.abc import Callable
from typing import Any

from robust_pose_ros.config import ImageParameters
from robust_pose_ros.core.records import Tracks
from robust_pose_ros.ros.nodes.localizer_node import LocalizerNode
from robust_pose_ros.ros.nodes.subscriptions import subscribe_to_info, subscribe_to_pictures
from robust_pose_ros.ros.telemetry.outlet import DEBUG_IMAGE, TRACKS


class CameraLocalizerNode(LocalizerNode):
    def __init__(self) -> None:
        super().__init__("camera", "image", "depth", "right")
        config, rig = self.config, self.rig
        self.advertise(DEBUG_IMAGE, TRACKS)
        if config.role.eye == "right":  # The left camera's calibration places the right.
            monitor, _ = self.add_sensor("image", config.image, rig.image, is_partner=True)
            subscribe_to_info(self, rig, monitor, "camera_info", config.image)
            self._add_camera("right/", "compressed", config.right, rig.image, is_partner=False)
            return
        self._add_camera("", "compressed", config.image, rig.image, is_partner=False)
        if config.camera.odometry:
            self._add_camera("depth/", "compressedDepth", config.depth, rig.depth, is_partner=True)
            self._add_camera("right/", "compressed", config.right, rig.image, is_partner=True)

    def send_motion(self, motion: Tracks, frame_id: str) -> None:
        self.send(TRACKS, self.compose.tracks(motion, frame_id))

    def _add_camera(
        self,
        prefix: str,
        transport: str,
        parameters: ImageParameters,
        decode: Callable[..., Any],
        is_partner: bool,
    ) -> None:
        monitor, on_images = self.add_sensor(f"{prefix}image", parameters, decode, is_partner)
        subscribe_to_info(self, self.rig, monitor, f"{prefix}camera_info", parameters)
        subscribe_to_pictures(self, monitor, transport, parameters.qos, on_images)
