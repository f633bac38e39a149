"""What the nodes add to the pipeline: journals, finding a localizer, moving mounts, stopping."""

import signal
import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.poses import pose_of
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory

from support.command import robust_pose
from support.launching import start_planned
from support.playing import Player, read_bag
from support.ros import executable, values_of
from support.small_mission import FLIGHT, IMAGE, IMU, INFO, POINTS, small_mission

pytestmark = [pytest.mark.ros, pytest.mark.slow, pytest.mark.xdist_group("mission")]


def test_the_nodes_journals_give_the_poses_that_they_published(graph, mission, tmp_path):
    topics = {"image": IMAGE, "camera_info": INFO, "points": POINTS, "imu": IMU}
    journals, nodes = tmp_path / "journals", {IMAGE: "camera_localizer", POINTS: "cloud_localizer"}
    start_planned(graph, map=mission / "room.map", lidar=True, journal=journals, **topics)
    player = Player(graph, read_bag(mission / "flight"), nodes)
    player.connect(IMU, INFO)
    player.play(0, 2.5)
    player.play(2.5, 4, unanswered=nodes.values())  # Whatever they may drop.
    player.settle()
    assert [graph.ended(each, by=signal.SIGINT) for each in graph.running[:]] == [0, 0, 0]

    robust_pose("replay", journals, "-o", tmp_path / "out")
    published = {name.partition("_")[0]: each for name, each in player.fixes.items()}
    for name, messages in {**published, "fused": player.fused}.items():
        again = read_trajectory(tmp_path / "out" / f"{name}.tum")
        assert len(again) > 20
        assert again.stamps_ns.tolist() == [stamp_of(each) for each in messages]
        assert np.abs(again.poses - [pose_of(each) for each in messages]).max() < 1e-6


def test_a_localizer_is_known_as_one_whatever_its_fixes_are_called(graph, mission):
    remaps = f"image:={IMAGE}", f"camera_info:={INFO}", "camera_localizer/fix:=/where"
    graph.start("camera_localizer", *remaps, map=mission / "room.map")
    graph.start("pose_fuser", f"imu:={IMU}", fixes__topics=["/where"], fixes__clock_offset_s=5.0)
    player = Player(graph, read_bag(mission / "flight"), {IMAGE: "camera_localizer"})
    smooth = graph.collect("/pose_fuser/odom", "nav_msgs/Odometry")
    player.connect(IMU, INFO)
    player.play(0, 4)
    graph.wait(lambda: smooth, "the camera's odometry")
    assert int(values_of(graph.diagnosed("pose_fuser: /where"))["used"]) > 25
    assert graph.diagnosed("pose_fuser: set-up").message == "consistent"


def test_a_gimbals_picture_waits_for_the_transform_of_its_own_time(graph, mission):
    """Each transform comes just after its picture, and the last one would be 4° off."""
    graph.start("camera_localizer", map=mission / "room.map")
    fixes = graph.collect("/camera_localizer/pose", "geometry_msgs/PoseStamped")
    flown, T_map_body = small_mission(), FLIGHT.pose(FLIGHT.start_ns)
    stamps_ns = iter(range(FLIGHT.start_ns, 2**62, 100_000_000))

    def look():
        stamp_ns = next(stamps_ns)
        pan = se3.rigid(se3.rotation_from_rpy(0, 0, np.radians(4) * (stamp_ns // 10**8 % 2)))
        seen = flown.camera.image(flown.scene, T_map_body @ pan, stamp_ns)
        height, width = seen.image.shape
        header = composing.header(stamp_ns, "gimbal")
        picture = header, height, width, "mono8", 0, width, seen.image.ravel()
        info = composing.camera_info(stamp_ns, "gimbal", seen.camera, width, height)
        mount = composing.transforms(stamp_ns, "base_link", {"gimbal": pan @ seen.T_body_camera})
        graph.publish("/camera_info", info)
        graph.publish("/image", composing.message("sensor_msgs/Image", *picture))
        time.sleep(0.02)
        graph.publish("/tf", mount)

    graph.wait(lambda: len(fixes) > 20, "fixes", look)
    turns = [se3.sizes(se3.pose_error(pose_of(each), T_map_body))[1] for each in fixes[5:]]
    assert np.median(turns) < np.radians(0.5)


@pytest.mark.parametrize(("number", "after_s"), [(signal.SIGINT, 0.7), (signal.SIGTERM, 1.9)])
def test_a_node_stopped_while_it_compiles_ends_quietly(graph, mission, tmp_path, number, after_s):
    command = [executable("camera_localizer"), "--ros-args", "-p", f"map:={mission}/room.map"]
    process = graph.spawn(command, {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")})
    graph.wait(lambda: "loading kernels" in graph.log(process), "it to compile")
    time.sleep(after_s)
    assert graph.ended(process, number) == 0
    assert "Traceback" not in graph.log(process)
    assert "]: ready" not in graph.log(process)
