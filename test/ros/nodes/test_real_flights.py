"""Real recordings through the installed executables, with the shipped YAML, over real DDS."""

import pytest

pytest.importorskip("rclpy")

from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.poses import pose_of

from support.playing import Player, read_bag, rmse_m
from support.ros import values_of

pytestmark = [pytest.mark.ros, pytest.mark.slow]


def test_euroc_through_the_camera_node_and_the_fuser(graph, data, case_map):
    case, image = data / "euroc_v1_01", "/cam0/image_raw/compressed"
    remaps = "image:=/cam0/image_raw", "camera_info:=/cam0/camera_info"
    graph.start("camera_localizer", *remaps, map=case_map("euroc_v1_01"))
    graph.start("pose_fuser", "imu:=/imu/data_raw")
    player = Player(graph, read_bag(case / "flight"), {image: "camera_localizer"})
    poses = graph.collect("/pose_fuser/pose", "geometry_msgs/PoseStamped")
    transforms = graph.collect("/tf", "tf2_msgs/TFMessage")
    player.connect("/imu/data_raw", "/cam0/camera_info")
    player.play()
    player.settle()

    assert len(player.fixes["camera_localizer"]) >= 70
    assert len(poses) >= 600
    assert rmse_m(poses, case / "truth.tum") < 0.05
    assert len(player.markers["camera_localizer"][-1].markers[0].points) >= 30
    upper, lower = transforms[-1].transforms
    same_time = next(each for each in poses if stamp_of(each) == stamp_of(lower))
    frames = [(each.header.frame_id, each.child_frame_id) for each in (upper, lower)]
    assert frames == [("map", "odom"), ("odom", "base_link")]
    assert pose_of(upper) @ pose_of(lower) == pytest.approx(pose_of(same_time))
    assert "tracking" in graph.problems("pose_fuser: state")
    assert "clock_offset" in graph.problems("pose_fuser: imu")  # The recording is from 2014.
    localized = [s for s in graph.statuses("camera_localizer: localization") if s.level == b"\0"]
    assert {"inliers", "scale_px", "worst latency (ms)"} <= values_of(localized[0]).keys()
    graph.diagnosed("camera_localizer: image", "no_input: /cam0/image_raw")


def test_kitti_through_the_cloud_node_and_the_fuser(graph, data, case_map):
    case = data / "kitti"
    graph.start("cloud_localizer", "points:=/lidar/points", map=case_map("kitti"))
    graph.start("pose_fuser")
    player = Player(graph, read_bag(case / "flight"), {"/lidar/points": "cloud_localizer"})
    smooth = graph.collect("/pose_fuser/odom", "nav_msgs/Odometry")
    player.connect()
    player.play()
    player.settle()

    assert len(player.fused) >= 48
    assert len(smooth) >= 40
    assert rmse_m(player.fixes["cloud_localizer"], case / "truth.tum") < 0.15
    assert rmse_m(player.fused, case / "truth.tum") < 0.15
    assert len(player.markers["cloud_localizer"][-1].markers[0].points) >= 100
    assert "localized" in graph.problems("cloud_localizer: localization")
    assert "no_point_times" in graph.problems("cloud_localizer: points")


def test_kitchen_by_depth_images(graph, data, case_map):
    case, depth = data / "kitchen", "/camera/depth/image_rect_raw"
    remaps = f"depth/image:={depth}", "depth/camera_info:=/camera/depth/camera_info"
    graph.start("cloud_localizer", *remaps, map=case_map("kitchen"))
    graph.start("pose_fuser")
    player = Player(graph, read_bag(case / "flight"), {depth: "cloud_localizer"})
    player.connect("/camera/depth/camera_info")
    player.play(to_s=3.0)
    player.settle()

    assert len(player.fused) >= 12
    assert rmse_m(player.fused, case / "truth.tum") < 0.05
