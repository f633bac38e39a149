"""What the launch arguments ask for, and the parameters that ROS would drop on the way."""

import subprocess
import sys
from pathlib import Path

import pytest

from robust_pose_ros.config import Config
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.ros.launching.arguments import refuse_mistyped, vehicle_namespace
from robust_pose_ros.ros.launching.plan import parameter_files, plan
from robust_pose_ros.ros.nodes.delivery import check_delivery

ROOT = Path(__file__).parents[3]


def planned(**given):
    return {each.name: each for each in plan(given)}


@pytest.mark.parametrize(
    ("arguments", "nodes"),
    [
        ({}, ["camera_localizer", "pose_fuser"]),
        ({"camera": "false", "lidar": "True"}, ["cloud_localizer", "pose_fuser"]),
        (
            {"lidar": "true", "autopilot": "true"},
            ["camera_localizer", "cloud_localizer", "pose_fuser", "autopilot_bridge"],
        ),
    ],
)
def test_the_quadrotor_starts_what_is_asked_for(arguments, nodes):
    assert [each.executable for each in plan(arguments)] == nodes


def test_only_an_argument_that_is_given_overrides_the_file():
    unset = dict.fromkeys(("map", "autopilot_mode", "use_sim_time"), "")
    assert not any(each.parameters for each in plan({"autopilot": "true", **unset}))
    nodes = planned(autopilot="true", map="a.map", autopilot_mode="px4", use_sim_time="false")
    assert nodes["camera_localizer"].parameters == {"map": "a.map", "use_sim_time": False}
    assert nodes["autopilot_bridge"].parameters == {"autopilot.mode": "px4", "use_sim_time": False}


def test_each_sensor_gets_a_node_that_the_fuser_hears():
    nodes = planned(
        image="/front/image_raw, /down/image_raw/compressed", right="/r", lidar="true",
        points="/a,/b", depth="/d",
    )  # fmt: skip
    assert nodes["camera_2_localizer"].remaps["camera_info"] == "/down/camera_info"
    assert nodes["camera_2_localizer"].remaps["right/image"] != "/r"
    assert [
        nodes[f"cloud{n}_localizer"].remaps.get("depth/image") == "/d" for n in ("", "_2", "_3")
    ] == [False, False, True]
    assert nodes["pose_fuser"].parameters == {
        "fixes.extra_topics": ["camera_2_localizer/fix", "cloud_2_localizer/fix"],
        "fixes.standby_topics": ["camera_3_localizer/fix", "cloud_3_localizer/fix"],
    }
    configs = {name: Config().changed(each.parameters) for name, each in nodes.items()}
    first = Config().changed({"image.mount": [1, 0, 0, 0, 0, 0]}).image
    assert configs["camera_localizer"].placing("/front/image_raw", first).mount
    assert not configs["camera_2_localizer"].placing("/down/image_raw", first).mount


@pytest.mark.parametrize(
    ("given", "namespace"),
    [
        ({}, None),
        ({"namespace": "uav1"}, "uav1"),
        ({"namespace": "mavros"}, None),
        ({"namespace": "/uav1/mavros"}, "/uav1"),
        ({"namespace": "fcu", "vehicle": "uav2"}, "uav2"),
    ],
)
def test_mavross_namespace_is_not_taken_for_ours(given, namespace):
    assert vehicle_namespace(given) == namespace


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: refuse_mistyped({"autopilot.mode": "px4"}, True), "mean 'autopilot_mode'"),
        (lambda: refuse_mistyped({"config": "a.yaml"}, True), "unknown launch argument 'config'"),
        (lambda: refuse_mistyped({"use_simtime": "true"}, False), "mean 'use_sim_time'"),
        (lambda: parameter_files({"params": "absent.yaml"}), "no file absent.yaml"),
        (lambda: plan({"lidar": "yes"}), "lidar must be true or false"),
        (lambda: plan({"image": "/a,/b", "camera_info": "/c"}), "camera_info lists 1"),
    ],
)
def test_a_mistaken_argument_is_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()


def test_an_including_files_own_arguments_are_no_mistakes():
    theirs = ("fcu_url", "image2", "params_file", "camera_name", "imu_topic", "namespaces")
    given = dict.fromkeys((*theirs, "namespace"), "x")
    refuse_mistyped(given, all_are_ours=False)
    with pytest.raises(InputError):
        refuse_mistyped(given, all_are_ours=True)


def test_the_plan_needs_only_the_standard_library():
    bare = [sys.executable, "-S", "-c", "import robust_pose_ros.ros.launching.plan"]
    assert subprocess.run(bare, cwd=ROOT, env={}).returncode == 0


def deliver(tmp_path, node, **sections):
    lines = [f"'{name}': {{ros__parameters: {{{values}}}}}" for name, values in sections.items()]
    (tmp_path / "p.yaml").write_text("\n".join(lines))
    words = ["--ros-args", "--params-file", str(tmp_path / "p.yaml")]
    check_delivery(words, node, ("common", "fuser"))


SLOW = "fuser.reset_after_s: 3"


@pytest.mark.parametrize(
    ("node", "sections", "cause"),
    [
        ("/pose_fuser", {"pose_fusr": SLOW}, "did you mean 'pose_fuser'"),
        ("/uav1/pose_fuser", {"/**/pose_fuserr": SLOW}, "did you mean 'pose_fuser'"),
        ("/uav1/pose_fuser", {"pose_fuser": SLOW}, r"write /\*\*/pose_fuser"),
        ("/pose_fuser", {"/uav1/pose_fuser": SLOW}, "does not reach /pose_fuser"),
        ("/uav1/pose_fuser", {"/*": SLOW}, r"write /\*\*"),
        ("/pose_fuser", {"pose_fuser": "autopilot.mode: px4"}, "has no use for it"),
        ("/pose_fuser", {"pose_fuser": "use_sim_timee: true"}, "did you mean 'use_sim_time'"),
    ],
)
def test_a_section_that_would_go_unheard_is_refused(tmp_path, node, sections, cause):
    with pytest.raises(InputError, match=cause):
        deliver(tmp_path, node, **sections)


@pytest.mark.parametrize(
    ("node", "other"),
    [
        ("/camera_localizer", "cloud_localizer"),
        ("/camera_localizer", "camera_2_localizer"),
        ("/camera_localizer", "down_camera_localizer"),
        ("/camera_3_localizer", "camera_localizer"),
        ("/cloud_localizer", "depth_localizer"),
        ("/ekf1", "ekf2"),
        ("/uav1/pose_fuser", "/uav2/pose_fuser"),
        ("/pose_fuser", "mavros"),
    ],
)
def test_another_nodes_section_is_left_to_it(tmp_path, node, other):
    deliver(tmp_path, node, **{other: "anything: 1", "/**": SLOW})
    with pytest.raises(InputError, match="anything"):
        deliver(tmp_path, node, **{node: "anything: 1"})


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("map:=room.map", "Write --ros-args -p map:=room.map"),
        ("_map_frame:=world", "-p map_frame:=world"),
        ("autopilot.mod:=px4", "did you mean 'autopilot.mode'"),
        ("-p map:=a --ros-args", "no effect"),
        ("--ros-args -p pose_fusr:map_frame:=a", "did you mean 'pose_fuser'"),
    ],
)
def test_a_parameter_in_the_wrong_place_on_the_command_line_is_refused(words, cause):
    check_delivery(["imu:=/a", "--ros-args", "-r", "map:=/b"], "/pose_fuser", ("common",))
    with pytest.raises(InputError, match=cause):
        check_delivery(words.split(), "/pose_fuser", ("common",))
