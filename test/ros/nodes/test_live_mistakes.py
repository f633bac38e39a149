"""Mistakes in a real recording, through running nodes: the same findings as replay gives."""

import json
import re
import signal

import pytest

pytest.importorskip("rclpy")

from rcl_interfaces.srv import GetParameters

from robust_pose_ros.geometry import se3

from support import bags
from support.command import robust_pose
from support.mistakes import IMU, SAME, ahead, first_seconds, in_halves, misstated, read_as
from support.playing import Player, read_bag, rmse_m
from support.recorded import cruise

pytestmark = [pytest.mark.ros, pytest.mark.slow]
EUROC, IMAGE = "euroc_v1_01", "/cam0/image_raw/compressed"
NUMBER = r"-?\d+\.?\d*"


@pytest.mark.parametrize(
    ("mistake", "gives_poses"),
    [
        (lambda rows: in_halves(read_as(rows, gyro=57.29578 * SAME)), True),
        (lambda rows: misstated(rows, "cam0", se3.rigid(se3.R_BODY_OPTICAL.T)), False),
        (lambda rows: ahead(rows, IMU, 0.7), True),
    ],
    ids=["a gyroscope apart and in degrees", "no optical turn", "the IMU 700 ms ahead"],
)
def test_the_nodes_say_what_replay_says(graph, tmp_path, data, case_map, mistake, gives_poses):
    rows = mistake(first_seconds(bags.read_bag(data / EUROC / "flight"), 3.5))
    bag, known = bags.write_bag(tmp_path / "bag", rows), case_map(EUROC)
    graph.start("camera_localizer", f"image:={IMAGE}", "camera_info:=/cam0/camera_info", map=known)
    graph.start("pose_fuser", f"imu:={IMU}", use_sim_time=True)
    robust_pose("replay", bag, "--map", known, "-o", tmp_path / "out")
    finding = json.loads((tmp_path / "out/summary.json").read_text())["findings"][0]
    player = Player(graph, read_bag(bag), {IMAGE: "camera_localizer"})
    player.connect(*{topic for topic, *_ in rows} - {"/tf_static"})
    player.play()
    player.settle()

    said = graph.diagnosed("pose_fuser: set-up").message
    expected = f"{finding['kind']}: {finding['cause']}. {finding['remedy']}"
    assert re.sub(NUMBER, "#", said) == re.sub(NUMBER, "#", expected)
    numbers, wanted = ([float(n) for n in re.findall(NUMBER, each)] for each in (said, expected))
    assert numbers == pytest.approx(wanted, rel=0.01, abs=1.5)
    assert bool(player.fused) == gives_poses
    assert not gives_poses or rmse_m(player.fused, data / EUROC / "truth.tum") < 0.02


def test_a_node_takes_the_file_that_calibrate_writes(graph, tmp_path):
    bag = bags.write_bag(tmp_path / "bag", cruise(gravity=1.0))
    robust_pose("calibrate", bag, "-o", tmp_path / "mine.yaml")
    node = graph.start("pose_fuser", params=tmp_path / "mine.yaml")
    request = GetParameters.Request(names=["fuser.acceleration_scale"])
    (scale,) = graph.call("/pose_fuser/get_parameters", GetParameters, request).values
    assert scale.double_value == 9.80665
    assert graph.ended(node, by=signal.SIGTERM) == 0
