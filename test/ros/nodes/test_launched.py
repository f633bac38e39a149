"""The nodes that the launch files plan, started for real."""

import itertools
from dataclasses import replace

import pytest
import yaml

pytest.importorskip("rclpy")

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.images import decode_image
from robust_pose_ros.io.recordings.bag import ros2_types
from robust_pose_ros.io.recordings.composing import header

from support.launching import start_planned
from support.playing import Player, errors_m, read_bag
from support.ros import ROOT, values_of
from support.small_mission import IMAGE, IMU, INFO, POINTS, SIZE, true_position

pytestmark = [pytest.mark.ros, pytest.mark.slow, pytest.mark.xdist_group("mission")]

LOCALIZATION = "cloud_localizer: localization"
RVIZ = yaml.safe_load((ROOT / "config" / "robust_pose.rviz").read_text())["Visualization Manager"]
SHOWN_TYPES = {
    "PointCloud2": "sensor_msgs/PointCloud2",
    "MarkerArray": "visualization_msgs/MarkerArray",
    "Odometry": "nav_msgs/Odometry",
    "Path": "nav_msgs/Path",
    "PoseWithCovariance": "geometry_msgs/PoseWithCovarianceStamped",
    "Image": "sensor_msgs/Image",
}
QOS = {("Best Effort", "Volatile"): "best_effort", ("Reliable", "Transient Local"): "latched"}


def watch_as_rviz(graph, namespace):
    """By topic, what each display would receive with its type and QoS."""
    shown = {}
    for display in RVIZ["Displays"]:
        if topic := display.get("Topic"):
            qos = QOS[topic["Reliability Policy"], topic["Durability Policy"]]
            type_name = SHOWN_TYPES[display["Class"].removeprefix("rviz_default_plugins/")]
            shown[topic["Value"]] = graph.collect(f"{namespace}/{topic['Value']}", type_name, qos)
    return shown


def test_the_whole_quadrotor_in_a_namespace_feeds_rviz_and_px4(graph, mission):
    pytest.importorskip("px4_msgs")
    start_planned(
        graph, map=mission / "room.map", namespace="uav1", lidar="true", use_sim_time="true",
        autopilot="true", autopilot_mode="px4",
        image=IMAGE, camera_info=INFO, points=POINTS, imu=IMU,
    )  # fmt: skip
    localizers = {IMAGE: "camera_localizer", POINTS: "cloud_localizer"}
    player = Player(graph, read_bag(mission / "flight"), localizers, "/uav1")
    to_px4 = graph.collect(
        "/uav1/fmu/in/vehicle_visual_odometry", "px4_msgs/VehicleOdometry", "best_effort"
    )
    player.connect(IMU, INFO)
    graph.diagnosed("uav1/autopilot_bridge: process")
    shown = watch_as_rviz(graph, "/uav1")  # After the maps went out.
    player.play(0, 4)
    graph.wait(lambda: all(shown.values()), "every display to get a message")

    for topic, messages in shown.items():
        framed = messages[-1].markers[0] if topic.endswith("inliers") else messages[-1]
        assert (
            topic.endswith("image")
            or framed.header.frame_id == RVIZ["Global Options"]["Fixed Frame"]
        )
    assert decode_image(shown["camera_localizer/debug_image"][-1]).shape == SIZE[::-1]
    assert shown["cloud_localizer/map"][0].width > 1000
    assert errors_m(player.fused, true_position).max() < 0.05
    assert all(len(fixes) > 20 for fixes in player.fixes.values())
    north, east, down = to_px4[-1].position
    assert [east, north, -down] == pytest.approx(
        true_position(to_px4[-1].timestamp_sample * 1000), abs=0.2
    )

    (tool,) = [each for each in RVIZ["Tools"] if "Topic" in each]
    ears = graph.node.get_subscriptions_info_by_topic(f"/uav1/{tool['Topic']['Value']}")
    assert {each.topic_type for each in ears} == {"geometry_msgs/msg/PoseWithCovarianceStamped"}
    assert {each.node_name for each in ears} == {*localizers.values(), "pose_fuser"}
    assert all(each.qos_profile.durability == DurabilityPolicy.VOLATILE for each in ears)
    priors = graph.node.get_subscriptions_info_by_topic("/uav1/prior")
    assert {each.node_name for each in priors} >= set(localizers.values())
    (px4,) = graph.node.get_publishers_info_by_topic("/uav1/fmu/in/vehicle_visual_odometry")
    assert px4.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT


def test_a_localizer_alone_bears_bad_messages_and_a_flood(graph, mission):
    graph.start(
        "cloud_localizer", f"points:={POINTS}", map=mission / "room.map", points__qos="reliable"
    )
    fixes = graph.collect("/cloud_localizer/pose", "geometry_msgs/PoseStamped")
    flight = read_bag(mission / "flight")
    scans = [
        ros2_types().deserialize_cdr(each.raw, "sensor_msgs/msg/PointCloud2")
        for each in flight
        if each.topic == POINTS
    ]
    graph.connect(POINTS, "sensor_msgs/PointCloud2")

    stamps_ns = itertools.count(stamp_of(scans[0]) - 10**9, 1000)

    def send_twice(**changes):
        scan = replace(scans[0], header=header(next(stamps_ns), "lidar"), **changes)
        graph.publish(POINTS, scan)
        graph.publish(POINTS, scan)

    graph.diagnosed(LOCALIZATION, "no_transform: /lidar/points", send_twice)
    graph.diagnosed("cloud_localizer: points", "bad_stamp: /lidar/points", send_twice)
    for each in flight:
        if each.topic == "/tf_static":
            graph.publisher(each.topic, each.type_name).publish(each.raw)
    graph.diagnosed(LOCALIZATION, "bad_input", lambda: send_twice(data=scans[0].data[:100]))

    for scan in scans[:10]:
        graph.publish(POINTS, scan)
    graph.wait(lambda: fixes and stamp_of(fixes[-1]) == stamp_of(scans[9]), "the newest scan's fix")
    assert int(values_of(graph.diagnosed("cloud_localizer: points"))["dropped"]) > 0
    # A copy of the first scan under an earlier stamp may still have been queued when TF came.
    taken_ns = stamp_of(scans[0])
    assert errors_m(fixes, lambda ns: true_position(max(ns, taken_ns))).max() < 0.1
