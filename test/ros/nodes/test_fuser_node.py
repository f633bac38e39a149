"""The fuser and the bridge as processes, fed with poses."""

import itertools
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy")

from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.poses import decode_estimate, pose_of
from robust_pose_ros.io.recordings.composing import imu, transforms

from support.ros import YAML, executable
from support.sensor_messages import STAMP_NS, odometry, pose_with_covariance

pytestmark = pytest.mark.ros
FIX_TYPE = "geometry_msgs/PoseWithCovarianceStamped"
HERE = se3.rigid(se3.rotation_from_rpy(0.0, 0.0, 0.5), (1.0, 2.0, 3.0))


class Hover:
    """Each call publishes the next fix of a vehicle that stands still."""

    def __init__(self, graph, topic="/camera_localizer/fix"):
        self.graph, self.topic, self.T_map_body, self.frame = graph, topic, HERE, "map"
        graph.publisher(topic, FIX_TYPE, "best_effort")  # The other tests' are reliable.
        self.stamps_ns = itertools.count(STAMP_NS, 50_000_000)

    def __call__(self):
        stamp_ns = next(self.stamps_ns)
        fix = pose_with_covariance(self.T_map_body, 1e-4 * np.eye(6), stamp_ns, self.frame)
        self.graph.publish(self.topic, fix)
        return stamp_ns


def test_a_renamed_node_in_a_namespace_keeps_its_yaml_and_takes_live_changes(graph, tmp_path):
    edited = tmp_path / "edited.yaml"
    text = YAML.read_text().replace("reset_after_s: 1.0", "reset_after_s: 3")
    edited.write_text(text.replace("# pose_topics: []", "pose_topics: []"))
    graph.start("pose_fuser", "__node:=ekf", "__ns:=/uav2", params=edited)
    names = ["fuser.reset_after_s", "fuser.max_delay_s"]

    def set_to(name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return graph.call("/uav2/ekf/set_parameters", SetParameters, request).results[0]

    got = graph.call("/uav2/ekf/get_parameters", GetParameters, GetParameters.Request(names=names))
    assert [each.double_value for each in got.values] == [3.0, 2.0]
    request = DescribeParameters.Request(names=names)
    live, fixed = graph.call(
        "/uav2/ekf/describe_parameters", DescribeParameters, request
    ).descriptors
    assert (live.read_only, fixed.read_only) == (False, True)
    assert live.floating_point_range[0].to_value == 60.0
    assert not set_to("fuser.max_delay_s", 1.0).successful
    assert "from 0 to 60 s" in set_to("fuser.reset_after_s", 300).reason

    assert "did you mean 'fuser.reset_after_s'" in set_to("fuser.reset_afer_s", 1.0).reason
    assert "not one of ekf's" in set_to("camera.patches", 100).reason

    hover = Hover(graph, "/uav2/camera_localizer/fix")
    graph.diagnosed("uav2/ekf: state", "tracking", hover)
    assert set_to("fuser.max_position_sigma_m", 0.001).successful
    graph.diagnosed("uav2/ekf: state", "lost", hover)
    assert set_to("fuser.max_position_sigma_m", 1).successful
    hover.frame = "elsewhere"
    status = graph.diagnosed("uav2/ekf: /uav2/camera_localizer/fix", "bad_input", hover)
    assert "'elsewhere'" in status.message


def test_bad_set_ups_end_with_status_2_and_the_cause(graph, tmp_path):
    (tmp_path / "broken.yaml").write_text("/**: [")
    causes = {
        graph.start("pose_fuser", fuser__gate_probabilty=0.99): "'fuser.gate_probability'",
        graph.start("camera_localizer"): "set the parameter `map`",
        graph.start("cloud_localizer", map=tmp_path / "absent.map"): "absent.map",
        graph.start("autopilot_bridge", params=tmp_path / "broken.yaml"): "broken.yaml",
    }
    for process, cause in causes.items():
        assert graph.ended(process) == 2
        assert cause in graph.log(process)


def test_the_prior_carries_an_initial_pose_then_tilt_and_an_imu_in_g_is_named(graph):
    graph.start("pose_fuser", imu__mount=[0.0, 0.0, 0.0, 180.0, 0.0, 0.0])
    priors = graph.collect("/prior", "nav_msgs/Odometry")
    click = pose_with_covariance(HERE, np.diag([0.25, 0.25, 0, 0, 0, 0.07]), 5)
    graph.wait(lambda: priors, "the initial pose", lambda: graph.publish("/initialpose", click))
    assert decode_estimate(priors[0]).known_axes.tolist() == [True, True, False, False, False, True]

    stamps_ns = itertools.count(STAMP_NS, 20_000_000)
    up = -np.array([0.0, np.sin(0.2), np.cos(0.2)])  # Rolled by 0.2, with the IMU upside down.

    def sense(gravity):
        return lambda: graph.publish("/imu", imu(next(stamps_ns), "imu", np.zeros(3), gravity * up))

    graph.diagnosed("pose_fuser: imu", "not_in_m_s2", sense(1.0))
    graph.wait(lambda: decode_estimate(priors[-1]).known_axes[3], "the tilt", sense(9.8))
    prior = decode_estimate(priors[-1])
    assert prior.known_axes.tolist() == [True, True, False, True, True, True]
    assert prior.T_map_body[:3, :3] == pytest.approx(se3.rotation_from_rpy(0.2, 0.0, 0.5), abs=1e-6)


def test_it_gives_up_the_body_when_odometry_claims_it(graph):
    graph.start("pose_fuser")
    heard, hover = graph.collect("/tf", "tf2_msgs/TFMessage"), Hover(graph)
    T_odom_body = se3.rigid(se3.rotation_from_rpy(0.0, 0.0, -1.0), (5.0, 0.0, 1.0))

    def under_map(child):
        ours = [each.transforms[0] for each in list(heard)]
        return [t for t in ours if (t.header.frame_id, t.child_frame_id) == ("map", child)]

    def with_odometry():
        graph.publish("/tf", transforms(hover(), "odom", {"base_link": T_odom_body}))

    assert pose_of(graph.wait(lambda: under_map("base_link"), "TF", hover)[0]) == pytest.approx(
        HERE
    )
    graph.wait(lambda: len(under_map("odom")) > 10, "map to odom", with_odometry)
    assert pose_of(under_map("odom")[-1]) @ T_odom_body == pytest.approx(HERE)
    assert stamp_of(under_map("base_link")[-1]) < stamp_of(under_map("odom")[0])
    graph.diagnosed("pose_fuser: state", "no_odom", hover)


def test_outside_odometry_carries_the_pose_and_its_owner_may_take_the_body_over(graph):
    graph.start("pose_fuser", fixes__odometry_topics=["/vio"])
    heard, hover = graph.collect("/tf", "tf2_msgs/TFMessage"), Hover(graph)
    poses, flown_m = graph.collect("/pose_fuser/pose", "geometry_msgs/PoseStamped"), [0.0]
    start = se3.rigid(se3.rotation_from_rpy(0.0, 0.0, -1.0), (5.0, 0.0, 1.0))

    def move(stamp_ns, by_m=0.0):
        flown_m[0] += by_m
        T_odom_body = start @ se3.rigid(None, (flown_m[0], 0.0, 0.0))
        graph.publish("/vio", odometry(T_odom_body, stamp_ns + 10**7, "vio_world"))
        return T_odom_body

    def links():
        return [[(t.header.frame_id, t.child_frame_id) for t in each.transforms] for each in heard]

    chain = [("map", "odom"), ("odom", "base_link")]
    graph.wait(lambda: links().count(chain) > 5, "the chain", lambda: move(hover()))
    graph.diagnosed("pose_fuser: state", "odometry", lambda: move(next(hover.stamps_ns), 0.02))
    expected = HERE @ se3.rigid(None, (flown_m[0], 0.0, 0.0))
    graph.wait(lambda: np.abs(pose_of(poses[-1]) - expected).max() < 0.03, "the pose to follow")

    def with_its_transform():
        stamp_ns = next(hover.stamps_ns)
        graph.publish("/tf", transforms(stamp_ns, "vio_world", {"base_link": move(stamp_ns)}))

    theirs = [("map", "vio_world")]
    graph.wait(lambda: links().count(theirs) > 5, "map to their frame", with_its_transform)
    assert chain not in links()[links().index(theirs) :]


def test_a_reset_is_counted_for_px4_and_hidden_from_mavros(graph):
    pytest.importorskip("px4_msgs")
    graph.start("pose_fuser", fuser__reset_after_s=0.3)
    graph.start("autopilot_bridge", "__node:=px4", autopilot__mode="px4")
    graph.start("autopilot_bridge")
    graph.start("autopilot_bridge", "__node:=poses", autopilot__mode="mavros_pose")
    px4 = graph.collect(
        "/fmu/in/vehicle_visual_odometry", "px4_msgs/VehicleOdometry", "best_effort"
    )
    mavros = graph.collect("/mavros/odometry/out", "nav_msgs/Odometry")
    poses = graph.collect("/mavros/vision_pose/pose_cov", FIX_TYPE)
    fused, hover = graph.collect("/pose_fuser/odometry", "nav_msgs/Odometry"), Hover(graph)

    def in_step():
        """Keeps the fuser from running ahead of the bridge on a busy machine."""
        if (
            not (fused and mavros)
            or stamp_of(mavros[-1]) >= stamp_of(fused[-1])
            or next(idle) % 25 == 0
        ):
            hover()

    idle = itertools.count()
    graph.wait(lambda: min(map(len, (px4, mavros, poses))) > 20, "all three streams", in_step)
    assert px4[-1].position == pytest.approx([2.0, 1.0, -3.0])
    assert (mavros[-1].header.frame_id, mavros[-1].child_frame_id) == ("odom", "base_link")
    assert pose_of(poses[-1]) == pytest.approx(HERE)

    before = px4[-1].reset_counter
    hover.T_map_body = se3.rigid(se3.rotation_from_rpy(0.0, 0.0, 2.0), (6.0, 2.0, 3.0))
    moved = graph.wait(lambda: [m for m in list(px4) if m.position[1] > 1.1], "the jump", in_step)
    assert moved[0].position == pytest.approx([2.0, 6.0, -3.0], abs=1e-3)
    assert moved[0].reset_counter != before
    graph.wait(lambda: "offset" in graph.problems("autopilot_bridge: autopilot"), "it", in_step)
    assert all(pose_of(each) == pytest.approx(HERE, abs=1e-3) for each in list(mavros))
    assert (np.diff([stamp_of(each) for each in list(mavros)]) > 0).all()

    assert graph.call("/autopilot_bridge/realign", Trigger, Trigger.Request()).success
    graph.wait(lambda: pose_of(mavros[-1])[0, 3] > 5.9, "the map's frame", in_step)
    assert graph.call("/pose_fuser/reset", Trigger, Trigger.Request()).success
    graph.diagnosed("autopilot_bridge: autopilot", "no_input")
    assert graph.diagnosed("pose_fuser: state").message.split(":")[0] in ("starting", "lost")


@pytest.mark.parametrize("name", ["pose_fuser", "autopilot_bridge"])
def test_a_node_starts_with_no_argument(graph, name):
    graph.spawn([executable(name)])
    assert graph.diagnosed(f"{name}: process").message == "running"


def test_an_exception_in_a_callback_keeps_the_pose(graph):
    fuser, hover = graph.start("pose_fuser"), Hover(graph)
    resets = graph.collect("/pose_fuser/resets", "std_msgs/UInt32", "latched")
    graph.diagnosed("pose_fuser: state", "tracking", hover)
    (mount,) = transforms(0, "base_link", {"/image": np.eye(4)}).transforms
    mount.transform.translation.x = np.nan
    graph.publisher("/camera_localizer/sensor", "geometry_msgs/TransformStamped", "latched")
    graph.publish("/camera_localizer/sensor", mount)
    graph.wait(lambda: "internal_error" in graph.problems("pose_fuser: process"), "it", hover)
    graph.diagnosed("pose_fuser: state", "tracking", hover)
    assert [each.data for each in resets] == [0]
    assert graph.ended(fuser, by=signal.SIGINT) == 0
    assert "Traceback" in graph.take_log(fuser)


def test_a_reset_travels_with_its_pose(graph):
    """It is far too small to be seen as a jump, and nothing is said on the topic of resets."""
    pytest.importorskip("px4_msgs")
    graph.start("autopilot_bridge", "pose_fuser/odometry:=/ekf", autopilot__mode="px4")
    px4 = graph.collect(
        "/fmu/in/vehicle_visual_odometry", "px4_msgs/VehicleOdometry", "best_effort"
    )
    stamps_ns = itertools.count(STAMP_NS, 20_000_000)

    def fuser(resets):
        T_map_body = se3.rigid(None, (0.02 * resets, 0.0, 0.0))
        pose = odometry(T_map_body, next(stamps_ns), f"map/{resets}")
        return graph.publish("/ekf/segments", pose)

    graph.wait(lambda: len(px4) > 5, "poses", lambda: fuser(0))
    graph.wait(lambda: px4[-1].position[1] > 0.01, "the step", lambda: fuser(1))
    assert {(round(float(each.position[1]), 3), each.reset_counter) for each in list(px4)} == {
        (0.0, 0), (0.02, 1),
    }  # fmt: skip


def test_the_bridge_also_takes_odometry_that_has_no_segments(graph):
    graph.start("autopilot_bridge")
    mavros = graph.collect("/mavros/odometry/out", "nav_msgs/Odometry")
    stamps_ns = itertools.count(STAMP_NS, 20_000_000)

    def publish():
        graph.publish("/pose_fuser/odometry", odometry(HERE, next(stamps_ns), "map"))

    assert pose_of(graph.wait(lambda: mavros, "a pose", publish)[0]) == pytest.approx(HERE)


def test_an_outside_pose_with_a_localizers_name_takes_the_outside_clock_offset(graph):
    graph.start("pose_fuser", fixes__clock_offset_s=0.013)
    fused = graph.collect("/pose_fuser/odometry", "nav_msgs/Odometry")
    first = graph.wait(lambda: fused, "a pose", Hover(graph))[0]
    assert (stamp_of(first) - STAMP_NS) % 50_000_000 == 37_000_000
