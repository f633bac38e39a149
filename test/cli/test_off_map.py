"""`replay` of flights that leave their map, with default parameters and no alignment."""

import json
from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.results import Result
from robust_pose_ros.mapping.cloud import build_cloud
from robust_pose_ros.maps.file import Map, save_map

from support.bags import read_bag, write_bag
from support.clouds import real_scans, rms
from support.command import printed_json, robust_pose
from support.off_map import TURNING
from support.recorded import START_NS, assert_cruising, cruise, cruising
from support.sensor_messages import odometry

pytestmark = pytest.mark.slow


def replayed(folder, flight, map_path, *flags):
    robust_pose("replay", flight, "--map", map_path, *flags, "-o", folder)
    return Result(folder), json.loads((folder / "summary.json").read_text())


def errors_of(trajectory, truth, from_ns=0):
    """In metres, and as χ², of the positions from that stamp on."""
    errors = (truth.at(trajectory.stamps_ns) - trajectory.poses)[:, :3, 3]
    kept = (trajectory.stamps_ns > from_ns) & np.isfinite(errors[:, 0])
    weighted = np.linalg.solve(trajectory.covariances[kept, :3, :3], errors[kept, :, None])
    return np.linalg.norm(errors[kept], axis=1), np.sum(errors[kept] * weighted[..., 0], axis=1)


def frames_without_a_pose(result, source):
    stamps_ns = np.array([each.stamp_ns for each in result.frames() if each.source == source])
    apart_ns = np.abs(stamps_ns[:, None] - result.trajectory("fused").stamps_ns).min(axis=1)
    return np.flatnonzero(apart_ns > 6_000_000).tolist()


def test_outside_odometry_is_motion_and_never_a_fix(tmp_path):
    T_odom_map = se3.rigid(se3.rotation_from_rpy(0, 0, 2.0), (30, -4, 1))
    arrivals = [each for each in cruise() if each[0] == "/vio/pose" and each[1] < START_NS + 10**9]
    for stamp_ns in range(START_NS + 1000, START_NS + 3 * 10**9, 50_000_000):
        restarted = np.eye(4) if stamp_ns > START_NS + 2 * 10**9 else T_odom_map
        arrivals.append(
            ("/odom", stamp_ns, odometry(restarted @ cruising(stamp_ns), stamp_ns, "odom"))
        )
    bag = write_bag(tmp_path / "bag", sorted(arrivals, key=lambda each: each[1]))
    ran = robust_pose(
        "replay", bag, "--pose", "/odom", "--pose", "/vio/pose", "-o", tmp_path / "out"
    )

    assert assert_cruising(tmp_path / "out/fused.tum", 55).stamps_ns[-1] > START_NS + 2.9e9
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (list(summary["sources"]), summary["odometry"]) == (["/vio/pose"], {"/odom": "/odom"})
    assert (summary["fuser"]["state"], summary["warnings"]) == ("odometry", [])
    assert "/odom: 59 poses of odometry; jumps left out: 1" in ran.out


@pytest.mark.xdist_group("turning")
def test_a_simulated_stereo_pair_is_found_with_no_flag_and_carries_the_pose(
    tmp_path, turning_mission
):
    inputs = turning_mission / "flight", turning_mission / "wall.map"
    result, summary = replayed(tmp_path / "with", *inputs)
    assert summary["sources"]["camera"]["fixes"] < 55
    assert frames_without_a_pose(result, "camera") == [0, 1]
    fused = result.trajectory("fused")
    true = [TURNING.pose(each) for each in fused.stamps_ns]
    assert np.abs(fused.poses - true).max() < 0.03

    result, summary = replayed(tmp_path / "without", *inputs, "--without", "odometry")
    assert len(frames_without_a_pose(result, "camera")) > 15
    assert not summary["odometry"]
    assert not (result.folder / "odom.txt").exists()


def test_on_a_wrong_map_there_is_odom_and_no_pose_in_the_map(tmp_path, data, case_map):
    scans = read_bag(data / "kitti/flight")[:13]
    result, summary = replayed(
        tmp_path / "out", write_bag(tmp_path / "bag", scans), case_map("kitchen")
    )
    assert summary["poses"] == {"cloud": 0, "fused": 0}
    local = read_trajectory(result.folder / "odom.txt")
    true = open_poses(data / "kitti/truth.tum").at(local.stamps_ns)
    ours_m, true_m = (np.linalg.norm(T[-1, :3, 3] - T[0, :3, 3]) for T in (local.poses, true))
    assert ours_m == pytest.approx(true_m, rel=0.1)


def test_hall_by_camera_and_imu_after_the_map_ends(tmp_path, data, case_map):
    result, summary = replayed(tmp_path, data / "hall/flight", case_map("hall"))
    assert summary["sources"]["camera"]["fixes"] < 140
    assert (summary["fuser"]["state"], summary["warnings"]) == ("odometry", [])
    assert max(frames_without_a_pose(result, "camera")) < 5
    last_fix_ns = result.trajectory("camera").stamps_ns[-1]
    metres, chi2 = errors_of(
        result.trajectory("fused"), open_poses(data / "hall/truth.tum"), last_fix_ns
    )
    assert rms(metres) <= 0.11  # The ensemble's worst run is 0.096.
    assert metres.max() <= 0.3
    assert np.mean(chi2 < 11.34) >= 0.95


def test_hall_on_drifting_odometry_with_no_imu(tmp_path, data, case_map):
    """The odometry is simulated from the truth: 1 % too long, and turning by 1 mrad/s."""
    truth = read_trajectory(data / "hall/truth.tum")
    stamps_ns, poses, position, drifting = truth.stamps_ns[::3], truth.poses[::3], np.zeros(3), []
    for stamp_ns, T, move in zip(
        stamps_ns[1:], poses[1:], np.diff(poses[:, :3, 3], axis=0), strict=True
    ):
        R = se3.rotation_from_rpy(0, 0, -1.2 + 1e-12 * (stamp_ns - stamps_ns[0]))
        position = position + 1.01 * R @ move
        drifting.append(se3.rigid(R @ T[:3, :3], position))
    arrivals = read_bag(data / "hall/flight")
    arrivals += [
        ("/vio", int(ns), odometry(T, int(ns), "odom"))
        for ns, T in zip(stamps_ns[1:], drifting, strict=True)
    ]
    bag = write_bag(tmp_path / "bag", sorted(arrivals, key=lambda each: each[1]))
    result, _ = replayed(
        tmp_path / "out", bag, case_map("hall"), "--pose", "/vio", "--without", "imu"
    )

    fixes, truth = result.trajectory("camera"), open_poses(data / "hall/truth.tum")
    first = np.abs(stamps_ns[1:] - fixes.stamps_ns[-1]).argmin()
    laid = fixes.poses[-1] @ se3.inverse(drifting[first]) @ np.array(drifting[first:])
    theirs = np.linalg.norm((laid - poses[1:][first:])[:, :3, 3], axis=1)
    metres, chi2 = errors_of(result.trajectory("fused"), truth, fixes.stamps_ns[-1])
    assert rms(metres) <= rms(theirs)
    assert np.mean(chi2 < 11.34) >= 0.9


def test_kitti_on_a_map_of_two_scans_cut_to_20_m(tmp_path, data):
    scans = [
        (replace(each, points=each.points[np.linalg.norm(each.points, axis=1) < 20]), T)
        for each, T in real_scans(data, "kitti", "survey")[:2]
    ]
    save_map(Map(None, build_cloud(scans).map), tmp_path / "map")
    result, _ = replayed(tmp_path / "out", data / "kitti/flight", tmp_path / "map")
    assert frames_without_a_pose(result, "cloud") == [0, 1]
    metres, _ = errors_of(result.trajectory("fused"), open_poses(data / "kitti/truth.tum"))
    assert metres.max() <= 0.76  # KISS-ICP's, from the true pose.


def test_desk_by_camera_by_depth_and_by_both(tmp_path, data, case_map):
    def flown(*flags):
        folder = tmp_path / "".join(("out", *flags))
        result, _ = replayed(folder, data / "desk/flight", case_map("desk"), *flags)
        return result, printed_json("evaluate", folder, "--truth", data / "desk/truth.tum")

    result, camera = flown("--without", "depth")
    assert max(frames_without_a_pose(result, "camera")) < 4
    assert camera["fused"]["position_m"]["rmse"] < 0.025

    result, depth = flown("--without", "camera")
    assert len(result.trajectory("cloud")) >= 0.8 * 180
    assert depth["cloud"]["position_m"]["rmse"] < 0.03
    assert depth["cloud"]["position_m"]["max"] < 0.1

    best_m = min(each["fused"]["position_m"]["rmse"] for each in (camera, depth))
    assert flown()[1]["fused"]["position_m"]["rmse"] <= 1.1 * best_m
