"""Standard messages as PX4 and Livox would have sent them, serialized by `rosbags`."""

from functools import cache
from pathlib import Path

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from robust_pose_ros.io.messages.fields import stamp_of, vector_of

DEFINITIONS = Path(__file__).parents[2] / "scripts" / "ros_messages"
COMBINED, CUSTOM = "px4_msgs/msg/SensorCombined", "livox_ros_driver2/msg/CustomMsg"


@cache
def driver_types(release=Stores.ROS2_JAZZY):
    store = get_typestore(release)
    for name in (COMBINED, "livox_ros_driver2/msg/CustomPoint", CUSTOM):
        text = (DEFINITIONS / f"{name.replace('/msg/', '/')}.msg").read_text()
        store.register(get_types_from_msg(text, name))
    return store


def sensor_combined(imu, accelerometer_after_us=0, clipping=0):
    """`imu` is in the body's axes."""
    rate, force = (
        (vector_of(each) * (1, -1, -1)).astype("f4")
        for each in (imu.angular_velocity, imu.linear_acceleration)
    )
    return driver_types().types[COMBINED](
        stamp_of(imu) // 1000, rate, 5000, accelerometer_after_us, force, 5000, clipping, 0, 1, 1
    )


def custom_msg(header, points, offsets_ns, lead_ns=0):
    """Its timebase is `lead_ns` after its stamp."""
    types = driver_types().types
    rows = [
        types["livox_ros_driver2/msg/CustomPoint"](int(offset_ns), *point, 255, 16, 3)
        for point, offset_ns in zip(np.asarray(points).tolist(), offsets_ns, strict=True)
    ]
    timebase_ns = header.stamp.sec * 10**9 + header.stamp.nanosec + lead_ns
    return types[CUSTOM](header, timebase_ns, len(rows), 192, np.zeros(3, "u1"), rows)


def serialized(message, **options):
    return bytes(driver_types().serialize_cdr(message, message.__msgtype__, **options))
