"""Sensor messages as `rosbags` holds them, made from plain values."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.recordings.bag import ros2_types


def message(type_name: str, *values: Any, **fields: Any) -> Any:
    """A `rosbags` message of a type such as sensor_msgs/Imu."""
    return ros2_types().types[type_name.replace("/", "/msg/")](*values, **fields)


def header(stamp_ns: int, frame: str) -> Any:
    stamp = message("builtin_interfaces/Time", *divmod(stamp_ns, 10**9))
    return message("std_msgs/Header", stamp, frame)


def imu(stamp_ns: int, frame: str, rate: Iterable[float], acceleration: Iterable[float]) -> Any:
    return message(
        "sensor_msgs/Imu",
        header(stamp_ns, frame),
        orientation=_quaternion(np.eye(4)),
        orientation_covariance=np.append(-1.0, np.zeros(8)),
        angular_velocity=message("geometry_msgs/Vector3", *rate),
        angular_velocity_covariance=np.zeros(9),
        linear_acceleration=message("geometry_msgs/Vector3", *acceleration),
        linear_acceleration_covariance=np.zeros(9),
    )


def compressed_image(stamp_ns: int, frame: str, format_name: str, data: bytes) -> Any:
    packed = np.frombuffer(data, np.uint8)
    return message("sensor_msgs/CompressedImage", header(stamp_ns, frame), format_name, packed)


def camera_info(stamp_ns: int, frame: str, camera: Camera, width: int, height: int) -> Any:
    return message(
        "sensor_msgs/CameraInfo",
        header(stamp_ns, frame),
        height=height,
        width=width,
        distortion_model=camera.model,
        d=camera.distortion,
        k=camera.K.ravel(),
        r=np.eye(3).ravel(),
        p=np.column_stack([camera.K, np.zeros(3)]).ravel(),
        binning_x=0,
        binning_y=0,
        roi=message("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False),
    )


def cloud(stamp_ns: int, frame: str, columns: Mapping[str, Floats]) -> Any:
    """A PointCloud2 with a float32 field for each of the columns."""
    rows = np.column_stack(list(columns.values())).astype("<f4")
    fields = [
        message("sensor_msgs/PointField", name, 4 * i, 7, 1) for i, name in enumerate(columns)
    ]
    return message(
        "sensor_msgs/PointCloud2",
        header(stamp_ns, frame),
        height=1,
        width=len(rows),
        fields=fields,
        is_bigendian=False,
        point_step=4 * len(fields),
        row_step=rows.nbytes,
        data=rows.view(np.uint8).ravel(),
        is_dense=True,
    )


def pose_stamped(stamp_ns: int, frame: str, T: Floats) -> Any:
    pose = message("geometry_msgs/Pose", message("geometry_msgs/Point", *T[:3, 3]), _quaternion(T))
    return message("geometry_msgs/PoseStamped", header(stamp_ns, frame), pose)


def transforms(stamp_ns: int, parent: str, children: Mapping[str, Floats]) -> Any:
    def stamped(child: str, T: Floats) -> Any:
        translation = message("geometry_msgs/Vector3", *T[:3, 3])
        transform = message("geometry_msgs/Transform", translation, _quaternion(T))
        return message("geometry_msgs/TransformStamped", header(stamp_ns, parent), child, transform)

    return message("tf2_msgs/TFMessage", [stamped(*each) for each in children.items()])


def _quaternion(T: Floats) -> Any:
    return message("geometry_msgs/Quaternion", *se3.quaternion_from_rotation(T[:3, :3]))
