"""Simulated flights on which nothing fails, though much differs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from robust_pose_ros.core.compiled import compiled_signatures
from robust_pose_ros.core.records import UNKNOWN_VARIANCE
from robust_pose_ros.fusion import Fuser, State
from robust_pose_ros.geometry import se3
from robust_pose_ros.tools.simulation.flight import Flight

from support.fusing import FLIGHT, SIGMAS, Score, fix_inputs, fly, imu_inputs, without

FIX_RMSE_M = SIGMAS[0] * 3**0.5
CAR = Flight(
    [(0, 0, 0, 0), (40, 0, 0, 0), (90, 10, 0, 0.5), (120, 50, 0, 1.3), (130, 99, 0, 1.5)], 20
)
ARM = se3.rigid(se3.rotation_from_rpy(1.0, 2.0, 3.0), (0.3, -0.2, 0.2))


def moved(inputs, T):
    return [(at, name, replace(fix, T_map_body=T @ fix.T_map_body)) for at, name, fix in inputs]


@pytest.mark.parametrize(
    "imu",
    [
        {},
        {"T_body_imu": ARM},
        {"rate_hz": 25.0},
        {"first_biases": (0.05, 0.3)},
        {"noise_densities": (3e-3, 0.1)},
    ],
    ids=["plain", "on an arm", "slow", "biased", "shaking"],
)
def test_it_starts_in_mid_air_and_beats_the_fixes_with_an_honest_covariance(imu):
    run = fly(without(imu_inputs(**imu), 0, 3), without(fix_inputs(), 0, 3))
    score = Score(run.estimates)
    assert run.states == ["starting", "tracking"]
    assert score.times_s[0] < 3.3
    assert score.rmse_m < 0.9 * FIX_RMSE_M
    assert 3 < score.nees.mean() < 12


def test_it_finds_the_biases_and_the_velocity():
    bias = np.array([0, 0.06, 0])
    biased = [
        (at, name, replace(s, angular_velocity_rad_s=s.angular_velocity_rad_s + bias))
        for at, name, s in imu_inputs(first_biases=(0, 0))
    ]
    run = fly(biased, fix_inputs())
    assert run.fuser.status().details["gyroscope bias (rad/s)"] == pytest.approx(0.06, abs=0.002)
    estimate = run.estimates[700]
    truth = FLIGHT.state(estimate.stamp_ns)
    assert estimate.velocity_map_m_s == pytest.approx(truth.velocity_map_m_s, abs=0.08)


@pytest.mark.parametrize("flight", [FLIGHT, CAR], ids=["quadrotor", "car at 10 m/s"])
def test_with_no_imu_each_fix_gives_a_pose(flight):
    fixes = without(fix_inputs(flight=flight), 0, 4)
    score = Score(fly(fixes).estimates, flight)
    assert len(score.times_s) >= len(fixes) - 3
    assert score.rmse_m < FIX_RMSE_M
    assert 3 < score.nees.mean() < 12


def test_fixes_ten_seconds_apart_come_out_as_they_went_in():
    flight = Flight([(0, 0, 0, 0), (9, 4, 1, 2.5), (-3, 8, 0, -1), (5, -6, 2, 3)], 60)
    fixes = fix_inputs(flight=flight, rate_hz=0.1)
    run = fly(fixes, fuser=Fuser(keep_for_smoothing=True))
    for estimates, first in ((run.estimates, 1), (list(run.fuser.smoothed()), 0)):
        for estimate, (_, _, fix) in zip(estimates, fixes[first:], strict=True):
            assert np.abs(se3.pose_error(fix.T_map_body, estimate.T_map_body)).max() < 1e-3
            assert estimate.covariance[0, 0] == pytest.approx(SIGMAS[0] ** 2, rel=0.05)
    assert run.fuser.status(silence_s=5.0).state is State.LOST


@pytest.mark.parametrize("imu", [imu_inputs(), []], ids=["imu", "no imu"])
def test_errors_that_fixes_share_are_not_averaged_away(imu):
    kept = 0.98
    white = np.random.default_rng(0).normal(size=(500, 6)) * SIGMAS
    slow = lfilter([(1 - kept**2) ** 0.5], [1, -kept], white, axis=0)[250:]
    fixes = fix_inputs(
        rate_hz=20, sigmas=SIGMAS / 5, stated=SIGMAS, offset=lambda t: slow[int(t * 20)]
    )
    own_nees = np.sum((slow[:240] / SIGMAS) ** 2, axis=1).mean()
    assert Score(fly(imu, fixes).estimates, from_s=1).nees.mean() < 1.3 * own_nees


def test_a_source_ten_times_noisier_than_it_states_is_found_out():
    run = fly(imu_inputs(), fix_inputs(stated=SIGMAS / 10))
    score = Score(run.estimates, from_s=4)
    assert run.fuser.status().details["a scatter"] == pytest.approx(10, rel=0.25)
    assert score.rmse_m < FIX_RMSE_M
    assert score.nees.mean() < 12


@pytest.mark.parametrize("tilt_deg", [0.0, 4.0])
def test_it_coasts_as_well_in_a_tilted_map_as_in_a_level_one(tilt_deg):
    tilt = se3.rigid(se3.rotation_from_rpy(np.radians(tilt_deg), 0.0, 0.0))
    run = fly(imu_inputs(), moved(without(fix_inputs(), 9, 11), tilt))
    back = [replace(e, T_map_body=se3.inverse(tilt) @ e.T_map_body) for e in run.estimates]
    assert Score(back).worst_m < 0.15


def test_a_map_that_is_not_level_and_an_imu_on_a_late_clock_cost_little():
    tilt = se3.rigid(se3.rotation_from_rpy(0.05, 0.0, 0.0))
    imu = [(at, n, replace(s, stamp_ns=s.stamp_ns + 20_000_000)) for at, n, s in imu_inputs()]
    run = fly(imu, moved(fix_inputs(rate_hz=20, sigmas=SIGMAS / 4), tilt))
    back = [replace(e, T_map_body=se3.inverse(tilt) @ e.T_map_body) for e in run.estimates]
    assert run.states == ["starting", "tracking"]
    assert Score(back).rmse_m < 1.2 * FIX_RMSE_M / 4


def test_utm_coordinates_give_the_same_pose():
    far = se3.rigid(None, (691_000.0, 5_334_000.0, 520.0))
    imu, fixes = without(imu_inputs(T_body_imu=ARM), 4), without(fix_inputs(), 4)
    pairs = zip(fly(imu, fixes).estimates, fly(imu, moved(fixes, far)).estimates, strict=True)
    errors = [se3.pose_error(far @ near.T_map_body, utm.T_map_body) for near, utm in pairs]
    assert len(errors) > 300
    assert np.abs(errors).max() < 1e-6


def test_a_corridor_does_not_pull_along_itself():
    along = np.array([0.6, 0.8, 0, 0, 0, 0])
    corridor = [
        (
            at,
            name,
            replace(fix, covariance=fix.covariance + UNKNOWN_VARIANCE * np.outer(along, along)),
        )
        for at, name, fix in fix_inputs(offset=lambda t: 30 * along)
    ]
    run = fly(imu_inputs(), without(fix_inputs(), 4), without(corridor, 0, 4))
    score = Score(run.estimates, from_s=4)
    assert along @ run.estimates[-1].covariance @ along > 0.3**2
    assert np.abs(score.errors[:, :2] @ (0.8, -0.6)).max() < 0.06
    assert score.nees.max() < 25


def test_with_yaw_never_measured_and_no_imu_it_stops_before_yaw_is_wrong():
    no_yaw = fix_inputs("pad", stated=[*SIGMAS[:5], 100.0])
    run = fly(without(fix_inputs(), 3), no_yaw)
    assert run.states == ["starting", "tracking", "lost"]
    assert Score(run.estimates).nees.max() < 25


@pytest.mark.parametrize("imu", [imu_inputs(T_body_imu=ARM), []], ids=["imu", "no imu"])
def test_the_smoother_beats_the_filter_and_bridges_an_outage(imu):
    fixes = without(fix_inputs(delay_s=0.1, offset=lambda t: 2.0 * (t < 0.05)), 5, 7)
    run = fly(imu, fixes, fuser=Fuser(keep_for_smoothing=True))
    causal, smooth = Score(run.estimates), Score(run.fuser.smoothed(), from_s=0.15)
    assert smooth.rmse_m < (0.5 if imu else 0.8) * causal.rmse_m
    assert 2 < smooth.nees.mean() < 12
    assert (np.diff(smooth.times_s) > 0).all()
    assert not imu or smooth.longest_gap_s < 0.011


def test_nothing_compiles_after_the_warm_up():
    fuser = Fuser(keep_for_smoothing=True)
    fuser.warm_up()
    before = compiled_signatures()
    fly(without(imu_inputs(), 1, 11), fix_inputs(offset=lambda t: 5.0 * (t > 6)), fuser=fuser)
    assert list(fuser.smoothed())
    assert compiled_signatures() == before
