"""Odometry in the fuser: motion, and never a place. All of it is simulated."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Odometry
from robust_pose_ros.fusion import Fuser, State, Verdict
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.state.cloning import BLOCK, RelativePose
from robust_pose_ros.fusion.state.nominal import NominalState
from robust_pose_ros.geometry import se3

from support.fusing import (
    FLIGHT,
    Score,
    fix_inputs,
    fly,
    imu_inputs,
    odometry_inputs,
    seconds,
    without,
)

WITH_AND_WITHOUT_IMU = pytest.mark.parametrize("imu", [True, False], ids=["IMU", "no IMU"])
GOOD = np.repeat([0.01, np.radians(0.2)], 3)


def imus(imu):
    return imu_inputs(rate_hz=50.0) if imu else []


def leaving(at_s=3.0, back_s=np.inf):
    return without(fix_inputs(sigmas=GOOD), at_s, back_s)


def changed(inputs, from_s, to_s=np.inf, T=np.eye(4), **fields):  # noqa: B008
    """The odometry's frame moves by `T` for that while."""
    return [
        (arrival, name, replace(each, T_odom_body=T @ each.T_odom_body, **fields))
        if from_s <= seconds(each.stamp_ns) < to_s
        else (arrival, name, each)
        for arrival, name, each in inputs
    ]


@cache
def there_and_back(imu):
    drifting = odometry_inputs(yaw_rad_s=0.0, too_long=0.0)
    # Off the map it strays sideways, which nothing can know until the map returns.
    strayed = [
        (at, name, replace(each, T_odom_body=se3.rigid(None, (0, 0, rise)) @ each.T_odom_body))
        for at, name, each in drifting
        for rise in [0.02 * np.clip(seconds(at) - 3, 0, 7)]
    ]
    return fly(imus(imu), leaving(3, 10), strayed, fuser=Fuser(keep_for_smoothing=True))


def test_an_increments_jacobian_is_that_of_finite_differences():
    rng = np.random.default_rng(0)
    increment = RelativePose.afresh(1, np.ones(2))._replace(
        T_before_after=se3.perturbed(np.eye(4), rng.normal(0, 0.5, 6))
    )
    block = np.append(rng.normal(size=6), 0.0)
    motion = NominalState.at_rest(1, np.eye(4), ImuHistory(FuserParameters()))
    at = len(motion.x)
    motion = motion.extended(block, (at + 3,))

    def after(error):
        x = motion.corrected(np.append(np.zeros(at), error)).x
        return motion._replace(x=np.append(x[:at], increment.carried(x[at:])[0]))

    columns = [after(0 * step).error_to(after(step))[at:] / 1e-6 for step in 1e-6 * np.eye(BLOCK)]
    assert increment.carried(block)[1] == pytest.approx(np.transpose(columns), abs=1e-5)


@WITH_AND_WITHOUT_IMU
def test_off_the_map_there_is_a_pose_throughout_with_a_covariance_that_covers_it(imu):
    run = fly(imus(imu), leaving(), odometry_inputs())
    score = Score(run.estimates, from_s=3)
    assert run.states == ["starting", "tracking", "odometry"]
    assert score.times_s[-1] > 11.9
    assert score.longest_gap_s < 0.051
    assert score.worst_m < 0.15  # Of 13 m.
    assert np.mean(score.nees < 16.8) > 0.9
    early, late = (
        each.covariance[:3, :3].trace() for each in run.estimates[-300 if imu else -170 :: 130][:2]
    )
    assert late > 1.5 * early


@WITH_AND_WITHOUT_IMU
def test_poor_fixes_at_the_maps_edge_do_not_drag_the_pose(imu):
    """They are all 10 cm off, as they state that they may be. Taken as independent, they win."""
    good = without(fix_inputs(sigmas=GOOD / 3, stated=GOOD), 4)
    poor = fix_inputs(sigmas=GOOD, stated=10 * GOOD, offset=lambda time_s: 0.1)
    streams = imus(imu), good + without(poor, 0, 4), odometry_inputs()
    score = Score(fly(*(without(each, 6) for each in streams)).estimates, from_s=4)
    assert score.worst_m < 0.05
    assert score.nees.max() < 16.8


def test_with_no_imu_a_sensors_own_odometry_does_not_outweigh_its_fixes():
    """Its scale goes wrong where its fixes grow poor, as a camera's does at a flat map's edge."""
    good = without(fix_inputs(sigmas=GOOD / 3, stated=GOOD), 4)
    poor = without(fix_inputs(sigmas=GOOD, stated=10 * GOOD), 0, 4)
    slipping = [
        (
            at,
            name,
            replace(
                each,
                T_odom_body=se3.rigid(None, (0.15 * max(seconds(at) - 4, 0), 0, 0))
                @ each.T_odom_body,
            ),
        )
        for at, name, each in odometry_inputs("a")
    ]
    score = Score(fly(*(without(each, 8) for each in (good + poor, slipping))).estimates, from_s=4)
    assert score.worst_m < 0.2


def test_a_localizers_late_increments_are_passed_over_only_while_it_has_fixes():
    late = [(at + 500_000_000, name, each) for at, name, each in odometry_inputs("a")]
    fixed = fly(imus(True), fix_inputs(sigmas=GOOD), [e for e in late if seconds(e[0]) > 2])
    alone = fly(imus(True), fix_inputs(sigmas=GOOD))
    assert (fixed.estimates[-1].T_map_body == alone.estimates[-1].T_map_body).all()
    score = Score(fly(imus(True), leaving(), late).estimates, from_s=3)
    assert score.times_s[-1] > 11.9
    assert score.worst_m < 0.15


@WITH_AND_WITHOUT_IMU
def test_on_the_map_it_smooths_noisy_fixes(imu):
    noisy = without(fix_inputs(sigmas=5 * GOOD), 7)
    alone, aided = (
        fly(without(imus(imu), 7), noisy, without(each, 7)) for each in ([], odometry_inputs())
    )
    assert Score(aided.estimates, from_s=2).rmse_m < 0.75 * Score(alone.estimates, from_s=2).rmse_m


@WITH_AND_WITHOUT_IMU
def test_rejoining_is_quick_and_announced_and_leaves_odom_smooth(imu):
    run = there_and_back(imu)
    assert run.states == ["starting", "tracking", "odometry", "tracking"]
    assert run.fuser.resets == 1
    assert Score(run.estimates, from_s=9.5, to_s=10).worst_m > 0.1
    assert Score(run.estimates, from_s=10.5).worst_m < 0.03

    local = [step.local for step in run.steps if seconds(step.local.stamp_ns) > 1]
    for before, after in zip(local, local[1:]):  # noqa: B905, RUF007
        ours = se3.inverse(before.T_map_body) @ after.T_map_body
        true = se3.inverse(FLIGHT.pose(before.stamp_ns)) @ FLIGHT.pose(after.stamp_ns)
        assert (se3.sizes(se3.pose_error(ours, true)) < (0.008, 0.005)).all()
    assert local[-1].T_map_body[2, :3] == pytest.approx(
        FLIGHT.pose(local[-1].stamp_ns)[2, :3], abs=0.01
    )
    for step in [each for each in run.steps if each.estimate]:
        assert step.T_map_odom @ step.local.T_map_body == pytest.approx(step.estimate.T_map_body)


def test_smoothing_spreads_the_drift_over_the_stretch_off_the_map():
    run = there_and_back(True)
    smoothed = Score(run.fuser.smoothed(), from_s=3, to_s=10)
    assert smoothed.longest_gap_s < 0.05
    assert smoothed.rmse_m < 0.5 * Score(run.estimates, from_s=3, to_s=10).rmse_m


@WITH_AND_WITHOUT_IMU
def test_alone_it_gives_odom_and_no_pose_in_the_map(imu):
    run = fly(without(imus(imu), 3), without(odometry_inputs(), 3))
    assert not run.estimates
    assert run.fuser.state() is State.STARTING
    assert len(run.steps) == 59
    assert all(step.T_map_odom is None for step in run.steps)
    first, last = (step.local for step in (run.steps[0], run.steps[-1]))
    flown = FLIGHT.pose(last.stamp_ns)[:3, 3] - FLIGHT.pose(first.stamp_ns)[:3, 3]
    assert np.linalg.norm(last.T_map_body[:3, 3]) == pytest.approx(np.linalg.norm(flown), rel=0.02)


def test_it_does_not_stand_in_for_the_fixes_that_must_agree():
    run = fly(without(fix_inputs(), 0.15), without(odometry_inputs(), 2))
    assert not run.estimates


@settings(max_examples=8)
@given(
    imu=st.booleans(),
    at_s=st.floats(1.0, 4.0),
    lasts_s=st.sampled_from([0.05, 0.5, np.inf]),
    shift_m=st.floats(0.2, 100.0),
    turn_rad=st.sampled_from([0.0, 0.3, 3.0]),
    frame=st.sampled_from(["odom", "another"]),
)
def test_no_jump_or_restart_becomes_ours(imu, at_s, lasts_s, shift_m, turn_rad, frame):
    T = se3.rigid(se3.rotation_from_rpy(0, 0, turn_rad), (0.0, shift_m, 0.0))
    jumping = changed(odometry_inputs(), at_s, at_s + lasts_s, T, frame=frame)
    run = fly(without(imus(imu), 5), leaving(2.5), without(jumping, 5))
    score = Score(run.estimates, from_s=1)
    assert score.worst_m < 0.08
    assert score.times_s[-1] > 4.9
    assert run.fuser.resets == 0
    path = np.array([step.local.T_map_body[:3, 3] for step in run.steps])
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() < 0.25


@WITH_AND_WITHOUT_IMU
@pytest.mark.parametrize(
    "flaw", [{"too_long": 0.3, "yaw_rad_s": 0.05}, {"sigmas": (0.03, 0.01)}], ids=["drift", "noise"]
)
def test_a_bad_odometry_costs_the_fixes_little(imu, flaw):
    inputs = without(imus(imu), 7), leaving(7)
    alone, run = fly(*inputs), fly(*inputs, without(odometry_inputs(**flaw), 7))
    assert run.fuser.resets == 0
    assert Score(run.estimates, from_s=4).rmse_m < 1.3 * Score(alone.estimates, from_s=4).rmse_m


def broken(fault, from_s, to_s):
    """It stands still, or runs away at 3 m/s², and then goes on from there."""
    inputs, offset = [], np.eye(4)
    for at, name, each in odometry_inputs():
        if from_s <= seconds(at) < to_s and fault == "frozen":
            offset = inputs[-1][2].T_odom_body @ se3.inverse(each.T_odom_body)
        elif from_s <= seconds(at) < to_s:
            offset = se3.rigid(None, (1.5 * (seconds(at) - from_s) ** 2, 0, 0))
        inputs.append((at, name, replace(each, T_odom_body=offset @ each.T_odom_body)))
    return inputs


@WITH_AND_WITHOUT_IMU
@pytest.mark.parametrize("fault", ["frozen", "runaway"])
def test_one_that_breaks_is_left_out_until_it_is_well_again(imu, fault):
    run = fly(without(imus(imu), 8), leaving(7), without(broken(fault, 2, 4), 8))
    # With no IMU it looks like a manoeuvre, until three fixes have said otherwise.
    assert run.fuser.resets <= (not imu)
    assert Score(run.estimates, from_s=1).worst_m < (0.08 if imu else 0.45)
    assert Score(run.estimates, from_s=4.2).worst_m < 0.05
    assert run.states[-1] == "odometry"


def test_what_the_map_has_shown_of_a_drift_widens_the_covariance_off_it():
    run = fly(leaving(6), without(odometry_inputs(too_long=0.1, yaw_rad_s=0.015), 10))
    score = Score(run.estimates, from_s=6)
    assert score.worst_m > 0.1
    assert np.mean(score.nees < 16.8) > 0.9


def test_the_imu_does_not_count_twice_through_an_odometry_that_is_made_of_it():
    imu, fixes = without(imus(True), 5), leaving()
    alone = fly(imu, fixes)
    echoes = [
        (each.stamp_ns, "echo", Odometry(each.stamp_ns, each.T_map_body, each.covariance))
        for each in alone.estimates[::2]
        if seconds(each.stamp_ns) > 3
    ]
    last, echoed = (run.estimates[-1] for run in (alone, fly(imu, fixes, echoes)))
    assert last.stamp_ns == echoed.stamp_ns
    # Two that are independent and alike would leave a σ of 0.7 times, or less.
    assert (echoed.covariance.diagonal() > 0.8**2 * last.covariance.diagonal()).all()


def test_along_a_direction_that_it_leaves_free_the_pose_is_soon_lost():
    along = se3.rotation_from_rpy(0.0, 0.0, -1.2)[:, 0]
    covariance = 1e-4 * np.eye(6)
    covariance[:3, :3] += UNKNOWN_VARIANCE * np.outer(along, along)
    blind = changed(odometry_inputs(yaw_rad_s=0.0), 3, covariance=covariance)
    run = fly(leaving(), without(blind, 7))
    assert run.states[-1] == "lost"
    assert "odometry" not in run.states
    x, y, z = np.sqrt(run.fuser.prior().covariance.diagonal()[:3])
    assert max(y, z) < 0.1 < 0.5 < x


def test_late_fixes_and_a_fast_odometry_give_the_same_flight():
    fast = without(odometry_inputs(rate_hz=200.0, sigmas=(0.0, 0.0)), 4)
    prompt, late = (
        fly(without(fix_inputs(delay_s=delay_s), 3), fast).estimates[-1] for delay_s in (0.0, 0.15)
    )
    assert late.T_map_body == pytest.approx(prompt.T_map_body, abs=1e-6)


@pytest.mark.parametrize("field", ["T_odom_body", "covariance"])
def test_numbers_that_mean_nothing_are_refused(field):
    _, name, good = odometry_inputs()[0]
    bad = replace(good, **{field: getattr(good, field) * np.nan})
    assert Fuser().add_odometry(name, bad).verdict is Verdict.BAD_VALUES
