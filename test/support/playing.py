"""Plays a bag into live nodes: never faster than real time, and slower on a busy machine."""

import time
from typing import NamedTuple

import numpy as np
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock

from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.poses import pose_of

from support.ros import values_of

_LOST_AFTER_S = 3.0  # A best-effort message may never arrive.


class Played(NamedTuple):
    log_ns: int
    topic: str
    type_name: str
    raw: bytes


def read_bag(path):
    with AnyReader([path]) as reader:
        return [
            Played(log_ns, each.topic, each.msgtype.replace("/msg/", "/"), bytes(raw))
            for each, log_ns, raw in reader.messages()
        ]


class Player:
    """`localizers` names the node that answers each topic."""

    def __init__(self, graph, messages, localizers, namespace=""):
        self.graph, self.messages, self.localizers = graph, messages, dict(localizers)
        self.start_ns = min(each.log_ns for each in messages if each.topic != "/tf_static")
        self.markers, self.fixes = {}, {}
        for node in localizers.values():
            self.markers[node] = graph.collect(
                f"{namespace}/{node}/inliers", "visualization_msgs/MarkerArray"
            )
            self.fixes[node] = graph.collect(
                f"{namespace}/{node}/pose", "geometry_msgs/PoseStamped"
            )
        self.fused = graph.collect(f"{namespace}/pose_fuser/odometry", "nav_msgs/Odometry")
        self.states = graph.collect(f"{namespace}/pose_fuser/state", "std_msgs/String", "latched")
        self._priors = graph.collect(f"{namespace}/prior", "nav_msgs/Odometry")
        self._prefix = f"{namespace}/".lstrip("/")
        self._types = {each.topic: each.type_name for each in messages}
        for topic, type_name in self._types.items():
            graph.publisher(topic, type_name)

    def connect(self, *topics):
        """Waits for the nodes, and for a subscriber on these topics and the localizers'."""
        for topic in (*topics, *self.localizers):
            self.graph.connect(topic, self._types[topic])
        for each in self.messages:
            if each.topic == "/tf_static":
                self._send(each)
        names = [*(f"{node}: process" for node in self.localizers.values()), "pose_fuser: process"]
        seen = {name: len(self.graph.statuses(self._prefix + name)) for name in names}
        for name in names:
            self.graph.wait(
                lambda n=name: len(self.graph.statuses(self._prefix + n)) > seen[n], name
            )

    def play(self, from_s=0.0, to_s=np.inf, unanswered=(), change=lambda each: each):
        """It does not wait for fixes from the `unanswered` nodes."""
        due_s, last_ns, ticked_ns = time.monotonic(), None, 0
        for each in self.messages:
            if each.topic == "/tf_static" or not from_s <= self.seconds(each.log_ns) < to_s:
                continue
            due_s = max(
                due_s + (each.log_ns - (last_ns or each.log_ns)) * 1e-9, time.monotonic() - 0.05
            )
            time.sleep(max(due_s - time.monotonic(), 0))
            last_ns = each.log_ns
            if each.log_ns - ticked_ns >= 50_000_000:
                ticked_ns, clock = each.log_ns, Clock()
                clock.clock.sec, clock.clock.nanosec = divmod(each.log_ns, 10**9)
                self.graph.publisher("/clock", "rosgraph_msgs/Clock").publish(clock)
                self._let_the_fuser_catch_up(each.log_ns)
            node = self.localizers.get(each.topic)
            if node and node not in unanswered:
                self._send_and_await(change(each), node)
            else:
                self._send(change(each))

    def settle(self):
        """Waits until the fuser has taken every fix."""

        def taken(node):
            statuses = self.graph.statuses(f"{self._prefix}pose_fuser: /{self._prefix}{node}/fix")
            return len(statuses) > 1 and len({values_of(s)["received"] for s in statuses[-2:]}) == 1

        self.graph.wait(lambda: all(map(taken, self.fixes)), "the fuser to finish")

    def seconds(self, stamp_ns):
        return (stamp_ns - self.start_ns) * 1e-9

    def _send(self, played):
        self.graph.publisher(played.topic, played.type_name).publish(played.raw)

    def _send_and_await(self, played, node):
        markers, answered = self.markers[node], len(self.markers[node])
        self._send(played)
        _briefly(lambda: len(markers) > answered, _LOST_AFTER_S)

    def _let_the_fuser_catch_up(self, now_ns):
        if "sensor_msgs/Imu" in self._types.values() and self._priors:
            _briefly(lambda: now_ns - stamp_of(self._priors[-1]) < 300_000_000, _LOST_AFTER_S)


def _briefly(condition, timeout_s):
    deadline = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.002)


def errors_m(messages, true_position):
    """`true_position` takes a stamp."""
    return np.array(
        [np.linalg.norm(pose_of(m)[:3, 3] - true_position(stamp_of(m))) for m in list(messages)]
    )


def rmse_m(messages, truth_file):
    truth = np.loadtxt(truth_file)
    covered = [
        m for m in list(messages) if truth[0, 0] - 1e-4 <= stamp_of(m) * 1e-9 <= truth[-1, 0] + 1e-4
    ]
    errors = errors_m(
        covered, lambda ns: [np.interp(ns * 1e-9, truth[:, 0], truth[:, i]) for i in (1, 2, 3)]
    )
    print(f"{len(errors)} poses, RMSE {np.sqrt(np.mean(errors**2)):.4f} m")
    return np.sqrt(np.mean(errors**2))
