from pathlib import Path

import pytest

from support.launching import ROOT, read_launch

LAUNCH = ROOT / "launch"


@pytest.mark.parametrize(
    ("arguments", "nodes"),
    [
        ({}, ["camera_localizer", "pose_fuser"]),
        ({"camera": "false", "lidar": "true"}, ["cloud_localizer", "pose_fuser"]),
        (
            {"lidar": "true", "autopilot": "true"},
            ["camera_localizer", "cloud_localizer", "pose_fuser", "autopilot_bridge"],
        ),
    ],
)
def test_the_quadrotor_starts_what_is_asked_for(arguments, nodes):
    launched = read_launch(LAUNCH / "quadrotor.launch.xml", map="a.map", **arguments)
    assert [each.command[0] for each in launched] == nodes
    assert all(
        Path(each.environment["FASTRTPS_DEFAULT_PROFILES_FILE"]).is_file() for each in launched
    )


def test_replay_starts_the_quadrotors_nodes_on_the_bags_clock():
    both = {"map": "a.map", "lidar": "true", "imu": "/raw"}
    *nodes, player = read_launch(LAUNCH / "replay.launch.xml", bag="flight", **both)
    assert nodes == read_launch(LAUNCH / "quadrotor.launch.xml", use_sim_time="true", **both)
    assert player.command[:5] == ["ros2", "bag", "play", "flight", "--clock"]


def test_rviz_opens_the_shipped_config():
    (rviz,) = read_launch(LAUNCH / "rviz.launch.xml")
    assert (rviz.package, *rviz.command[:2]) == ("rviz2", "rviz2", "-d")
    assert Path(rviz.command[2]).is_file()


@pytest.mark.parametrize(
    "line",
    [
        "<group/>",
        '<arg name="a" defualt="1"/>',
        '<arg name="a" default="$(eval 1)"/>',
        '<arg name="a"/>',
    ],
)
def test_the_reader_refuses_what_it_does_not_understand(tmp_path, line):
    (tmp_path / "bad.xml").write_text(f"<launch>{line}</launch>")
    with pytest.raises(AssertionError):
        read_launch(tmp_path / "bad.xml")
