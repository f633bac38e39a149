import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros.core.records import UNKNOWN_VARIANCE
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.poses import (
    DEFAULT_COVARIANCE,
    decode_estimate,
    decode_fix,
    decode_initial_pose,
)

from support.sensor_messages import odometry, pose_with_covariance

T = se3.rigid(se3.rotation_from_rpy(0, 0, np.pi / 2), (1, 2, 3))
SOUND = np.eye(6) * 0.01 + 0.002


def test_a_sound_covariance_is_kept_and_zeros_take_the_default():
    assert_allclose(decode_fix(pose_with_covariance(T, SOUND)).covariance, SOUND)
    assert_allclose(
        decode_fix(pose_with_covariance(T, np.zeros(36))).covariance, DEFAULT_COVARIANCE
    )


@pytest.mark.parametrize("variance", [np.nan, -1.0, 1e308, np.inf])
def test_an_axis_that_makes_no_sense_is_unknown(variance):
    stated, expected = SOUND.copy(), SOUND.copy()
    stated[2, 2] = variance
    expected[2], expected[:, 2], expected[2, 2] = 0, 0, UNKNOWN_VARIANCE
    assert_allclose(decode_fix(pose_with_covariance(T, stated)).covariance, expected)
    with pytest.raises(SampleError, match="every axis"):
        decode_fix(pose_with_covariance(T, np.full(36, variance)))


def test_a_quaternion_is_made_unit_but_zero_is_refused():
    message = pose_with_covariance(T, SOUND)
    q = message.pose.pose.orientation
    q.z = q.w = 3.0
    assert_allclose(decode_fix(message).T_map_body, T, atol=1e-12)
    q.z = q.w = 0.0
    with pytest.raises(SampleError, match="not a rotation"):
        decode_fix(message)


def test_a_click_in_rviz_says_nothing_of_height_roll_or_pitch():
    prior = decode_initial_pose(pose_with_covariance(T, np.diag([0.25, 0.25, 0, 0, 0, 0.07])), 5)
    assert (prior.stamp_ns, prior.known_axes.tolist()) == (
        5,
        [True, True, False, False, False, True],
    )


def test_the_twist_of_odometry_is_in_the_child_frame():
    prior = decode_estimate(odometry(T, velocity=(2.0, 0.0, 0.0)))
    assert_allclose(prior.velocity_map_m_s, [0, 2, 0], atol=1e-12)
    assert_allclose(prior.velocity_covariance, np.diag([2, 1, 3]), atol=1e-12)
