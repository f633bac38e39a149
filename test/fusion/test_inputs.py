"""Stamps, values and hints as they really come."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate
from robust_pose_ros.fusion import Fuser, State, Verdict
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.geometry import se3

from support.fusing import (
    FLIGHT,
    SIGMAS,
    Run,
    Score,
    feed,
    fix_inputs,
    fly,
    imu_inputs,
    seconds,
    without,
)

IMU, FIXES = without(imu_inputs(), 4), without(fix_inputs(), 3.6)
CLICK = np.diag([0.25, 0.25, *[UNKNOWN_VARIANCE] * 3, 0.07])


def shifted(inputs, arrival_s=0.0, stamp_s=0.0):
    return [
        (at + round(arrival_s * 1e9), n, replace(s, stamp_ns=s.stamp_ns + round(stamp_s * 1e9)))
        for at, n, s in inputs
    ]


def assert_same_end(run, other):
    ours, theirs = run.fuser.prior(), other.fuser.prior()
    assert ours.stamp_ns == theirs.stamp_ns
    assert ours.T_map_body == pytest.approx(theirs.T_map_body, abs=1e-9)
    assert ours.velocity_map_m_s == pytest.approx(theirs.velocity_map_m_s, abs=1e-9)
    assert ours.covariance == pytest.approx(theirs.covariance, abs=1e-12)


@pytest.mark.parametrize("late", ["a", "b", "imu"])
def test_an_input_150_ms_late_gives_the_same_state_as_in_order(late):
    wild = without(fix_inputs("b", rate_hz=7, offset=lambda t: 5.0 * (2 < t < 2.3)), 3.6)
    inputs = {"imu": IMU, "a": FIXES, "b": wild}
    in_order = fly(*inputs.values())
    inputs[late] = shifted(inputs[late], arrival_s=0.15)
    assert_same_end(fly(*inputs.values()), in_order)


def test_late_fixes_taken_at_leisure_give_the_same_state_in_the_end():
    streams, fuser, redone = (IMU, FIXES, without(fix_inputs("b", delay_s=0.25), 3.6)), Fuser(), 0
    for _, name, sample in sorted(chain(*streams), key=lambda each: each[0]):
        if name == "imu":
            fuser.add_imu(sample)
            redone += fuser.catch_up()
        else:
            fuser.add_fix(name, sample, at_leisure=True)
    assert redone > 60
    assert_same_end(Run(fuser), fly(*streams))


def test_routine_tests_of_the_imu_are_left_for_later_and_still_find_a_new_fault():
    imu = [
        (at, name, replace(each, angular_velocity_rad_s=-each.angular_velocity_rad_s))
        if seconds(at) > 5
        else (at, name, each)
        for at, name, each in imu_inputs()
    ]
    streams, fuser, left = (imu, fix_inputs(sigmas=SIGMAS / 10)), Fuser(), 0
    for _, name, sample in sorted(chain(*streams), key=lambda each: each[0]):
        if name == "imu":
            left += fuser.catch_up()
            fuser.add_imu(sample)
        else:
            fuser.add_fix(name, sample, at_leisure=True)
    assert left > 1
    assert Run(fuser).findings.keys() == fly(*streams).findings.keys() != set()


def test_a_fix_later_than_the_history_is_refused():
    run = fly(IMU, FIXES, shifted(without(fix_inputs("b"), 1), arrival_s=2.5))
    assert run.fuser.status().counts["b"] == {"too_late": 10}
    assert_same_end(run, fly(IMU, FIXES))


@pytest.mark.parametrize("stream", [IMU, FIXES], ids=["imu", "fix"])
@pytest.mark.parametrize("by_s", [0, -0.5, -40, 0.8 + 1, 1e6, -FLIGHT.start_ns * 1e-9 - 2])
def test_one_bad_stamp_is_counted_and_changes_nothing(stream, by_s):
    bad = shifted([stream[len(stream) // 2]], arrival_s=1e-4, stamp_s=by_s)
    run = fly(IMU, FIXES, bad)
    assert run.fuser.status().counts[bad[0][1]]["bad_stamp"] == 1
    assert_same_end(run, fly(IMU, FIXES))


@pytest.mark.parametrize("by_s", [-1e6, 1e6])
def test_a_source_on_another_clock_does_not_disturb_the_rest(by_s):
    stranger = shifted(without(without(fix_inputs("b"), 0, 0.5), 3.6), stamp_s=by_s)
    assert_same_end(fly(IMU, FIXES, stranger), fly(IMU, FIXES))


@pytest.mark.parametrize("imu", [imu_inputs(), []], ids=["imu", "no imu"])
def test_when_the_clock_goes_back_it_starts_again_once(imu):
    lap = [*without(imu, 6), *without(fix_inputs(delay_s=0.25), 6)]
    run = fly(lap, shifted(lap, arrival_s=6.0))
    score = Score(run.estimates)
    assert run.fuser.status().resets == 1
    assert (np.diff(score.times_s) <= 0).sum() == 1
    assert score.times_s[np.diff(score.times_s).argmin() + 1] < 1.0
    assert score.worst_m < 0.25


def test_an_imu_in_g_is_named_and_a_scale_mends_it():
    in_g = [
        (at, n, replace(s, acceleration_m_s2=s.acceleration_m_s2 / 9.80665)) for at, n, s in IMU
    ]
    run = fly(in_g, FIXES)
    assert run.fuser.status().counts["imu"] == {"not_in_m_s2": len(IMU)}
    assert Score(run.estimates).worst_m < 0.1
    scaled = Fuser(FuserParameters(acceleration_scale=9.80665))
    assert_same_end(fly(in_g, FIXES, fuser=scaled), fly(IMU, FIXES))


WILD = st.sampled_from([np.nan, np.inf, -np.inf, -1.0, 0.0, 1e-300, 1e308, 1e9, 9e3])


@settings(max_examples=40)
@given(st.integers(0, 9), st.lists(st.integers(0, 35), min_size=1, max_size=36), WILD, st.data())
def test_no_number_makes_the_state_infinite(index, places, value, data):
    imu, fixes = without(IMU, 1.5), without(FIXES, 1.5)
    stream, field = data.draw(
        st.sampled_from(
            [
                (fixes, "covariance"),
                (fixes, "T_map_body"),
                (imu, "acceleration_m_s2"),
                (imu, "angular_velocity_rad_s"),
            ]
        )
    )
    at, name, sample = stream[index]
    spoilt = getattr(sample, field).copy()
    spoilt.flat[np.array(places) % spoilt.size] = value
    stream[index] = at, name, replace(sample, **{field: spoilt})
    with np.errstate(all="ignore"):
        run = fly(imu, fixes)
    assert run.estimates
    assert all(np.isfinite(each.T_map_body).all() for each in run.estimates)
    assert all(np.linalg.eigvalsh(each.covariance)[0] > 0 for each in run.estimates)


@pytest.mark.parametrize("seed", range(8))
def test_any_mix_of_sources_gives_rising_stamps_and_sound_covariances(seed):
    rng, inputs = np.random.default_rng(seed), IMU * (seed % 2)
    for name in "abc":
        free = np.linalg.qr(rng.normal(size=(6, 6)))[0][: rng.integers(4) * (name != "a")]
        covariance = np.diag(10 ** rng.uniform(-12, -2, 6)) + UNKNOWN_VARIANCE * free.T @ free
        wildness = np.repeat([10 ** rng.uniform(-1, 6), 2], 3)
        for at, _, fix in without(fix_inputs(name, rate_hz=rng.choice([2, 10])), 4):
            T = se3.perturbed(fix.T_map_body, rng.normal(0, wildness) * (rng.random() < 0.2))
            late_ns = round(rng.exponential(0.05) * 1e9)
            inputs.append((at + late_ns, name, replace(fix, T_map_body=T, covariance=covariance)))
    run = fly(inputs, fuser=Fuser(keep_for_smoothing=True))
    assert run.fuser.prior() is not None
    for estimates in (run.estimates, list(run.fuser.smoothed())):
        assert (np.diff([each.stamp_ns for each in estimates]) > 0).all()
        assert all(np.linalg.eigvalsh(each.covariance)[0] > 0 for each in estimates)


def test_a_covariance_of_zeros_is_unknown_and_not_perfect():
    run = fly(fix_inputs(stated=np.zeros(6)))
    assert 0.02 < run.estimates[0].covariance[0, 0] ** 0.5 < 0.08


def test_before_any_fix_the_prior_is_the_tilt_alone():
    fuser = Fuser()
    assert fuser.prior() is None
    mount = se3.rigid(se3.rotation_from_rpy(1.0, 2.0, 3.0))
    fly(without(imu_inputs(T_body_imu=mount), 5), fuser=fuser)
    prior = fuser.prior()
    assert prior.known_axes.tolist() == [False, False, False, True, True, False]
    up_body = FLIGHT.pose(prior.stamp_ns)[2, :3]
    assert np.arccos(prior.T_map_body[2, :3] @ up_body) < 2 * prior.covariance[3, 3] ** 0.5


def test_an_initial_pose_is_a_prior_but_never_an_output():
    run = fly(IMU, FIXES)
    click = se3.rigid(se3.rotation_from_rpy(0, 0, 1.0), (7.0, 8.0, 0.0))
    run.fuser.set_initial_pose(Estimate(1, click, CLICK))
    steps = [feed(run.fuser, name, sample) for _, name, sample in imu_inputs()[400:450]]
    prior = run.fuser.prior()
    assert not any(step.estimate for step in steps)
    assert run.fuser.status().state is State.STARTING
    assert prior.known_axes.tolist() == [True, True, False, True, True, True]
    assert [*prior.T_map_body[:2, 3], se3.yaw_of(prior.T_map_body)] == pytest.approx([7, 8, 1])


def test_fixes_with_no_yaw_start_only_from_an_initial_pose():
    wrong_yaw = np.array([0, 0, 0, 0, 0, 2.0])
    pad = without(
        fix_inputs(sigmas=SIGMAS / 9, stated=[*SIGMAS[:5], 100], offset=lambda t: wrong_yaw), 4
    )
    assert fly(IMU, pad).fuser.status().counts["a"] == {Verdict.INCOMPLETE.value: len(pad)}
    fuser = Fuser()
    fuser.set_initial_pose(Estimate(1, FLIGHT.pose(FLIGHT.start_ns), CLICK / 2))
    score = Score(fly(IMU, pad, fuser=fuser).estimates)
    assert score.worst_m < 0.05
    assert np.abs(score.errors[:, 5]).max() < 0.2
