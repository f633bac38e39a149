"""The node that localizes a camera against landmarks and markers."""

from concurrent.futures import ThreadPoolExecutor

from robust_pose_ros.errors import InputError
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.nodes.localizer_node import LocalizerNode
from robust_pose_ros.nodes.pictures import PictureSubscription
from robust_pose_ros.telemetry.outlet import DEBUG_IMAGE


class CameraLocalizerNode(LocalizerNode):
    def __init__(self) -> None:
        super().__init__("camera_localizer", "camera", "image")
        known, config = self.open_map(), self.config
        if known.landmarks is None and known.layout is None:
            raise InputError(f"{config.common.map}: a camera needs landmarks or a marker layout")
        searcher = ThreadPoolExecutor(1, "search")  # So that a search holds up no frame.
        self._camera = CameraLocalizer(known.landmarks, known.layout, config.camera, searcher)
        self.start(self._camera)
        self.advertise(DEBUG_IMAGE)
        monitor, callback = self.add_sensor("image", config.image, self.rig.image)
        PictureSubscription(
            self, self.rig, monitor, "camera_info", "compressed", config.image, callback
        )

    def reconfigure(self) -> None:
        self._camera.parameters = self.config.camera
