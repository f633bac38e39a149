from collections import defaultdict

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability

from robust_pose_ros.config import Config
from robust_pose_ros.core.records import Fix, Matches, Reason, Refusal
from robust_pose_ros.fusion import Fuser
from robust_pose_ros.io.messages.clouds import decode_cloud
from robust_pose_ros.io.messages.poses import decode_estimate, decode_fix, pose_of
from robust_pose_ros.ros.telemetry.result_bag import ResultBag

from support.fusing import FLIGHT, Score, feed, fix_inputs, imu_inputs, seconds, without

POINTS = np.arange(30.0).reshape(10, 3)
MATCHES = Matches(POINTS, np.arange(10) < 7)
FIXES = without(fix_inputs("camera"), 5)


def recorded(folder, laps=1):
    """The messages by topic, of a flight whose camera sees nothing from 2 to 4 s."""
    fuser, inputs = Fuser(), sorted([*without(imu_inputs(), 5), *FIXES], key=lambda each: each[0])
    with ResultBag(folder, Config(), {"camera": POINTS}) as bag:
        for stamp_ns, name, sample in inputs * laps:
            if name == "camera" and 2 < seconds(stamp_ns) < 4:
                bag.add_result(name, Refusal(stamp_ns, Reason.TOO_LITTLE_DATA, "it is dark"))
                continue
            if name == "camera":
                bag.add_result(name, Fix(stamp_ns, sample.T_map_body, sample.covariance, MATCHES))
            bag.add_step(fuser, feed(fuser, name, sample))
    topics = defaultdict(list)
    with AnyReader([folder]) as reader:
        for each, _, raw in reader.messages():
            topics[each.topic].append(reader.deserialize(raw, each.msgtype))
        return topics, {each.topic: each for each in reader.connections}, reader.duration * 1e-9


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("result") / "bag")


def test_it_holds_the_nodes_topics_with_the_map_latched(bag):
    topics, connections, _ = bag
    assert topics.keys() == {
        *(f"/camera_localizer/{name}" for name in ("pose", "fix", "inliers", "map")),
        *(f"/pose_fuser/{name}" for name in ("pose", "odometry", "path", "state", "resets")),
        "/tf",
        "/diagnostics",
    }
    (qos,) = connections["/camera_localizer/map"].ext.offered_qos_profiles
    assert qos.durability is QosDurability.TRANSIENT_LOCAL
    assert decode_cloud(topics["/camera_localizer/map"][0])[0] == pytest.approx(POINTS)


def test_poses_markers_and_tf_hold_the_right_values(bag):
    topics, _, _ = bag
    fix, (_, _, sent) = decode_fix(topics["/camera_localizer/fix"][0]), FIXES[0]
    assert fix.stamp_ns == sent.stamp_ns
    assert fix.T_map_body == pytest.approx(sent.T_map_body)
    assert fix.covariance == pytest.approx(sent.covariance)
    assert Score(map(decode_estimate, topics["/pose_fuser/odometry"]), to_s=2).rmse_m < 0.04
    inliers, outliers = topics["/camera_localizer/inliers"][0].markers
    assert (len(inliers.points), outliers.points[0].x) == (7, 21.0)
    assert len(topics["/tf"]) == pytest.approx(4.8 * 50, abs=3)
    (placed,) = topics["/tf"][-1].transforms
    assert placed.child_frame_id == "base_link"
    assert pose_of(placed) == pytest.approx(FLIGHT.poses(np.array([4.99]))[0], abs=0.08)


def test_diagnostics_tell_the_story_once_a_second(bag):
    topics, _, _ = bag
    said = defaultdict(list)
    for array in topics["/diagnostics"]:
        for status in array.status:
            said[status.name].append((status.level, status.message))
    dark, fine = (1, "too_little_data: it is dark"), (0, "localized")
    assert said["camera_localizer: localization"][:5] == [fine, fine, dark, dark, fine]
    assert said["pose_fuser: state"][2][1].startswith("coasting")
    states = [each.data for each in topics["/pose_fuser/state"]]
    assert states == ["starting", "tracking", "coasting", "tracking"]


def test_a_looping_flight_is_recorded_lap_after_lap(tmp_path):
    topics, _, duration_s = recorded(tmp_path / "bag", laps=2)
    assert duration_s == pytest.approx(10, abs=0.1)
    assert [each.data for each in topics["/pose_fuser/resets"]] == [0, 1]
