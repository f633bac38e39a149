"""The launch files under the real `ros2 launch`, where ROS has it and the package is built."""

import os
import re
import shutil
import signal

import pytest

pytest.importorskip("launch_ros")

from support.ros import values_of

pytestmark = [
    pytest.mark.ros,
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("ros2"), reason="needs the ros2 command"),
]
OURS = '<include file="$(find-pkg-share robust_pose_ros)/launch/quadrotor.launch.xml"/>'
# All of MAVROS's launch files that matters here.
MAVROS = '<arg name="namespace" default="mavros"/><log message="MAVROS is in $(var namespace)."/>'
NO_SENSORS = ("camera:=false", "autopilot:=true")


def launch(graph, *arguments, file=("robust_pose_ros", "quadrotor.launch.xml")):
    return graph.spawn(["ros2", "launch", "--noninteractive", *map(str, (*file, *arguments))])


@pytest.mark.parametrize("section", ["/**", "autopilot_bridge"])
def test_the_file_holds_unless_an_argument_is_given(graph, tmp_path, section):
    values = "{autopilot.mode: mavros_pose, use_sim_time: true}"
    (tmp_path / "p.yaml").write_text(f"{section}: {{ros__parameters: {values}}}")
    for given, mode, is_simulated in (
        ((), "mavros_pose", True),
        (("autopilot_mode:=mavros", "use_sim_time:=false"), "mavros", False),
    ):
        process = launch(graph, *NO_SENSORS, f"params:={tmp_path}/p.yaml", *given)
        assert values_of(graph.diagnosed("autopilot_bridge: autopilot"))["mode"] == mode
        ears = graph.node.get_subscriptions_info_by_topic("/clock")
        assert ("autopilot_bridge" in [each.node_name for each in ears]) == is_simulated
        assert graph.ended(process, signal.SIGINT) == 0


@pytest.mark.parametrize("parts", [(MAVROS, OURS), (OURS, MAVROS)], ids=["after", "before"])
def test_it_shares_a_launch_with_mavros(graph, tmp_path, parts):
    (tmp_path / "both.launch.xml").write_text(f"<launch>{''.join(parts)}</launch>")
    process = launch(graph, *NO_SENSORS, file=[tmp_path / "both.launch.xml"])
    assert values_of(graph.diagnosed("autopilot_bridge: autopilot"))["namespace"] == "/mavros"
    assert "MAVROS is in mavros." in graph.log(process)


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("map:=/absent.map", "/absent.map: no such file"),
        ("params:={folder}/typo.yaml", "did you mean 'fuser.reset_after_s'"),
        ("params:={folder}/absent.yaml", "there is no file"),
        ("autopilot_mod:=px4", "did you mean 'autopilot_mode'"),
    ],
)
def test_a_mistake_ends_the_launch_with_one_message(graph, tmp_path, argument, cause):
    (tmp_path / "typo.yaml").write_text("/**: {ros__parameters: {fuser.reset_afer_s: 2}}")
    process = launch(graph, "autopilot:=true", argument.format(folder=tmp_path))
    assert graph.ended(process) == 1
    assert graph.log(process).count(cause) == 1


def test_a_crash_respawns_even_past_a_file_that_has_gone(graph, tmp_path):
    (params := tmp_path / "p.yaml").write_text("/**: {ros__parameters: {map_frame: world}}")
    process = launch(graph, "camera:=false", "vehicle:=uav1", f"params:={params}")
    graph.diagnosed("uav1/pose_fuser: state")
    params.rename(tmp_path / "away")
    os.kill(int(re.search(r"started with pid \[(\d+)", graph.log(process))[1]), signal.SIGKILL)
    graph.wait(lambda: "pose_fuser: ROS refused" in graph.log(process), "the refusal")
    (tmp_path / "away").rename(params)
    graph.diagnosed("uav1/pose_fuser: state")
