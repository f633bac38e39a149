"""The node that localizes lidar scans or depth images in a point cloud."""

from robust_pose_ros.errors import InputError
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.nodes.localizer_node import LocalizerNode
from robust_pose_ros.nodes.pictures import SENSOR_DEPTH, PictureSubscription


class CloudLocalizerNode(LocalizerNode):
    def __init__(self) -> None:
        super().__init__("cloud_localizer", "cloud", "points", "depth")
        known, config = self.open_map(), self.config
        if known.cloud is None:
            raise InputError(f"{config.common.map}: the map has no point cloud")
        self._cloud = CloudLocalizer(known.cloud, config.cloud)
        self.start(self._cloud)
        _, on_points = self.add_sensor("points", config.points, self.rig.cloud)
        self.listen("points", "sensor_msgs/PointCloud2", on_points, config.points.qos, SENSOR_DEPTH)
        monitor, on_depth = self.add_sensor("depth/image", config.depth, self.rig.depth)
        PictureSubscription(
            self, self.rig, monitor, "depth/camera_info", "compressedDepth", config.depth, on_depth
        )

    def reconfigure(self) -> None:
        self._cloud.parameters = self.config.cloud
