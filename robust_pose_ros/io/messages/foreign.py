"""Drivers' own messages, read from their bytes into the shape of the standard ones.

Bytes need no type support for a bag, and make no Python object for each point.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.messages.cdr import Cursor, header_of
from robust_pose_ros.io.messages.fields import THE_BODY

_NO_ACCELERATION = 0x7FFFFFFF  # SensorCombined's RELATIVE_TIMESTAMP_INVALID.
_UNKNOWN_COVARIANCE = (0.0,) * 9
_FLOAT32 = 7  # Of PointField.
_LIVOX_POINT_BYTES = 19
_SAME_CLOCK_NS = 1_000_000_000


def _forward_left_up(forward: float, right: float, down: float) -> Any:
    return SimpleNamespace(x=forward, y=-right, z=-down)


def _sensor_combined(cursor: Cursor) -> Any:
    """PX4's SensorCombined as an Imu, from the fields that are unmoved since release 1.12."""
    (stamp_us,), rate, _ = cursor.take("Q"), cursor.take("f", 3), cursor.take("I")
    (force_after_us,), force, _ = cursor.take("i"), cursor.take("f", 3), cursor.take("I")
    if force_after_us == _NO_ACCELERATION:
        raise InputError("PX4 marks the accelerometer's reading as invalid")
    if stamp_us >= 2**52:
        raise InputError(f"the timestamp {stamp_us} is not in microseconds")
    return SimpleNamespace(
        header=header_of(1000 * stamp_us, THE_BODY),
        angular_velocity=_forward_left_up(*rate),
        linear_acceleration=_forward_left_up(*force),
        angular_velocity_covariance=_UNKNOWN_COVARIANCE,
        linear_acceleration_covariance=_UNKNOWN_COVARIANCE,
        clipped=any(cursor.take("B")),
    )


def _livox_cloud(cursor: Cursor) -> Any:
    """Livox's CustomMsg as a PointCloud2, with a time for each point."""
    *_, sec, nanosec = cursor.take("I", 2 if cursor.is_cdr else 3)
    stamp_ns, frame, (timebase_ns,) = sec * 10**9 + nanosec, cursor.text(), cursor.take("Q")
    *_, count = cursor.take("I", 3)  # After point_num, and lidar_id with its reserve.
    step = _LIVOX_POINT_BYTES + cursor.is_cdr
    if count and cursor.at + (count - 1) * step + _LIVOX_POINT_BYTES > len(cursor.data):
        raise InputError(f"the message is too short for its {count:,} points")

    def columns(code: str, offset: int, width: int) -> np.ndarray:
        data = cursor.data[cursor.at + offset :]
        return np.ndarray((count, width), cursor.order + code, data, strides=(step, 4))

    # A driver that was patched to stamp by the host leaves the timebase on the lidar's clock.
    lead_ns = timebase_ns - stamp_ns if abs(timebase_ns - stamp_ns) < _SAME_CLOCK_NS else 0
    rows = np.empty((count, 4), "<f4")
    rows[:, :3], rows[:, 3:] = columns("f4", 4, 3), (columns("u4", 0, 1) + float(lead_ns)) * 1e-9
    fields = [
        SimpleNamespace(name=name, offset=4 * index, datatype=_FLOAT32)
        for index, name in enumerate(("x", "y", "z", "time"))
    ]
    return SimpleNamespace(
        header=header_of(stamp_ns, frame), height=1, width=count, fields=fields, is_bigendian=False,
        point_step=16, row_step=rows.nbytes, data=rows.view(np.uint8).ravel(),
    )  # fmt: skip


class _Foreign(NamedTuple):
    standard: str
    read: Callable[[Cursor], Any]


_LIVOX = _Foreign("sensor_msgs/msg/PointCloud2", _livox_cloud)
FOREIGN = {
    "px4_msgs/msg/SensorCombined": _Foreign("sensor_msgs/msg/Imu", _sensor_combined),
    "livox_ros_driver2/msg/CustomMsg": _LIVOX,
    "livox_ros_driver/msg/CustomMsg": _LIVOX,
    "livox_interfaces/msg/CustomMsg": _LIVOX,
}


def standard_type(type_name: str) -> str:
    """The standard message type that `type_name` is read as."""
    return FOREIGN[type_name].standard if type_name in FOREIGN else type_name


def read_foreign(type_name: str, data: Any, is_cdr: bool = True) -> Any:
    """A driver's own message, as an object with the fields of the standard one."""
    return FOREIGN[type_name].read(Cursor(data, is_cdr))
