"""The topics that go out, and the place where they go: a node's publishers, or a bag."""

from typing import Any, NamedTuple, Protocol

from robust_pose_ros.io.messages.outgoing import Composer


class Topic(NamedTuple):
    name: str
    type_name: str
    latched: bool = False
    reliable: bool = True


DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/DiagnosticArray")
POSE = Topic("~/pose", "geometry_msgs/PoseStamped")

FIX = Topic("~/fix", "geometry_msgs/PoseWithCovarianceStamped")
INLIERS = Topic("~/inliers", "visualization_msgs/MarkerArray")
MAP = Topic("~/map", "sensor_msgs/PointCloud2", latched=True)
SENSOR = Topic("~/sensor", "geometry_msgs/TransformStamped", latched=True)
DEBUG_IMAGE = Topic("~/debug_image", "sensor_msgs/Image")

ODOMETRY = Topic("~/odometry", "nav_msgs/Odometry")
ODOM = Topic("~/odom", ODOMETRY.type_name)
TRACKS = Topic("~/tracks", MAP.type_name)
SEGMENTS = Topic("~/odometry/segments", ODOMETRY.type_name)
PATH = Topic("~/path", "nav_msgs/Path")
STATE = Topic("~/state", "std_msgs/String", latched=True)
RESETS = Topic("~/resets", "std_msgs/UInt32", latched=True)
TF = Topic("/tf", "tf2_msgs/TFMessage")
PRIOR = Topic("prior", "nav_msgs/Odometry")


class Outlet(Protocol):
    compose: Composer

    def wanted(self, topic: Topic) -> bool:
        """Whether anyone listens. If not, the message need not even be made."""

    def send(self, topic: Topic, message: Any) -> None: ...
