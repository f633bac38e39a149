"""Records as ROS messages, filled by field name so that rclpy's and `rosbags`' both serve.

Every number goes in as a Python `float` or `int`: rclpy silently corrupts any other.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.core.records import Estimate, Fix, Tracks
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.tracks import rows_of

Colour = tuple[float, float, float]

_DATATYPES = {"<u4": 6, "<f4": 7}  # Of sensor_msgs/PointField.
_XYZ = np.dtype([(name, "<f4") for name in "xyz"])
_POINTS = 8  # Of visualization_msgs/Marker, like the next.
_DELETE = 2


class Dialect(Protocol):
    """What differs between making a message for rclpy and for `rosbags`."""

    def new(self, type_name: str) -> Any:
        """A message of a type such as nav_msgs/Path, with every field at its default."""

    def blob(self, data: bytes) -> Any:
        """Those bytes as a uint8[] field holds them."""

    def octet(self, value: int) -> Any:
        """That number as a byte field holds it."""


class Health(NamedTuple):
    """One line of diagnostics."""

    task: str
    level: int
    message: str
    values: Mapping[str, float | str]


class Composer:
    def __init__(self, dialect: Dialect, map_frame: str, base_frame: str) -> None:
        self.dialect, self.map_frame, self.base_frame = dialect, map_frame, base_frame

    def pose(self, stamp_ns: int, T_map_body: Floats) -> Any:
        message = self._stamped("geometry_msgs/PoseStamped", stamp_ns)
        _set_rigid(message.pose.position, message.pose.orientation, T_map_body)
        return message

    def pose_with_covariance(self, record: Fix | Estimate) -> Any:
        return self._with_pose("geometry_msgs/PoseWithCovarianceStamped", record)

    def odometry(self, estimate: Estimate, frame: str = "") -> Any:
        """An Odometry: the twist in the body's frame, the pose in the map's or the one named."""
        message = self._with_pose("nav_msgs/Odometry", estimate)
        message.header.frame_id = frame or self.map_frame
        message.child_frame_id = self.base_frame
        twist, covariance = twist_of(estimate)
        _set_vector(message.twist.twist.linear, twist[:3])
        _set_vector(message.twist.twist.angular, twist[3:])
        message.twist.covariance = covariance.ravel()
        return message

    def path(self, stamp_ns: int, poses: Iterable[Any]) -> Any:
        message = self._stamped("nav_msgs/Path", stamp_ns)
        message.poses = list(poses)
        return message

    def sensor(self, topic: str, T_body_sensor: Floats | None) -> Any:
        """A localizer's mount, with its topic as the child, or none before the first message."""
        T = np.eye(4) if T_body_sensor is None else T_body_sensor
        return self._link(0, self.base_frame, topic, T)

    def transform(self, stamp_ns: int, child: str, T_map_child: Floats) -> Any:
        return self.transforms(stamp_ns, [(self.map_frame, child, T_map_child)])

    def transforms(self, stamp_ns: int, links: Iterable[tuple[str, str, Floats]]) -> Any:
        """A TFMessage of links, each a parent, a child, and the child's pose there."""
        stamped = [self._link(stamp_ns, *link) for link in links]
        return self._filled("tf2_msgs/TFMessage", transforms=stamped)

    def cloud(self, stamp_ns: int, points_map: Floats) -> Any:
        rows = np.ascontiguousarray(points_map, "<f4").reshape(-1).view(_XYZ)
        return self._rows(stamp_ns, self.map_frame, rows)

    def tracks(self, tracks: Tracks, frame: str) -> Any:
        return self._rows(tracks.stamp_ns, frame, rows_of(tracks))

    def markers(
        self, stamp_ns: int, groups: Mapping[str, tuple[Floats, Colour]], size_m: float
    ) -> Any:
        """One marker of points for each name. An empty one erases what was there."""
        markers = []
        for name, (points_map, colour) in groups.items():
            marker = self._stamped("visualization_msgs/Marker", stamp_ns)
            marker.ns, marker.type, marker.action = name, _POINTS, 0 if len(points_map) else _DELETE
            marker.pose.orientation.w, marker.lifetime.sec = 1.0, 2
            marker.scale.x = marker.scale.y = float(size_m)
            marker.color.r, marker.color.g, marker.color.b, marker.color.a = (*colour, 1.0)
            marker.points = [self.dialect.new("geometry_msgs/Point") for _ in points_map]
            for point, xyz in zip(marker.points, points_map.astype(float).tolist(), strict=True):
                point.x, point.y, point.z = xyz
            markers.append(marker)
        return self._filled("visualization_msgs/MarkerArray", markers=markers)

    def image(self, stamp_ns: int, frame: str, bgr: Bytes) -> Any:
        message = self._stamped("sensor_msgs/Image", stamp_ns)
        message.header.frame_id, message.encoding = frame, "bgr8"
        message.height, message.width, message.step = *bgr.shape[:2], 3 * bgr.shape[1]
        message.data = self.dialect.blob(bgr.tobytes())
        return message

    def diagnostics(self, stamp_ns: int, node: str, healths: Iterable[Health]) -> Any:
        message = self._stamped("diagnostic_msgs/DiagnosticArray", stamp_ns)
        message.header.frame_id = ""
        message.status = [
            self._filled(
                "diagnostic_msgs/DiagnosticStatus",
                name=f"{node}: {health.task}",
                hardware_id=node,
                level=self.dialect.octet(health.level),
                message=health.message,
                values=[
                    self._filled("diagnostic_msgs/KeyValue", key=key, value=_text(value))
                    for key, value in health.values.items()
                ],
            )
            for health in healths
        ]
        return message

    def text(self, text: str) -> Any:
        return self._filled("std_msgs/String", data=text)

    def count(self, count: int) -> Any:
        return self._filled("std_msgs/UInt32", data=int(count))

    def _link(self, stamp_ns: int, parent: str, child: str, T_parent_child: Floats) -> Any:
        stamped = self._stamped("geometry_msgs/TransformStamped", stamp_ns)
        stamped.header.frame_id, stamped.child_frame_id = parent, child
        _set_rigid(stamped.transform.translation, stamped.transform.rotation, T_parent_child)
        return stamped

    def _rows(self, stamp_ns: int, frame: str, rows: Any) -> Any:
        """A cloud with the fields of a structured array."""
        message = self._stamped("sensor_msgs/PointCloud2", stamp_ns)
        message.fields = [
            self._filled(
                "sensor_msgs/PointField",
                name=name,
                offset=at,
                datatype=_DATATYPES[kind.str],
                count=1,
            )
            for name, (kind, at) in rows.dtype.fields.items()
        ]
        message.header.frame_id, message.is_dense = frame, True
        message.height, message.width = 1, len(rows)
        message.point_step, message.row_step = rows.itemsize, rows.nbytes
        message.data = self.dialect.blob(rows.tobytes())
        return message

    def _filled(self, type_name: str, **fields: Any) -> Any:
        message = self.dialect.new(type_name)
        for name, value in fields.items():
            setattr(message, name, value)
        return message

    def _stamped(self, type_name: str, stamp_ns: int) -> Any:
        message = self.dialect.new(type_name)
        header = message.header
        header.stamp.sec, header.stamp.nanosec = divmod(int(stamp_ns), 10**9)
        header.frame_id = self.map_frame
        return message

    def _with_pose(self, type_name: str, record: Fix | Estimate) -> Any:
        message = self._stamped(type_name, record.stamp_ns)
        pose = message.pose
        _set_rigid(pose.pose.position, pose.pose.orientation, record.T_map_body)
        pose.covariance = np.array(record.covariance, dtype=np.float64).ravel()
        return message


def twist_of(estimate: Estimate) -> tuple[Floats, Floats]:
    """The estimate's twist in the body's frame, and its covariance."""
    R, covariance = estimate.T_map_body[:3, :3].copy(), np.zeros((6, 6))
    covariance[:3, :3] = R.T.dot(estimate.velocity_covariance).dot(R)
    covariance[3:, 3:] = R.T.dot(estimate.angular_velocity_covariance).dot(R)
    velocity = estimate.velocity_map_m_s.dot(R)
    return np.concatenate([velocity, estimate.angular_velocity_body_rad_s]), covariance


def _set_vector(vector: Any, values: Floats) -> None:
    vector.x, vector.y, vector.z = map(float, values.tolist())


def _set_rigid(position: Any, rotation: Any, T: Floats) -> None:
    _set_vector(position, T[:3, 3])
    xyzw = se3.quaternion_from_rotation(T[:3, :3]).tolist()
    rotation.x, rotation.y, rotation.z, rotation.w = xyzw


def _text(value: float | str) -> str:
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)
