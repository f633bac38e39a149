"""`replay` with no map, on simulated poses and IMU."""

import json
from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.cli.replay import parse_pose
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.composing import header, transforms
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory, with_covariances

from support.bags import write_bag
from support.command import refusal, robust_pose
from support.recorded import START_NS, assert_cruising, cruise, cruising
from support.sensor_messages import odometry, pose_with_covariance


def replay(tmp_path, arrivals, *flags, name="out"):
    bag = write_bag(tmp_path / f"{name}.bag", arrivals)
    ran = robust_pose("replay", bag, "-o", tmp_path / name, *flags)
    return tmp_path / name / "fused.tum", ran.err


def test_the_files_are_causal_and_have_a_covariance_a_row(tmp_path):
    whole, _ = replay(tmp_path, cruise(), "--smooth")
    half, _ = replay(tmp_path, cruise()[:150], name="half")
    assert whole.read_text().startswith(half.read_text())
    assert with_covariances(assert_cruising(half, 100)).covariances.shape[1:] == (6, 6)
    assert_cruising(whole.with_name("smoothed.tum"), 290)
    summary = json.loads(whole.with_name("summary.json").read_text())
    assert (summary["sources"]["/vio/pose"]["fixes"], summary["imu"], summary["warnings"]) == (
        30,
        "/imu",
        [],
    )


def test_initialpose_is_a_hint_and_never_a_fix(tmp_path):
    click = ("/initialpose", START_NS, pose_with_covariance(np.eye(4), np.eye(6), 5))
    fused, _ = replay(tmp_path, [click, *cruise()])
    assert_cruising(fused, 250)
    assert list(json.loads(fused.with_name("summary.json").read_text())["sources"]) == ["/vio/pose"]


def test_bad_stamps_are_dropped_counted_and_named(tmp_path):
    arrivals = cruise()
    for index, stamp_ns in ((50, 0), (90, START_NS), (150, START_NS + 10**13)):
        topic, log_ns, message = arrivals[index]
        arrivals.insert(index, (topic, log_ns, replace(message, header=header(stamp_ns, "imu"))))
    fused, said = replay(tmp_path, arrivals)
    assert (np.diff(assert_cruising(fused, 250).stamps_ns) > 0).all()
    assert "/imu: 3 of its messages" in said


def test_a_looping_bag_localizes_again(tmp_path):
    again = [(topic, log_ns + 40 * 10**9, message) for topic, log_ns, message in cruise()]
    first = [
        each for each in cruise(40) if each[1] >= START_NS + 37 * 10**9 or each[0] == "/tf_static"
    ]
    fused, said = replay(tmp_path, first + again)
    assert (np.diff(assert_cruising(fused, 500).stamps_ns) < 0).sum() == 1
    assert "was reset" in said


def test_stamps_far_from_the_recorders_clock_are_used_and_that_is_said(tmp_path):
    fused, said = replay(
        tmp_path, [(topic, log_ns + 3600 * 10**9, m) for topic, log_ns, m in cruise()]
    )
    assert_cruising(fused, 250)
    assert "3600.000 s from the recorder's clock" in said


def test_an_imu_in_g_is_named_and_the_remedy_works(tmp_path):
    assert "acceleration_scale" in replay(tmp_path, cruise(gravity=1.0))[1]
    (tmp_path / "g.yaml").write_text("fuser: {acceleration_scale: 9.80665}", "utf-16")
    fused, said = replay(
        tmp_path, cruise(gravity=1.0), "--config", tmp_path / "g.yaml", name="scaled"
    )
    assert_cruising(fused, 250)
    assert "warning" not in said


def test_poses_in_a_frame_of_another_name_define_the_map(tmp_path):
    fused, said = replay(tmp_path, cruise(frame="world"))
    assert_cruising(fused, 250)
    assert "'world', which is taken as the map's" in said


def test_odometry_of_a_sensor_in_its_own_frame_becomes_the_body_in_the_map(tmp_path):
    T_map_start, T_body_eye = (
        se3.rigid(se3.rotation_from_rpy(0.2, 0, x), (x, 1, 0)) for x in (1, 2)
    )
    arrivals = [
        ("/tf_static", START_NS, transforms(0, "map", {"start": T_map_start})),
        ("/tf_static", START_NS, transforms(0, "base_link", {"eye": T_body_eye})),
    ]
    for stamp_ns in range(START_NS, START_NS + 2 * 10**9, 10**8):
        T = se3.inverse(T_map_start) @ cruising(stamp_ns) @ T_body_eye
        arrivals.append(("/odometry", stamp_ns, odometry(T, stamp_ns, "start", "eye")))
    assert_cruising(replay(tmp_path, arrivals, "--pose", "/odometry")[0], 15)


def test_a_flight_that_never_localizes_still_writes_its_files(tmp_path):
    fused, _ = replay(tmp_path, cruise()[:8])
    assert (len(read_trajectory(fused)), fused.with_suffix(".cov").read_text()) == (0, "")
    robust_pose("report", fused.parent)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--imu", "/imu_raw"], "unknown topic '/imu_raw'; did you mean '/imu'?"),
        (["--imu", "/vio/pose"], "--imu cannot take /vio/pose"),
        (["--pose", "/imu"], "--pose cannot take /imu"),
        (["--map-frame", "site"], "no static transform to 'site'"),
        (["--map", "absent.map"], "absent.map: no such file"),
        (["--config", "absent.yaml"], "absent.yaml: no such file"),
        (["--initial-pose", "1,2"], "--initial-pose takes"),
    ],
)
def test_bad_options_are_named(tmp_path, flags, cause):
    assert cause in refusal(
        "replay", write_bag(tmp_path / "bag", cruise(1)), "-o", tmp_path / "out", *flags
    )


def test_a_users_file_is_not_overwritten(tmp_path):
    (tmp_path / "fused.tum").write_text("mine")
    assert "fused.tum: was not written by" in refusal(
        "replay", write_bag(tmp_path / "bag", cruise(1)), "-o", tmp_path
    )
    assert (tmp_path / "fused.tum").read_text() == "mine"


@pytest.mark.parametrize(
    "text",
    ["-1.5,2,3,90", "-1.5 2 3 0 0 90", "[-1.5, 2, 3, 0, 0, 0.7071, 0.7071]", "-1,5; 2; 3; 90"],
)
def test_each_form_of_initial_pose(text):
    expected = se3.rigid(se3.rotation_from_rpy(0, 0, np.pi / 2), (-1.5, 2, 3))
    np.testing.assert_allclose(parse_pose(text).T_map_body, expected, atol=1e-9)
