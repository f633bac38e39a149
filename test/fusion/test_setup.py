"""Simulated flights with a mistake in the set-up."""

from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.fusion import Fuser, Role
from robust_pose_ros.fusion.intake import Intake
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.geometry import se3
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.mission import camera_mount

from support.fusing import SIGMAS, Score, fix_inputs, fly, imu_inputs, seconds, without
from support.mistakes import SAME, Feed, turn

CAMERA = {"camera": Role("/image", True, camera_mount(0.15, (0.1, 0.0, -0.02)))}
IMU = without(imu_inputs(), 8)
FIXES = without(fix_inputs("camera", rate_hz=20, sigmas=SIGMAS / 5), 8)
CLEAN = Feed(sorted(IMU + FIXES, key=lambda each: each[0]), CAMERA)
FOREIGN = se3.rigid(turn("z", 40), (2.0, 1.0, 0.0))


def flown(feed, **options):
    return fly(feed.inputs, roles=feed.roles, **options)


def worst_deg(score):
    return np.degrees(np.linalg.norm(score.errors[:, 3:], axis=1).max())


def outside(name, T=FOREIGN, **options):
    """It claims to be far more precise than the camera."""
    fixes = without(fix_inputs(name, rate_hz=20, sigmas=SIGMAS / 20, phase_s=0.02, **options), 4)
    return [(at, n, replace(fix, T_map_body=T @ fix.T_map_body)) for at, n, fix in fixes]


def test_a_clean_flight_never_has_a_finding():
    run = flown(CLEAN)
    assert not any(status.findings for _, status in run.statuses)
    assert run.fuser.status().counts == {"imu": {"used": len(IMU)}, "camera": {"used": len(FIXES)}}


@pytest.mark.parametrize("axis", ["x", "y", "z"])
def test_a_camera_ten_degrees_off_is_calibrated_with_an_honest_covariance(axis):
    run = flown(CLEAN.misstated("camera", turn(axis, 10)), fuser=Fuser(keep_for_smoothing=True))
    score = Score(run.estimates, from_s=5)
    assert worst_deg(score) < 0.7
    assert score.worst_m < 0.012
    assert score.nees.mean() < 12
    assert worst_deg(Score(run.fuser.smoothed())) < 0.7
    assert list(run.findings) == ["mount_off"]
    assert f"° about {axis} from" in run.findings["mount_off"].cause


@pytest.mark.parametrize("name", ["imu", "camera"])
@pytest.mark.parametrize("ahead_s", [-0.5, 0.06, 0.5, 1e5])
def test_a_clock_is_corrected_and_the_right_one_is_blamed(name, ahead_s):
    run = flown(CLEAN.until(6).ahead(name, ahead_s))
    (finding,) = run.findings.values()
    assert finding.topic == {"imu": "imu", "camera": "/image"}[name]
    assert finding.kind == ("clock_apart" if abs(ahead_s) < 1 else "another_epoch")
    score = Score(run.estimates, from_s=3)
    assert score.worst_m < 0.02
    assert len(score.times_s) > 280
    assert (np.diff([each.stamp_ns for each in run.estimates]) > 0).all()


def test_a_hover_leaves_the_calibration_alone():
    flight = Flight([(0, 0, 1, 0), (1, 1, 1.5, 1), (0, 2, 1, -1), *[(0, 0, 1, 0)] * 28], 45.0)
    imu = imu_inputs(flight, rate_hz=50.0, noise_densities=(3e-3, 0.05))
    feed = Feed(imu + fix_inputs("camera", flight, sigmas=SIGMAS / 5), CAMERA)
    run = flown(feed.misstated("camera", turn("y", 6)).ahead("imu", 0.05))
    late = [status for time_s, status in run.statuses if time_s > 20]
    turns_deg = [status.details["camera turn from the IMU (deg)"] for status in late]
    assert np.ptp(turns_deg) < 0.3
    assert turns_deg[-1] == pytest.approx(6, abs=1)
    assert len({each.cause for s in late for each in s.findings if each.kind == "clock_apart"}) == 1


def test_a_hover_from_the_start_invents_nothing():
    flight = Flight([(0, 0, 1, 0)] * 2, 30.0)
    imu = imu_inputs(flight, rate_hz=50.0, noise_densities=(8e-3, 0.1))
    run = flown(Feed(imu + fix_inputs("camera", flight, sigmas=SIGMAS / 10), CAMERA))
    assert not any(status.findings or status.imu_distrusted for _, status in run.statuses)
    assert max(s.details.get("camera turn from the IMU (deg)", 0) for _, s in run.statuses) < 0.1


@pytest.mark.parametrize("camera_from_s", [0.0, 1.0])
def test_outside_poses_in_a_frame_of_their_own_never_set_the_map(camera_from_s):
    """Even two that agree with each other, one of them under a camera's name."""
    strangers = outside("/camera/odom") + outside("/vio/pose")
    run = fly(
        without(IMU, 4), without(without(FIXES, 4), 0, camera_from_s), strangers, roles=CAMERA
    )
    score = Score(run.estimates)
    assert score.worst_m < 0.02
    assert score.times_s[0] < camera_from_s + 0.3
    findings = run.fuser.status().findings
    assert {(each.kind, each.topic) for each in findings} == {
        ("foreign_frame", "/camera/odom"),
        ("foreign_frame", "/vio/pose"),
    }
    assert "-40° about z" in findings[0].cause


def test_a_localizer_that_starts_in_flight_takes_over_within_a_second():
    fuser, stranger = Fuser(), outside("/vio/pose")
    assert fly(without(IMU, 2), without(stranger, 2), fuser=fuser, roles={}).estimates
    rest = (without(without(each, 4), 0, 2) for each in (IMU, FIXES, stranger))
    run = fly(*rest, fuser=fuser, roles=CAMERA)
    assert Score(run.estimates, from_s=2.11).worst_m < 0.02
    assert Score(run.estimates, from_s=2.11).times_s[0] < 3.11
    assert fuser.resets == 1


def test_an_outside_pose_carries_on_alone_once_it_has_agreed_or_been_vouched_for():
    mocap = outside("/mocap", np.eye(4))
    run = fly(without(IMU, 4), without(FIXES, 0.5), mocap, roles=CAMERA)
    assert (run.states, run.findings) == (["starting", "tracking"], {})
    run = fly(mocap, roles=CAMERA)
    assert (run.estimates, list(run.findings)) == ([], ["unverified"])
    vouched = Fuser(FuserParameters(preferred_sources=("mocap",)))
    assert len(fly(mocap, roles=CAMERA, fuser=vouched).estimates) == len(mocap) - 2


def test_of_two_localizers_the_one_that_agrees_with_the_imu_carries_on():
    lidar = without(fix_inputs("cloud", sigmas=SIGMAS / 2, phase_s=0.03), 8)
    feed = Feed(CLEAN.inputs + lidar, {**CAMERA, "cloud": Role("/points", True, np.eye(4))})
    run = flown(feed.misstated("camera", turn("x", 90)))
    score = Score(run.estimates)
    assert (score.worst_m < 0.04, worst_deg(score) < 1, score.times_s[0] < 2) == (True, True, True)
    assert [(each.kind, each.topic) for each in run.findings.values()] == [
        ("mount_turned", "/image")
    ]


def test_two_localizers_that_agree_outvote_the_imu():
    lidar = without(fix_inputs("cloud", sigmas=SIGMAS / 2, phase_s=0.03), 8)
    feed = Feed(CLEAN.inputs + lidar, {**CAMERA, "cloud": Role("/points", True, np.eye(4))})
    run = flown(feed.read_as(turn("y", 90)))
    assert worst_deg(Score(run.estimates)) < 1
    assert run.states[-1] == "tracking"
    assert "imu: the IMU is turned -90° about y" in run.findings["mount_turned"].cause


def test_a_body_that_both_put_on_its_back_gives_no_pose():
    flip = se3.rigid(turn("x", 180))
    imu = [(at, n, replace(s, T_body_imu=flip)) for at, n, s in without(IMU, 2)]
    fixes = [(at, n, replace(f, T_map_body=f.T_map_body @ flip)) for at, n, f in without(FIXES, 2)]
    run = fly(imu, fixes, roles=CAMERA)
    assert (run.estimates, list(run.findings)) == ([], ["upside_down"])


def test_a_gyroscope_that_sticks_in_flight_is_left_out_and_returns_when_it_agrees():
    def stuck(sample):
        broken = 3 < seconds(sample.stamp_ns) < 6
        return replace(sample, angular_velocity_rad_s=np.full(3, 0.4)) if broken else sample

    flight = Flight([(i % 2, i % 3, 1 + i % 2 / 2, i % 4 / 2) for i in range(16)], 22.0)
    imu = [(at, n, stuck(s)) for at, n, s in imu_inputs(flight, rate_hz=50.0)]
    run = fly(imu, fix_inputs("camera", flight, sigmas=SIGMAS / 5), roles=CAMERA)
    during = next(status for time_s, status in run.statuses if time_s > 6)
    assert during.imu_distrusted
    assert not run.fuser.status().imu_distrusted
    assert not run.findings
    assert worst_deg(Score(run.estimates, flight, from_s=4.5)) < 2


def test_fixes_that_can_test_nothing_do_not_keep_the_imu_waiting():
    """One whole fix, and then a landing pad's."""
    no_yaw = without(fix_inputs("camera", stated=[*SIGMAS[:5], 100.0]), 4)
    run = fly(without(IMU, 4), FIXES[:1], no_yaw[1:], roles=CAMERA)
    assert run.fuser.status().imu_poses > 150


def test_with_no_fixes_the_imus_log_stays_short():
    intake = Intake(FuserParameters())
    for _, _, sample in imu_inputs(Flight([(0, 0, 1, 0)] * 2, 60.0), rate_hz=20.0):
        intake.add_imu(sample)
    assert 200 <= len(intake.monitor.log.stamps_ns) < 230


def test_with_no_imu_two_localizers_that_differ_give_no_pose_whichever_came_first():
    lidar = without(fix_inputs("cloud", sigmas=SIGMAS / 2, phase_s=0.03), 3)
    feed = Feed(without(FIXES, 3) + lidar, {**CAMERA, "cloud": Role("/points", True, np.eye(4))})
    run = flown(feed.misstated("camera", turn("x", 90)))
    assert "90° about" in run.findings["mounts_differ"].cause
    assert run.estimates == []


def test_half_an_imu_is_named():
    for gyro, accel in ((0 * SAME, SAME), (SAME, 0 * SAME)):
        run = flown(CLEAN.until(3).read_as(gyro, accel))
        assert list(run.findings) == ["half_imu"]
        assert worst_deg(Score(run.estimates)) < 2


def test_with_no_imu_the_first_fix_after_a_dropout_is_no_bad_stamp():
    fixes = without(FIXES, 2, 4.5)
    assert "bad_stamp" not in fly(fixes, roles={}).fuser.status().counts["camera"]


def test_with_no_imu_smooth_fixes_that_state_a_shared_error_come_out_no_worse():
    """As a lidar's do, whose covariance is mostly the map's."""
    stated = np.repeat([0.08, SIGMAS[3] / 5], 3)
    fixes = without(fix_inputs(sigmas=np.repeat([0.002, stated[3]], 3), stated=stated), 8)
    assert Score(fly(fixes).estimates).rmse_m < 0.02
