"""A simulated flight that leaves its map, through the nodes."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from robust_pose_ros.io.messages.fields import stamp_of

from support.off_map import LEFT_TOPICS, RIGHT_TOPICS, TURNING
from support.playing import Player, errors_m, read_bag

pytestmark = [pytest.mark.ros, pytest.mark.slow, pytest.mark.xdist_group("turning")]


def test_a_stereo_pair_with_no_imu_turns_away_and_back(graph, turning_mission):
    names = ("image", "camera_info", "right/image", "right/camera_info")
    remaps = [f"{a}:={b}" for a, b in zip(names, LEFT_TOPICS + RIGHT_TOPICS, strict=True)]
    graph.start("camera_localizer", *remaps, map=turning_mission / "wall.map")
    graph.start("pose_fuser")
    player = Player(
        graph, read_bag(turning_mission / "flight"), {LEFT_TOPICS[0]: "camera_localizer"}
    )
    player.connect(LEFT_TOPICS[1], *RIGHT_TOPICS)
    player.play()
    player.settle()

    fixes_s, poses_s = (
        np.array([player.seconds(stamp_of(each)) for each in messages])
        for messages in (player.fixes["camera_localizer"], player.fused)
    )
    assert np.diff(fixes_s).max() > 1.5
    assert np.diff(poses_s).max() < 0.45
    assert errors_m(player.fused, lambda ns: TURNING.pose(ns)[:3, 3]).max() < 0.08
    states = [each.data for each in player.states]
    assert "tracking" in states[states.index("odometry") :]
    assert "received" in graph.problems("camera_localizer: right")
