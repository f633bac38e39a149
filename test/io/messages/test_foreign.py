"""PX4's and Livox's own messages, against `rosbags`' encoding of their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.fusion import Fuser
from robust_pose_ros.io.messages.clouds import decode_cloud
from robust_pose_ros.io.messages.fields import frame_of, stamp_of
from robust_pose_ros.io.messages.foreign import read_foreign
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.io.recordings.composing import header, imu

from support.drivers import COMBINED, CUSTOM, custom_msg, driver_types, sensor_combined, serialized

STAMP_NS = 1_700_000_000_123_456_000
AT_REST = imu(STAMP_NS, "", (0.5, 0.25, -1.0), (1.0, 2.0, 9.5))


def encoded(message, form):
    """The bytes, and whether they are CDR."""
    data = serialized(message, little_endian=form != "big-endian")
    if form == "ros1":
        return bytes(driver_types().cdr_to_ros1(data, message.__msgtype__)), False
    return data + bytes(-len(data) % 4 * (form == "padded")), True


FORMS = st.sampled_from(["cdr", "padded", "big-endian", "ros1"])


@given(st.text("abc_", max_size=9), st.integers(0, 40), st.integers(-(10**8), 10**8), FORMS)
def test_livox_points_keep_their_places_and_times(frame, count, lead_ns, form):
    rng = np.random.default_rng(count)
    points, offsets_ns = rng.normal(0, 9, (count, 3)).astype("f4"), rng.integers(0, 10**8, count)
    points[::7] = 0  # No return.
    message = custom_msg(header(STAMP_NS, frame), points, offsets_ns, lead_ns)
    cloud = read_foreign(CUSTOM, *encoded(message, form))
    found, offsets_s = decode_cloud(cloud)
    real = points.any(axis=1)
    assert (stamp_of(cloud), frame_of(cloud)) == (STAMP_NS, frame)
    assert found.tolist() == points[real].tolist()
    assert offsets_s == pytest.approx((offsets_ns[real] + lead_ns) * 1e-9, abs=2e-8)


def test_a_timebase_on_another_clock_leaves_the_points_at_the_stamp():
    message = custom_msg(header(STAMP_NS, "l"), [(1, 2, 3)], [5_000_000], 10**10 - STAMP_NS)
    assert decode_cloud(read_foreign(CUSTOM, serialized(message)))[1] == pytest.approx([0.005])


@given(FORMS)
def test_px4s_imu_comes_in_the_bodys_axes_with_no_tf(form):
    message = sensor_combined(AT_REST)
    assert message.accelerometer_m_s2.tolist() == [1.0, -2.0, -9.5]
    sample = Rig("uav1/body").imu("/imu", read_foreign(COMBINED, *encoded(message, form)))
    assert (sample.stamp_ns, sample.clipped) == (STAMP_NS, False)
    assert sample.angular_velocity_rad_s.tolist() == [0.5, 0.25, -1.0]
    assert sample.acceleration_m_s2.tolist() == [1.0, 2.0, 9.5]
    assert sample.T_body_imu.tolist() == np.eye(4).tolist()


def test_px4s_flags_are_heeded():
    with pytest.raises(InputError, match="invalid"):
        read_foreign(COMBINED, serialized(sensor_combined(AT_REST, 0x7FFFFFFF)))
    fuser = Fuser()
    for index in range(20):
        reading = imu(STAMP_NS + index * 5_000_000, "", (0, 0, 0.01), (0, 0, 9.8))
        data = serialized(sensor_combined(reading, clipping=4 * (index % 4 == 0)))
        fuser.add_imu(Rig().imu("/imu", read_foreign(COMBINED, data)))
    (finding,) = fuser.status().findings
    assert (finding.kind, "25.0%" in str(finding)) == ("imu_clips", True)


def test_a_message_cut_anywhere_is_refused():
    cloud = custom_msg(header(STAMP_NS, "livox"), np.ones((3, 3)), [0, 1, 2])
    for message, unread in ((cloud, 0), (sensor_combined(AT_REST), 3)):
        data = serialized(message)
        for length in range(len(data) - unread):
            with pytest.raises(InputError, match="short"):
                read_foreign(message.__msgtype__, data[:length])
