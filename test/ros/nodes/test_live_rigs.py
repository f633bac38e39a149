"""PX4's and Livox's own messages, several cameras, and `check`, through the nodes."""

import itertools
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

pytest.importorskip("rclpy")

from rosgraph_msgs.msg import Clock

from robust_pose_ros.io.messages.clouds import decode_cloud
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.recordings.composing import transforms
from robust_pose_ros.ros.nodes.dialect import message_type

from support.drivers import custom_msg, sensor_combined, serialized
from support.launching import start_planned
from support.playing import Played, Player, errors_m
from support.rigs import FLIGHT, FRONT, REAR, RIGHT, SCANNERS, half_blind
from support.ros import executable, values_of
from support.sensor_messages import pose_with_covariance

pytestmark = [pytest.mark.ros, pytest.mark.slow, pytest.mark.xdist_group("mission")]


def played(arrivals):
    return [
        Played(log_ns, topic, message.__msgtype__.replace("/msg/", "/"), serialized(message))
        for topic, log_ns, message in arrivals
    ]


def true_position(stamp_ns):
    return FLIGHT.pose(stamp_ns)[:3, 3]


def test_livox_and_px4_need_only_their_topics(graph, mission):
    pytest.importorskip("px4_msgs")
    pytest.importorskip("livox_ros_driver2")
    arrivals = []
    for topic, log_ns, message in half_blind({"top": SCANNERS[0]}, blind=False):
        if topic == "/imu":
            message = sensor_combined(message)
        elif topic == "/top/points":
            points, offsets_s = decode_cloud(message)
            message = custom_msg(message.header, points, offsets_s * 1e9)
        arrivals.append((topic, log_ns, message))
    start_planned(graph, map=mission / "room.map", camera=False, lidar=True, points="/top/points")
    player = Player(graph, played(arrivals), {"/top/points": "cloud_localizer"})
    player.connect("/imu")
    player.play(0, 3)
    player.settle()
    assert len(player.fused) > 3 * len(player.fixes["cloud_localizer"]) > 60
    assert errors_m(player.fused, true_position).max() < 0.05
    assert not graph.problems("cloud_localizer: points") & {"no_point_times", "bad_input"}


@pytest.mark.parametrize("second", ["rear", "right"])
def test_one_camera_takes_over_from_another(graph, mission, second):
    arrivals = half_blind({"front": FRONT, second: {"rear": REAR, "right": RIGHT}[second]})
    images, infos = (
        [f"/{name}/{topic}" for name in ("front", second)]
        for topic in ("image_raw/compressed", "camera_info")
    )
    topics = {"image": ",".join(images)}
    if second == "right":
        topics = {"image": images[0], "camera_info": infos[0]}
        topics |= {"right": images[1], "right_info": infos[1]}
    start_planned(graph, map=mission / "room.map", **topics)
    nodes = ["camera_localizer", "camera_2_localizer"]
    player = Player(graph, played(arrivals), dict(zip(images, nodes, strict=True)))
    player.connect("/imu", *infos)
    player.play(0, 2.5, unanswered=nodes[1:])
    player.play(2.5)
    player.settle()
    assert all(len(player.fixes[node]) > 18 for node in nodes)
    assert player.seconds(stamp_of(player.fused[-1])) > 4.8
    assert errors_m(player.fused, true_position).max() < 0.05
    is_resting = [
        s.message.startswith("resting") for s in graph.statuses(f"{nodes[1]}: localization")
    ]
    assert any(is_resting) == (second == "right")


class Bench:
    """A vehicle that stands under motion capture, beside what MAVROS would publish."""

    def __init__(self, graph):
        self.graph, self.lead_ns, self.is_connected = graph, 0, True
        self.now_ns, self._idle = FLIGHT.start_ns, itertools.count()
        self.sent = graph.collect("/uav1/mavros/odometry/out", "nav_msgs/Odometry")

    def name_frames(self, odom, body):
        twins = {f"{odom}_ned": np.eye(4), f"{body}_frd": np.eye(4)}
        self.graph.publish("/tf_static", transforms(0, "unused", twins))

    def __call__(self):
        """Time moves on only as fast as the nodes follow it, however busy the machine is."""
        behind_ns = self.sent and self.now_ns + self.lead_ns - stamp_of(self.sent[-1])
        if not behind_ns or behind_ns < 80_000_000 or next(self._idle) % 25 == 0:
            self.now_ns += 25_000_000
        else:
            return
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = divmod(self.now_ns, 10**9)
        self.graph.publisher("/clock", "rosgraph_msgs/Clock").publish(clock)
        fix = pose_with_covariance(np.eye(4), 1e-4 * np.eye(6), self.now_ns + self.lead_ns)
        self.graph.publish("/mocap", fix)
        state = message_type("mavros_msgs/State")(connected=self.is_connected)
        self.graph.publisher("/uav1/mavros/state", "mavros_msgs/State").publish(state)

    def check(self, *flags):
        """The exit status, and each area's faults."""
        command = [executable("robust-pose"), "check", "--vehicle", "uav1", "--seconds", "2"]
        with ThreadPoolExecutor(1) as pool:
            ran = pool.submit(
                subprocess.run, [*command, "--json", *flags], env=self.graph.environment,
                capture_output=True, text=True,
            )  # fmt: skip
            self.graph.wait(ran.done, "the verdict", self)
        areas = json.loads(ran.result().stdout)["areas"]
        faults = {name: " ".join(each["faults"]) for name, each in areas.items() if each["faults"]}
        return ran.result().returncode, faults


def test_check_says_what_stands_between_the_vehicle_and_flight(graph, tmp_path):
    pytest.importorskip("mavros_msgs")
    others = "fixes.topics: [/mocap], use_sim_time: true, input_timeout_s: 3"
    frames = "autopilot: {odom_frame_id: uav1/odom, base_link_frame_id: uav1/base_link}"
    (tmp_path / "p.yaml").write_text(f"/**: {{ros__parameters: {{{others}, {frames}}}}}")
    start_planned(graph, vehicle="uav1", camera=False, autopilot=True, params=tmp_path / "p.yaml")
    bench, bridge = Bench(graph), "uav1/autopilot_bridge: autopilot"

    bench.name_frames("odom", "base_link")
    graph.wait(lambda: "unknown_frames" in graph.problems(bridge), "the frames, before any pose")
    status = graph.diagnosed(bridge, "unknown_frames", bench)
    assert (values_of(status)["sent"], bench.sent) == ("0", [])
    bench.name_frames("uav1/odom", "uav1/base_link")
    graph.diagnosed(bridge, "sending", bench)
    assert (bench.sent[-1].header.frame_id, bench.sent[-1].child_frame_id) == (
        "uav1/odom", "uav1/base_link",
    )  # fmt: skip
    assert bench.check("--without", "imu") == (0, {})

    bench.lead_ns, bench.is_connected = 700_000_000, False
    graph.diagnosed(bridge, "wrong_clock", bench)
    status, faults = bench.check()
    assert (status, sorted(faults)) == (1, ["autopilot", "clocks", "rates"])
    assert "/uav1/mavros/state shows no autopilot" in faults["autopilot"]
    assert "s ahead of the bridge's clock" in faults["clocks"]
    assert "/uav1/imu: nothing for" in faults["rates"]
