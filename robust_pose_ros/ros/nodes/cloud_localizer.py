"""The node that localizes lidar scans or depth images in a point cloud, and gives odometry."""

import numpy as np

from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate, Odometry
from robust_pose_ros.ros.nodes.localizer_node import LocalizerNode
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
        super().__init__("cloud", "points", "depth")
        config = self.config
        self.advertise(ODOMETRY)
        monitor, on_points = self.add_sensor("points", config.points, self.rig.cloud)
        SensorSubscription(self, monitor, [monitor.topic], [_CLOUD], config.points.qos, on_points)
        monitor, on_depth = self.add_sensor("depth/image", config.depth, self.rig.depth)
        subscribe_to_info(self, self.rig, monitor, "depth/camera_info", config.depth)
        subscribe_to_pictures(self, monitor, "compressedDepth", config.depth.qos, on_depth)

    def send_motion(self, motion: Odometry, frame_id: str) -> None:
        pose = Estimate(
            motion.stamp_ns, motion.T_odom_body, motion.covariance,
            velocity_covariance=_NO_TWIST, angular_velocity_covariance=_NO_TWIST,
        )  # fmt: skip
        self.send(ODOMETRY, self.compose.odometry(pose, f"cloud_{self.config.own_odom_frame}"))
