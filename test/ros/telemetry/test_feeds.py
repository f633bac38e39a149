import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import robust_pose_ros
from robust_pose_ros.core.records import Estimate, Fix, Matches, Reason, Refusal
from robust_pose_ros.fusion import State, Verdict
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.outgoing import Composer, Health
from robust_pose_ros.io.recordings.bag import ros2_types
from robust_pose_ros.ros.telemetry.localizer_feed import LocalizerFeed
from robust_pose_ros.ros.telemetry.outlet import DEBUG_IMAGE, INLIERS, POSE
from robust_pose_ros.ros.telemetry.problems import ERROR, OK, PROBLEMS, WARN, health
from robust_pose_ros.ros.telemetry.result_bag import BagDialect

COMPOSE = Composer(BagDialect(), "map", "base_link")
FACING_Y = se3.rigid(se3.rotation_from_rpy(0, 0, np.pi / 2), (1, 2, 3))
MOVING = Estimate(
    10**18 + 5, FACING_Y, np.arange(36.0).reshape(6, 6), np.array([0.0, 4.0, 0.0]),
    np.array([0.0, 0.0, 0.5]), np.diag([1.0, 2.0, 3.0]),
)  # fmt: skip
MATCHES = Matches(np.eye(3, dtype=np.float32), np.array([True, True, False]), np.full((3, 2), 40.0))
FIX = Fix(1, FACING_Y, np.eye(6), MATCHES)


class Listener:
    compose = COMPOSE

    def __init__(self, *wanted):
        self.wanted, self.sent = wanted.__contains__, {}

    def send(self, topic, message):
        self.sent[topic] = message


@pytest.mark.parametrize(("unconstrained", "as_pose"), [((), True), (("x",), False)])
def test_only_a_whole_fix_goes_out_as_a_bare_pose(unconstrained, as_pose):
    listener = Listener(POSE)
    LocalizerFeed(listener).add(replace(FIX, unconstrained=unconstrained))
    assert (POSE in listener.sent) == as_pose
    assert len(listener.sent) == 1 + as_pose


def test_a_bare_pose_is_not_made_for_nobody():
    listener = Listener()
    LocalizerFeed(listener).add(FIX)
    assert [topic.name for topic in listener.sent] == ["~/fix"]


def test_odometry_has_its_twist_in_the_body_and_its_covariance_by_rows():
    message = COMPOSE.odometry(MOVING)
    linear = message.twist.twist.linear
    assert (linear.x, linear.y, linear.z) == pytest.approx((4, 0, 0))
    assert message.twist.covariance[[0, 7, 14]] == pytest.approx([2, 1, 3])
    assert message.pose.covariance.tolist() == list(range(36))
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (10**9, 5)


@pytest.mark.ros
@pytest.mark.parametrize(
    "make",
    [
        lambda c: c.odometry(MOVING),
        lambda c: c.pose_with_covariance(replace(FIX, T_map_body=np.eye(4, dtype=int))),
        lambda c: c.path(np.int64(7), [c.pose(7, FACING_Y.astype(np.float32))]),
        lambda c: c.transform(7, "odom", FACING_Y),
        lambda c: c.cloud(7, np.eye(3)),
        lambda c: c.markers(7, {"a": (np.eye(3, dtype=np.float32), (1.0, 0.5, 0.0))}, 1),
        lambda c: c.image(7, "eye", np.ones((2, 3, 3), np.uint8)),
        lambda c: c.diagnostics(7, "node", [Health("task", 2, "text", {"n": np.float32(1)})]),
    ],
)
def test_rclpy_and_rosbags_put_the_same_message_on_the_wire(make):
    serialization = pytest.importorskip("rclpy.serialization")
    from robust_pose_ros.ros.nodes.dialect import RclpyDialect

    store, expected = ros2_types(), make(COMPOSE)
    raw = serialization.serialize_message(make(Composer(RclpyDialect(), "map", "base_link")))
    heard = store.deserialize_cdr(raw, expected.__msgtype__)
    assert store.serialize_cdr(heard, heard.__msgtype__) == store.serialize_cdr(
        expected, heard.__msgtype__
    )


@pytest.mark.parametrize("wanted", [(), (INLIERS, DEBUG_IMAGE)])
def test_markers_and_pictures_are_made_only_for_a_listener(wanted):
    listener = Listener(*wanted)
    feed = LocalizerFeed(listener)
    feed.add(FIX)
    feed.show_image(np.zeros((60, 80), np.uint8), "eye", FIX)
    assert listener.sent.keys() & {INLIERS, DEBUG_IMAGE} == set(wanted)


def test_a_localizers_health_follows_most_of_its_results():
    feed, lost = LocalizerFeed(Listener()), Refusal(1, Reason.NOT_IN_MAP, "3 matches")

    def after(*results):
        for result in results:
            feed.add(result)
        return feed.health()

    assert after().level == ERROR
    fine = after(FIX, lost, FIX)
    assert (fine.level, fine.values["inliers"], fine.values["refused not_in_map"]) == (OK, 2, 1)
    assert fine.values["why not_in_map"] == "3 matches"
    assert after(lost, FIX, lost)[1:3] == after()[1:3] == (WARN, "not_in_map: 3 matches")
    in_corridor = after(replace(FIX, unconstrained=("x",)))
    assert in_corridor[1:3] == (WARN, "unconstrained: nothing is measured of x")


def test_the_gravest_problem_speaks_and_the_others_are_kept():
    said = health("task", {"bad_stamp": "twice", "lost": ""}, "fine", {})
    assert (said.level, said.message[:5], said.values) == (ERROR, "lost:", {"bad_stamp": "twice"})


def test_every_problem_that_can_be_raised_is_in_the_table_and_no_other():
    names = {each.value for kind in (Reason, State, Verdict) for each in kind}
    names -= {"tracking", "used", "on_trial", "superseded"}
    package = Path(robust_pose_ros.__file__).parent
    paths = [*package.glob("ros/nodes/*.py"), *package.glob("ros/telemetry/*_feed.py")]
    paths += [*package.glob("fusion/**/*.py"), package / "io/messages/rig.py"]
    paths += [*package.glob("autopilot/*.py"), package / "core/liveness.py"]
    source = "".join(path.read_text("utf-8") for path in paths)
    names |= set(re.findall(r'(?:note\(|problems\[|own\[|Finding\(\s*)"(\w+)"', source))
    assert names <= PROBLEMS.keys()
    assert [name for name in PROBLEMS.keys() - names if f'"{name}"' not in source] == []
