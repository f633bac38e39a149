"""Our own bytes against rclpy's, and against those of `rosbags`, which is written in Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

pytest.importorskip("rclpy")

from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_typestore

from robust_pose_ros.core.records import Estimate
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.outgoing import Composer
from robust_pose_ros.ros.nodes.dialect import NodeComposer, RclpyDialect, message_type, readable

STORE = get_typestore(Stores.ROS2_JAZZY)
FRAMES = st.text("ab_/é", max_size=9)
STAMPS = st.integers(0, 2**31 * 10**9 - 1)
IMU, ODOMETRY = message_type("sensor_msgs/Imu"), message_type("nav_msgs/Odometry")


def estimate_at(stamp_ns):
    rng = np.random.default_rng(stamp_ns)
    T, *rest = se3.perturbed(np.eye(4), rng.normal(size=6)), rng.normal(size=(6, 6))
    return Estimate(stamp_ns, T, *rest, *rng.normal(size=(2, 3)), *rng.normal(size=(2, 3, 3)))


def imu_in(frame, stamp_ns):
    message, rng = IMU(), np.random.default_rng(stamp_ns)
    message.header.frame_id = frame
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
    for name in ("orientation", "angular_velocity", "linear_acceleration"):
        setattr(message, f"{name}_covariance", rng.normal(size=9))
        for axis in getattr(message, name).get_fields_and_field_types():
            setattr(getattr(message, name), axis, float(rng.normal()))
    return message


def assert_has_the_fields_of(ours, message):
    if isinstance(message, list):
        for pair in zip(ours, message, strict=True):
            assert_has_the_fields_of(*pair)
        return
    if not hasattr(message, "get_fields_and_field_types"):
        assert_array_equal(ours, message)
        return
    for name in message.get_fields_and_field_types():
        assert_has_the_fields_of(getattr(ours, name), getattr(message, name))


@given(STAMPS, FRAMES, FRAMES, st.lists(st.tuples(FRAMES, FRAMES), max_size=3))
def test_rclpy_reads_our_bytes_as_the_plain_messages(stamp_ns, parent, child, frames):
    ours, plain = (each(RclpyDialect(), parent, child) for each in (NodeComposer, Composer))
    estimate = estimate_at(stamp_ns)
    assert deserialize_message(ours.odometry(estimate), ODOMETRY) == plain.odometry(estimate)
    links = [(*each, estimate_at(index).T_map_body) for index, each in enumerate(frames)]
    expected = plain.transforms(stamp_ns, links)
    assert deserialize_message(ours.transforms(stamp_ns, links), type(expected)) == expected


@given(STAMPS, FRAMES, FRAMES)
def test_we_read_every_field_in_either_byte_order(stamp_ns, parent, child):
    compose, estimate = Composer(RclpyDialect(), parent, child), estimate_at(stamp_ns)
    links = [(parent, child, estimate.T_map_body), (child, parent, np.eye(4))] * (stamp_ns % 3)
    for message, name in (
        (imu_in(parent, stamp_ns), "sensor_msgs/msg/Imu"),
        (compose.odometry(estimate), "nav_msgs/msg/Odometry"),
        (compose.pose_with_covariance(estimate), "geometry_msgs/msg/PoseWithCovarianceStamped"),
        (compose.transforms(stamp_ns, links), "tf2_msgs/msg/TFMessage"),
    ):
        little = serialize_message(message)
        big = STORE.serialize_cdr(STORE.deserialize_cdr(little, name), name, little_endian=False)
        first, second = readable(type(message), [little, bytes(big)])
        assert_has_the_fields_of(first, message)
        assert_has_the_fields_of(second, message)


def test_the_second_version_of_cdr_pads_no_double():
    message = imu_in("imu0", 5)  # Its header ends four bytes short of a multiple of eight.
    first = serialize_message(message)
    (read,) = readable(IMU, [b"\0\7\0\0" + first[4:24] + first[28:]])
    assert_has_the_fields_of(read, message)


@pytest.mark.parametrize("kept", [0, 3, 14, 200])
def test_a_message_that_is_cut_short_is_dropped(kept):
    whole = serialize_message(imu_in("imu", 5))
    assert len(readable(IMU, [whole[:kept], whole])) == 1
