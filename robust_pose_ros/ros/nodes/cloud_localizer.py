"""The node that localizes lidar scans or depth images in a point cloud, and gives odometry."""

from functools import partial

import numpy as np

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.odometry.cloud import CloudOdometry
from robust_pose_ros.ros.nodes.localizer_node import Frame, LocalizerNode
from robust_pose_ros.ros.nodes.subscriptions import (
    SensorSubscription,
    subscribe_to_info,
    subscribe_to_pictures,
)
from robust_pose_ros.ros.telemetry.outlet import ODOMETRY

_CLOUD = "sensor_msgs/msg/PointCloud2"
_NO_TWIST = UNKNOWN_VARIANCE * np.eye(3)


class CloudLocalizerNode(LocalizerNode):
    def __init__(self) -> None:
        super().__init__("cloud_localizer", "cloud", "points", "depth")
        known, config = self.open_map(), self.config
        if known.cloud is None:
            raise InputError(f"{config.common.map}: the map has no point cloud")
        self._cloud = CloudLocalizer(known.cloud, config.cloud)
        self._odometry = CloudOdometry(config.cloud)
        self.start(self._cloud, config.cloud.odometry)
        self.advertise(ODOMETRY)
        monitor, on_points = self.add_sensor("points", config.points, self.rig.cloud)
        SensorSubscription(self, monitor, [monitor.topic], [_CLOUD], config.points.qos, on_points)
        monitor, on_depth = self.add_sensor("depth/image", config.depth, self.rig.depth)
        subscribe_to_info(self, self.rig, monitor, "depth/camera_info", config.depth)
        subscribe_to_pictures(self, monitor, "compressedDepth", config.depth.qos, on_depth)

    def reconfigure(self) -> None:
        self._cloud.parameters = self._odometry.parameters = self.config.cloud

    def start_afresh(self) -> None:
        super().start_afresh()
        self._odometry.reset()

    def measure_motion(self, frame: Frame) -> None:
        self.for_odometry(partial(self._track, frame))

    def _track(self, frame: Frame) -> None:
        if found := self._odometry.track(frame.sample, frame.prior):
            pose = Estimate(
                found.stamp_ns, found.T_odom_body, found.covariance,
                velocity_covariance=_NO_TWIST, angular_velocity_covariance=_NO_TWIST,
            )  # fmt: skip
            self.send(ODOMETRY, self.compose.odometry(pose, f"cloud_{self.config.own_odom_frame}"))
