"""The nodes' parts that need no ROS."""

import threading

import numpy as np
import pytest

from robust_pose_ros.config import Config
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.outgoing import Composer
from robust_pose_ros.io.messages.tf import TfTree
from robust_pose_ros.io.recordings.composing import transforms
from robust_pose_ros.localizers.standby import Standby
from robust_pose_ros.ros.nodes.monitor import InputMonitor
from robust_pose_ros.ros.nodes.newest import NewestFirst
from robust_pose_ros.ros.nodes.priors import Priors
from robust_pose_ros.ros.telemetry.result_bag import BagDialect
from robust_pose_ros.ros.telemetry.tf_parent import TfParent

from support.fusing import FLIGHT

NOW_NS = FLIGHT.start_ns + 4 * 10**9
COMPOSE = Composer(BagDialect(), "map", "base_link")


def test_a_busy_worker_skips_to_the_newest_job():
    worker, done = NewestFirst(), []
    begun, release, finished = (threading.Event() for _ in range(3))
    worker.offer(lambda: (begun.set(), release.wait()))
    begun.wait()
    displaced = [worker.offer(lambda n=n: (done.append(n), finished.set())) for n in range(3)]
    release.set()
    finished.wait()
    worker.close()
    assert (displaced, done) == ([False, True, True], [2])


def test_dropped_frames_are_counted_and_many_bring_a_warning():
    monitor = InputMonitor("image", "/cam")
    for dropped, message in ((1, "receiving"), (5, "falling_behind: /cam: dropped 5 of 20")):
        for index in range(20):
            monitor.heard(NOW_NS, NOW_NS)
            if index < dropped:
                monitor.dropped_for_newer()
        health = monitor.health(1e3, "no_input")
        assert health.message == message
    assert health.values["dropped"] == 6


def test_a_sample_gets_the_prior_of_its_own_time_and_never_a_stale_one():
    priors = Priors()
    for step in range(20):
        priors.add(COMPOSE.odometry(FLIGHT.state(NOW_NS + step * 20_000_000)))
    stamp_ns = NOW_NS + 107_000_000
    assert priors.at(stamp_ns).T_map_body == pytest.approx(FLIGHT.pose(stamp_ns), abs=2e-4)
    assert priors.at(NOW_NS + 3 * 10**9) is None


def test_unread_priors_are_read_when_needed_but_not_from_before_a_new_start():
    priors, queue = Priors(), [COMPOSE.odometry(FLIGHT.state(NOW_NS))]
    priors.unread = lambda: [queue.pop() for _ in queue[:]]
    assert priors.at(NOW_NS).T_map_body == pytest.approx(FLIGHT.pose(NOW_NS))
    queue.append(COMPOSE.odometry(FLIGHT.state(NOW_NS)))
    priors.forget()
    assert priors.at(NOW_NS) is None


def test_an_initial_pose_beats_tilt_alone_until_there_is_a_fix():
    priors = Priors()
    tilt = Estimate(NOW_NS, np.eye(4), np.diag([*[UNKNOWN_VARIANCE] * 3, 1, 1, UNKNOWN_VARIANCE]))
    priors.add(COMPOSE.odometry(tilt))
    priors.add(COMPOSE.odometry(Estimate(0, se3.rigid(None, (7.0, 8.0, 0.0)), np.eye(6))))
    assert (priors.at(NOW_NS).stamp_ns, priors.at(NOW_NS).T_map_body[0, 3]) == (NOW_NS, 7.0)
    priors.found()
    assert not priors.at(NOW_NS).known_axes[0]


def tf_parent(mode):
    return TfParent(TfTree(), Config().changed({"output.tf": mode}))


@pytest.mark.parametrize("mode", ["auto", "map_to_odom"])
def test_map_to_odom_is_free_of_the_motion_since_the_last_odometry(mode):
    parent, T_map_odom = tf_parent(mode), se3.rigid(se3.rotation_from_rpy(0, 0, 1), (4, 5, 6))
    for stamp_ns in (NOW_NS - 100_000_000, NOW_NS - 50_000_000):
        T_odom_body = se3.inverse(T_map_odom) @ FLIGHT.pose(stamp_ns)
        parent.add_message(transforms(stamp_ns, "odom", {"base_link": T_odom_body}))
        parent.add_message(transforms(stamp_ns, "map", {"odom": np.eye(4)}))  # Its own, heard back.
    child, T = parent(FLIGHT.state(NOW_NS))
    assert child == "odom"
    assert pytest.approx(T_map_odom, abs=0.01) == T


@pytest.mark.parametrize(
    ("mode", "child", "complains"),
    [
        ("auto", "base_link", False),
        ("map_to_base", "base_link", False),
        ("map_to_odom", None, True),
        ("none", None, False),
    ],
)
def test_with_no_odometry(mode, child, complains):
    parent = tf_parent(mode)
    placed = parent(FLIGHT.state(NOW_NS))
    assert (placed and placed[0], bool(parent.problem)) == (child, complains)


@pytest.mark.parametrize(("rate_hz", "missed"), [(20, 2), (10, 1), (1, 1)])
def test_a_standby_wakes_soon_after_its_lead_goes_blind(rate_hz, missed):
    standby, stamps_ns, awake = Standby(), FLIGHT.stamps_ns(rate_hz)[:10], []
    for index, stamp_ns in enumerate(stamps_ns):
        if 0 < index < 5:
            standby.lead_fixed(stamp_ns)
        awake += [index] * (not standby.rests(stamp_ns))
    assert awake == [0, *range(5 + missed, 10)]
