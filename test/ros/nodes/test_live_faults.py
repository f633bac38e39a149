"""Faults in a simulated flight: no wrong pose, the right diagnostic, and recovery unaided."""

import os
import shutil
import signal
import subprocess
import sys

import cv2
import numpy as np
import pytest

pytest.importorskip("rclpy")

from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.recordings.bag import ros2_types

from support.live_checks import assert_no_wrong_pose, assert_recovered
from support.playing import Player, read_bag
from support.ros import PATIENCE_S, ROOT
from support.small_mission import IMAGE, IMU, INFO, SIZE

pytestmark = [pytest.mark.ros, pytest.mark.slow, pytest.mark.xdist_group("mission")]
CAMERA = "camera_localizer"


def start_camera(graph, mission, image=IMAGE, **parameters):
    remaps = f"image:={image}", f"camera_info:={INFO}"
    return graph.start(CAMERA, *remaps, map=mission / "room.map", **parameters)


def start_fuser_and_player(graph, mission, image=IMAGE, **parameters):
    graph.start("pose_fuser", f"imu:={IMU}", **parameters)
    flight = read_bag(mission / "flight")
    renamed = [each._replace(topic=image) if each.topic == IMAGE else each for each in flight]
    player = Player(graph, renamed, {image: CAMERA})
    player.connect(IMU, INFO)
    return player


def test_a_localizer_killed_and_restarted(graph, mission):
    localizer = start_camera(graph, mission)
    player = start_fuser_and_player(graph, mission)
    player.play(0, 3)
    graph.ended(localizer, by=signal.SIGKILL)
    start_camera(graph, mission)
    player.play(3, 5, unanswered=[CAMERA])
    graph.diagnosed(f"pose_fuser: /{CAMERA}/fix", "input_silent")
    graph.diagnosed(f"{CAMERA}: image")
    player.connect(INFO)
    player.play(5)

    assert_no_wrong_pose(player)
    assert_recovered(player)


def blacked_out(played):
    if played.topic != IMAGE:
        return played
    name = "sensor_msgs/msg/CompressedImage"
    message = ros2_types().deserialize_cdr(played.raw, name)
    message.data = cv2.imencode(".jpg", np.zeros(SIZE[::-1], np.uint8))[1].ravel()
    return played._replace(raw=bytes(ros2_types().serialize_cdr(message, name)))


def test_a_camera_blacked_out_for_three_seconds(graph, mission):
    start_camera(graph, mission)
    player = start_fuser_and_player(graph, mission)
    player.play(0, 3)
    player.play(3, 6, unanswered=[CAMERA], change=blacked_out)
    player.play(6)

    assert not [each for each in player.fixes[CAMERA] if 3 <= player.seconds(stamp_of(each)) < 6]
    assert "too_little_data" in graph.problems(f"{CAMERA}: localization")
    assert "coasting" in graph.problems("pose_fuser: state")
    assert sum(3 < player.seconds(stamp_of(each)) < 4 for each in player.fused) > 90
    assert_no_wrong_pose(player)
    assert_recovered(player)


def test_a_looping_bag_in_simulated_time(graph, mission):
    image = "/image"  # Its name does not say that it is compressed.
    start_camera(graph, mission, image, use_sim_time=True)
    player = start_fuser_and_player(graph, mission, image, use_sim_time=True)
    resets = graph.collect("/pose_fuser/resets", "std_msgs/UInt32", "latched")
    player.play(5, 8)
    player.play(0, 0.1, unanswered=[CAMERA])  # One stamp in the past might be a mistake.
    player.play(0.1, 3)

    stamps = np.array([stamp_of(each) for each in player.fused])
    assert (np.diff(stamps) <= 0).sum() == 1
    assert [each.data for each in resets] == [0, 1]
    assert "clock_went_back" in graph.problems(f"{CAMERA}: image")
    assert "reset" in graph.problems("pose_fuser: state")
    assert graph.statuses("pose_fuser: imu")[-1].message.split(":")[0] != "clock_offset"
    assert_no_wrong_pose(player)
    assert_recovered(player, by_s=2.5)


def test_the_link_between_two_network_namespaces_cut_and_restored(mission, tmp_path):
    isolate = ["unshare", "--net", *["--map-root-user"] * (os.geteuid() != 0)]
    if not shutil.which("unshare") or subprocess.call([*isolate, "true"]):
        pytest.skip("this user cannot make network namespaces")
    scenario = [sys.executable, "-m", "support.split_network", mission, tmp_path]
    subprocess.run([*isolate, *scenario], cwd=ROOT / "test", check=True, timeout=3 * PATIENCE_S)
