import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.tf import TfTree
from robust_pose_ros.io.recordings.composing import transforms

S = 10**9


def turned(yaw, x=0.0):
    return se3.rigid(se3.rotation_from_rpy(0, 0, yaw), (x, 0, 0))


def test_a_lookup_goes_up_one_branch_and_down_another():
    tree = TfTree()
    tree.add_message(transforms(0, "/root", {"a": turned(np.pi / 2, 1), "b": turned(0, 3)}), True)
    tree.add("b", "c", turned(0, 1))
    assert_allclose(
        tree.lookup("a", "c"), se3.rigid(turned(-np.pi / 2)[:3, :3], (0, -3, 0)), atol=1e-12
    )


def test_a_moving_frame_is_interpolated_and_does_not_hold_for_long():
    tree = TfTree()
    for second in (10, 12, 11):
        tree.add("body", "gimbal", turned(second / 10, second), second * S)
    assert_allclose(tree.lookup("body", "gimbal", 10 * S + S // 4), turned(1.025, 10.25))
    assert_allclose(tree.lookup("body", "gimbal", 12 * S + S // 10), turned(1.2, 12))
    with pytest.raises(SampleError, match="not known at this stamp"):
        tree.lookup("body", "gimbal", 13 * S)


def test_a_fixed_mount_repeated_on_tf_holds_at_any_time():
    tree = TfTree()
    for second in (10, 11):
        tree.add("body", "camera", turned(1), second * S)
    assert_allclose(tree.lookup("body", "camera", 99 * S), turned(1))


def test_a_looping_bag_starts_the_history_again():
    tree = TfTree()
    for second, x in ((50, 5), (51, 6), (10, 1), (11, 2)):
        tree.add("odom", "body", turned(0, x), second * S)
    assert tree.lookup("odom", "body")[0, 3] == 2


def test_a_loop_or_a_nan_is_ignored():
    tree = TfTree()
    tree.add("a", "b", turned(1))
    tree.add("b", "a", turned(2))
    tree.add_message(transforms(0, "a", {"b": turned(0, np.nan)}), True)
    assert tree.parent_of("a") is None
    assert_allclose(tree.lookup("a", "b"), turned(1))


def test_a_rigid_transform_is_forgotten_when_any_joint_on_its_way_changes():
    tree = TfTree()
    tree.add("body", "arm", turned(0, 1))
    assert tree.rigid("body", "camera") is None
    tree.add("arm", "camera", turned(0, 2))
    assert_allclose(tree.rigid("body", "camera"), turned(0, 3))
    tree.add("body", "arm", turned(0, 5))
    assert_allclose(tree.rigid("body", "camera"), turned(0, 7))
    tree.add("body", "arm", turned(0, 5), 10 * S)
    assert tree.rigid("body", "camera") is None
