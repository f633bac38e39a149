"""The nodes' parts that need no ROS."""

import numpy as np
import pytest

from robust_pose_ros.config import Config
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.tf import TfTree
from robust_pose_ros.io.recordings.composing import transforms
from robust_pose_ros.ros.nodes.monitor import InputMonitor
from robust_pose_ros.ros.telemetry.tf_parent import TfParent

from support.fusing import FLIGHT

NOW_NS = FLIGHT.start_ns + 4 * 10**9


def test_dropped_frames_are_counted_and_many_bring_a_warning():
    monitor = InputMonitor("image", "/cam")
    for dropped, message in ((1, "receiving"), (5, "falling_behind: /cam: dropped 5 of 20")):
        for index in range(20):
            monitor.heard(NOW_NS, NOW_NS)
            if index < dropped:
                monitor.dropped_for_newer()
        health = monitor.health(1e3, "no_input")
        assert health.message == message
    assert health.values["dropped"] == 6


def tf_parent(mode):
    return TfParent(TfTree(), Config().changed({"output.tf": mode}))


@pytest.mark.parametrize("mode", ["auto", "map_to_odom"])
def test_map_to_odom_is_free_of_the_motion_since_the_last_odometry(mode):
    parent, T_map_odom = tf_parent(mode), se3.rigid(se3.rotation_from_rpy(0, 0, 1), (4, 5, 6))
    for stamp_ns in (NOW_NS - 100_000_000, NOW_NS - 50_000_000):
        T_odom_body = se3.inverse(T_map_odom) @ FLIGHT.pose(stamp_ns)
        parent.add_message(transforms(stamp_ns, "odom", {"base_link": T_odom_body}))
        parent.add_message(transforms(stamp_ns, "map", {"odom": np.eye(4)}))  # Its own, heard back.
    child, T = parent(FLIGHT.state(NOW_NS))
    assert child == "odom"
    assert pytest.approx(T_map_odom, abs=0.01) == T


@pytest.mark.parametrize(
    ("mode", "child", "complains"),
    [
        ("auto", "base_link", False),
        ("map_to_base", "base_link", False),
        ("map_to_odom", None, True),
        ("none", None, False),
    ],
)
def test_with_no_odometry(mode, child, complains):
    parent = tf_parent(mode)
    placed = parent(FLIGHT.state(NOW_NS))
    assert (placed and placed[0], bool(parent.problem)) == (child, complains)
