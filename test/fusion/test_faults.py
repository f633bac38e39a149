"""Simulated flights on which a sensor or a source fails."""

from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.fusion import Fuser
from robust_pose_ros.geometry import se3

from support.fusing import SIGMAS, Score, fix_inputs, fly, imu_inputs, seconds, without

IMU = imu_inputs()
with_and_without_imu = pytest.mark.parametrize("imu", [IMU, []], ids=["imu", "no imu"])


def drift(time_s):
    return 0.15 * max(time_s - 2, 0)


@with_and_without_imu
@pytest.mark.parametrize(("from_s", "count"), [(0.0, 1), (0.1, 1), (5.0, 1), (5.0, 5)])
def test_wild_fixes_never_reach_the_pose(imu, from_s, count):
    run = fly(imu, fix_inputs(offset=lambda t: 5.0 * (from_s < t < from_s + count / 10)))
    assert Score(run.estimates).worst_m < 0.1
    assert run.fuser.status().resets == 0
    assert run.states[-1] == "tracking"


def test_a_source_with_many_wild_fixes_is_still_trusted_for_the_rest():
    rng = np.random.default_rng(0)
    run = fly(
        IMU, fix_inputs(offset=lambda t: rng.normal(0, 2, 6) * (t > 1 and rng.random() < 0.3))
    )
    assert run.fuser.status().details["a scatter"] < 1.5
    assert Score(run.estimates).rmse_m < 0.035


@with_and_without_imu
def test_many_that_agree_bring_an_announced_reset_and_never_a_pose_between(imu):
    run = fly(imu, fix_inputs(offset=lambda t: 5.0 * (t < 5)))
    score = Score(run.estimates, from_s=5.25)
    assert run.states == ["starting", "tracking", "lost", "tracking"]
    assert run.fuser.status().resets == 1
    assert score.times_s[0] < 6.2
    assert score.worst_m < 0.1


def test_the_smoother_does_not_blend_across_a_reset():
    fuser = Fuser(keep_for_smoothing=True)
    fly(IMU, fix_inputs(offset=lambda t: 5.0 * (t < 5)), fuser=fuser)
    smooth = list(fuser.smoothed())
    assert Score(smooth, from_s=5.0).worst_m < 0.06
    assert Score(smooth, to_s=5.0).distances_m == pytest.approx(5.0, abs=0.06)


def test_with_no_fixes_it_coasts_then_stops_then_recovers_past_a_wild_fix():
    run = fly(IMU, without(fix_inputs(offset=lambda t: 1.5 * (9 < t < 9.05)), 3, 9))
    assert run.states == ["starting", "tracking", "coasting", "lost", "tracking"]
    assert max(each.covariance.diagonal()[:3].max() for each in run.estimates) <= 0.5**2
    assert Score(run.estimates).nees.max() < 25
    assert Score(run.estimates, from_s=9).worst_m < 0.1


@pytest.mark.parametrize("stopped", ["imu", "a", "b"])
def test_it_carries_on_when_any_one_input_stops(stopped):
    inputs = {"imu": IMU, "a": fix_inputs("a"), "b": fix_inputs("b", delay_s=0.05, phase_s=0.04)}
    inputs[stopped] = without(inputs[stopped], 4, 8)
    run = fly(*inputs.values())
    score = Score(run.estimates)
    assert run.states == ["starting", "tracking"]
    assert score.worst_m < 0.1
    assert score.longest_gap_s < 0.35
    assert (np.diff(score.times_s) > 0).all()


def test_an_imu_on_an_arm_may_come_after_the_fixes():
    imu = imu_inputs(T_body_imu=se3.rigid(se3.rotation_from_rpy(1, 2, 3), (0.3, -0.2, 0.2)))
    run = fly(without(imu, 0, 4), fix_inputs())
    assert Score(run.estimates).worst_m < 0.1
    assert run.states == ["starting", "tracking"]


@with_and_without_imu
@pytest.mark.parametrize("sigmas", [SIGMAS, SIGMAS / 5], ids=["as precise", "far more precise"])
def test_two_sources_outvote_one_that_drifts(imu, sigmas):
    drifter = fix_inputs("camera", rate_hz=20, sigmas=sigmas, offset=drift)
    run = fly(imu, fix_inputs("a"), fix_inputs("b", phase_s=0.04), drifter)
    assert run.fuser.status().outvoted == ("camera",)
    assert Score(run.estimates).worst_m < 0.25
    assert Score(run.estimates, from_s=5).worst_m < 0.08


def test_an_outvoted_source_stays_out_while_the_others_pause_and_returns_when_it_agrees():
    honest = [without(fix_inputs(name), 5, 6.5) for name in "ab"]
    run = fly(IMU, *honest, fix_inputs("c", offset=lambda t: drift(t) * (t < 9)))
    assert Score(run.estimates).worst_m < 0.2
    assert all(status.outvoted == ("c",) for time_s, status in run.statuses if 4.5 < time_s < 9)
    assert run.fuser.status().outvoted == ()


def test_of_two_sources_the_localizer_wins_unless_it_jumped():
    run = fly(IMU, fix_inputs("camera"), fix_inputs("vio", phase_s=0.04, offset=drift))
    assert run.fuser.status().outvoted == ("vio",)
    assert Score(run.estimates).worst_m < 0.15

    jumper = fix_inputs("camera", rate_hz=20, offset=lambda t: 3.0 * (t > 4))
    run = fly(IMU, fix_inputs("slow", rate_hz=2), jumper)
    assert run.fuser.status().outvoted == ("camera",)
    assert run.states == ["starting", "tracking"]
    assert Score(run.estimates).worst_m < 0.15


def test_two_equals_that_part_widen_the_covariance_until_there_is_no_pose():
    run = fly(IMU, fix_inputs("a"), fix_inputs("b", phase_s=0.04, offset=drift))
    assert run.fuser.status().disputed == ("a", "b")
    assert run.states == ["starting", "tracking", "lost"]
    assert Score(run.estimates).worst_m < 0.25


def test_a_knock_on_the_accelerometer_does_not_lock_the_fixes_out():
    knocked = [
        (
            at,
            name,
            replace(s, acceleration_m_s2=s.acceleration_m_s2 + 25 * (5 < seconds(at) < 5.06)),
        )
        for at, name, s in IMU
    ]
    run = fly(knocked, fix_inputs(rate_hz=20, sigmas=SIGMAS / 5))
    assert Score(run.estimates, from_s=5.3).worst_m < 0.05
    assert Score(run.estimates).worst_m < 0.5
    assert run.states[-1] == "tracking"
    assert not run.fuser.status().imu_distrusted


def test_an_imu_mounted_upside_down_by_mistake_is_left_out():
    flipped = se3.rigid(se3.rotation_from_rpy(np.pi, 0, 0))
    imu = [(at, name, replace(sample, T_body_imu=flipped)) for at, name, sample in IMU]
    run = fly(imu, fix_inputs(rate_hz=20, sigmas=SIGMAS / 5))
    assert run.fuser.status().imu_distrusted
    assert Score(run.estimates, from_s=3).worst_m < 0.06
