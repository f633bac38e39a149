"""What the bridge computes, with no ROS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from robust_pose_ros.autopilot.fitness import Fitness
from robust_pose_ros.autopilot.px4 import vehicle_odometry
from robust_pose_ros.autopilot.relay import Relay
from robust_pose_ros.config import AutopilotParameters
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate
from robust_pose_ros.geometry import se3

from support.fusing import FLIGHT, Score, seconds

TICK_NS = 25_000_000


def at(rpy=(0, 0, 0), position=(1, 2, 3), **more):
    T = se3.rigid(se3.rotation_from_rpy(*rpy), position)
    return Estimate(1_700_000_000_123_456_789, T, np.diag([1.0, 2, 3, 4, 5, 6]), **more)


def px4_angles_deg(fields):
    return Rotation.from_quat(np.roll(fields["q"], -1)).as_euler("xyz", degrees=True)


def test_px4_gets_north_east_down():
    fields = vehicle_odometry(at(), 2_000_999, jumps=256, true_north=True)
    assert fields["position"].tolist() == [2, 1, -3]
    assert px4_angles_deg(fields) == pytest.approx([0, 0, 90], abs=1e-4)
    assert fields["position_variance"].tolist() == [2, 1, 3]
    assert (fields["timestamp"], fields["timestamp_sample"]) == (2000, 1_700_000_000_123_456)
    assert (fields["pose_frame"], fields["reset_counter"]) == (1, 0)
    assert vehicle_odometry(at(), 0, jumps=255, true_north=False)["pose_frame"] == 2


def test_px4_gets_twist_and_orientation_variance_in_its_own_body_frame():
    northward = at(
        (0, 0, np.pi / 2),
        velocity_map_m_s=np.array([-1.0, 5.0, 2.0]),  # Left, forward and up.
        angular_velocity_body_rad_s=np.array([0.1, 0.2, 0.3]),
        velocity_covariance=np.diag([7.0, 8, 9]),
    )
    fields = vehicle_odometry(northward, 0, 0, True)
    assert fields["velocity_frame"] == 3
    assert fields["velocity"] == pytest.approx([5, -1, -2])
    assert fields["angular_velocity"] == pytest.approx([0.1, -0.2, -0.3])
    assert fields["orientation_variance"] == pytest.approx([5, 4, 6])
    assert fields["velocity_variance"] == pytest.approx([8, 7, 9])

    banked = vehicle_odometry(at(np.radians([10, 20, 30])), 0, 0, True)
    assert px4_angles_deg(banked) == pytest.approx([10, -20, 60], abs=1e-4)
    assert np.linalg.norm(banked["q"]) == pytest.approx(1, abs=1e-6)


def test_px4_gets_nan_for_what_is_unknown():
    unsure = replace(at(), covariance=np.diag([1, 1, UNKNOWN_VARIANCE, 1, 1, 1.0]))
    assert np.isnan(vehicle_odometry(unsure, 0, 0, True)["position"]).tolist() == [
        False,
        False,
        True,
    ]


def relayed(relay, rate_hz, change=lambda estimate: estimate, until_s=6.0):
    """What goes out at 40 Hz while the fuser gives the true flight at `rate_hz`."""
    waiting = [stamp for stamp in FLIGHT.stamps_ns(rate_hz) if seconds(stamp) < until_s]
    sent = []
    for now_ns in range(FLIGHT.start_ns, FLIGHT.start_ns + 7 * 10**9, TICK_NS):
        while waiting and waiting[0] <= now_ns:
            if estimate := change(FLIGHT.state(waiting.pop(0))):
                relay.add(estimate, now_ns)
        sent += filter(None, [relay.next(now_ns)])
    return sent


@pytest.mark.parametrize("rate_hz", [5, 10, 100])
def test_it_keeps_its_rate_whatever_the_fusers_and_stops_when_that_does(rate_hz):
    relay = Relay(AutopilotParameters())
    score = Score(relayed(relay, rate_hz))
    assert relay.jumps == 0
    assert (np.diff(score.times_s) > 0).all()
    assert score.longest_gap_s <= 0.0301
    assert 5.9 < score.times_s[-1] < 6.3
    assert score.nees.max() < 6


def jumping(T_wrong, gap_s=0.0):
    """The pose is off by `T_wrong` from 3 s on, after a silence."""

    def change(estimate):
        if seconds(estimate.stamp_ns) < 3:
            return estimate
        velocity = T_wrong[:3, :3] @ estimate.velocity_map_m_s
        moved = replace(
            estimate, T_map_body=T_wrong @ estimate.T_map_body, velocity_map_m_s=velocity
        )
        return moved if seconds(estimate.stamp_ns) >= 3 + gap_s else None

    return change


JUMP = se3.rigid(se3.rotation_from_rpy(0, 0, 2.0), (5.0, -1.0, 0.5))


@pytest.mark.parametrize(("gap_s", "within_m"), [(0.0, 0.001), (0.8, 0.15)])
def test_mavros_sees_the_true_motion_across_a_jump(gap_s, within_m):
    relay = Relay(AutopilotParameters(mode="mavros"))
    sent = relayed(relay, 100, jumping(JUMP, gap_s), until_s=7)
    assert relay.jumps == 1
    assert Score(sent, from_s=3 + gap_s, to_s=4).worst_m < within_m
    truth = FLIGHT.state(sent[-1].stamp_ns)
    assert sent[-1].velocity_map_m_s == pytest.approx(truth.velocity_map_m_s, abs=0.1)


def test_px4_sees_the_jump_and_a_new_count():
    relay = Relay(AutopilotParameters(mode="px4"))
    last = relayed(relay, 100, jumping(JUMP), until_s=7)[-1]
    assert relay.jumps == 1
    assert last.T_map_body == pytest.approx(JUMP @ FLIGHT.pose(last.stamp_ns))


def test_an_announced_jump_is_hidden_however_small():
    relay, small = Relay(AutopilotParameters()), jumping(se3.rigid(None, (0.1, 0.0, 0.0)))

    def announcing(estimate):
        relay.count_resets(int(seconds(estimate.stamp_ns) >= 3))
        return small(estimate)

    assert Score(relayed(relay, 100, announcing), to_s=5.9).worst_m < 0.001


@pytest.mark.parametrize(
    ("mode", "announced"), [("mavros", True), ("mavros", False), ("px4", False)]
)
def test_rejoining_the_map_is_blended_at_a_bounded_rate_unless_px4_is_told(mode, announced):
    step = se3.rigid(se3.rotation_from_rpy(0, 0, 0.02), (0.15, 0.1, 0.0))
    relay, rejoining = Relay(AutopilotParameters(mode=mode)), jumping(step)
    relay.set_on_odometry(True, 0)

    def change(estimate):
        if seconds(estimate.stamp_ns) == pytest.approx(3.0):
            relay.set_on_odometry(False, estimate.stamp_ns)
        relay.count_resets(int(announced and seconds(estimate.stamp_ns) >= 3))
        return rejoining(estimate)

    sent = relayed(relay, 100, change, until_s=7)
    score = Score(sent)
    false_speeds = np.linalg.norm(np.diff(score.errors[:, :3], axis=0), axis=1) / np.diff(
        score.times_s
    )
    assert false_speeds.max() < 0.2  # The blend's 0.1 m/s, and the swing of its turn.
    assert sent[-1].T_map_body == pytest.approx(step @ FLIGHT.pose(sent[-1].stamp_ns))
    assert relay.T_autopilot_map == pytest.approx(np.eye(4))


def test_a_utm_position_keeps_its_millimetres_in_float32():
    relay = Relay(AutopilotParameters(mode="px4"))
    relay.add(at(position=(691_000.123, 5_334_000.456, 520.25)), 0)
    position = vehicle_odometry(relay.next(0), 0, 0, True)["position"]
    assert position == pytest.approx([0.456, 0.123, -0.25], abs=1e-6)


def fitness_after(age_s=0.01, interval_s=0.025, **parameters):
    fitness = Fitness(AutopilotParameters(**parameters))
    for index in range(1, 6):
        stamp_ns = FLIGHT.start_ns + round(index * interval_s * 1e9)
        fitness.sent(stamp_ns, stamp_ns + round(age_s * 1e9))
    return list(fitness.problems())


def test_what_an_autopilot_would_drop_is_named():
    assert fitness_after() == fitness_after(age_s=0.15, interval_s=0.1) == []
    assert fitness_after(age_s=0.4) == fitness_after(age_s=-1.7e9) == ["wrong_clock"]
    assert fitness_after(rate_hz=5) == fitness_after(interval_s=0.22) == ["too_slow"]
    with pytest.raises(InputError, match="only above 5 Hz"):
        fitness_after(mode="px4", rate_hz=5)
