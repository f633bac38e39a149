"""The accuracy of the whole product on real recordings: default parameters, no initial pose.

A bound on an error is about a sixth over the worst run of the ensemble benchmark, or tighter.
"""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.bench_ensemble import count_misleading
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.results import Result
from robust_pose_ros.tools.evaluation.score import Method, compare

from support.command import printed_json, robust_pose

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def replayed(data, case_map, tmp_path_factory):
    """Gives the result folder and the scores of a case, replayed once for each set of flags."""
    done = {}

    def replay(case, *flags):
        if (case, flags) not in done:
            folder = tmp_path_factory.mktemp(case)
            maps = ["--map", case_map(case)] if (data / case / "survey").exists() else []
            robust_pose("replay", data / case / "flight", *maps, *flags, "-o", folder)
            done[case, flags] = (
                folder,
                printed_json("evaluate", folder, "--truth", data / case / "truth.tum"),
            )
        return done[case, flags]

    return replay


@pytest.mark.parametrize(
    ("case", "rmse_m"), [("euroc_v1_01", 0.009), ("kitchen", 0.012), ("fountain", 0.0024)]
)
def test_the_camera_fixes_every_frame_with_an_honest_covariance(replayed, case, rmse_m):
    camera = replayed(case)[1]["camera"]
    assert (camera["availability"], camera["wrong"]) == (1, 0)
    assert camera["position_m"]["rmse"] <= rmse_m
    assert camera["covariance"]["inside_99"] >= 0.9
    assert camera["covariance"]["median_sigma_m"] < 3 * camera["position_m"]["rmse"]


def test_camera_and_imu_together(replayed):
    fused = replayed("euroc_v1_01")[1]["fused"]
    assert fused["position_m"]["rmse"] <= 0.009
    assert fused["availability"] > 0.95


def test_lidar_finds_itself_within_three_scans_and_then_fixes_each(replayed):
    folder, scores = replayed("kitti")
    outcomes = [
        json.loads(line)["outcome"] for line in (folder / "frames.jsonl").read_text().splitlines()
    ]
    assert outcomes[2:] == ["fix"] * 54
    assert scores["cloud"]["position_m"]["rmse"] <= 0.053
    assert scores["fused"]["position_m"]["rmse"] <= 0.053


def test_a_flat_floor_gives_hardly_a_misleading_fix(replayed, data):
    """With its tilt not probed, some 65 of them mislead."""
    folder, _ = replayed("floor")
    fixes, truth = Result(folder).trajectory("camera"), open_poses(data / "floor/truth.tum")
    found = compare(fixes, truth, Method())
    assert np.sum(np.linalg.norm(found.errors[:, :3], axis=1) < 0.3) >= 330
    assert count_misleading(found.errors, found.estimate.covariances) <= 8


def test_farmland_from_the_air(replayed):
    camera = replayed("fields")[1]["camera"]
    assert camera["availability"] >= 36 / 39
    assert camera["position_m"]["rmse"] <= 0.14


def test_depth_alone(replayed):
    scores = replayed("kitchen", "--without", "camera")[1]
    assert list(scores) == ["cloud", "fused"]
    assert scores["cloud"]["availability"] >= 0.95
    assert scores["cloud"]["position_m"]["rmse"] <= 0.012


@pytest.mark.parametrize(
    ("case", "rmse_m"),
    [
        ("imu_euroc_v1_02", 0.051),
        ("imu_euroc_mh_05", 0.054),
        ("imu_tumvi_room1", 0.048),
    ],
)
def test_a_real_imu_with_simulated_late_and_wild_poses(replayed, case, rmse_m):
    scores = replayed(case, "--smooth")[1]
    fused, smoothed = scores["fused"], scores["smoothed"]
    assert fused["availability"] > 0.98
    assert fused["position_m"]["rmse"] <= rmse_m
    assert 3 <= fused["covariance"]["mean_nees"] <= 12
    assert smoothed["position_m"]["rmse"] <= 0.6 * fused["position_m"]["rmse"]


@pytest.mark.parametrize("case", ["euroc_v1_01", "kitti"])
def test_a_second_replay_in_another_process_writes_the_same_bytes(
    replayed, data, case_map, case, tmp_path
):
    arguments = ["replay", data / case / "flight", "--map", case_map(case), "-o", tmp_path]
    subprocess.run([sys.executable, "-m", "robust_pose_ros.cli", *arguments], check=True)
    folder = replayed(case)[0]
    names = [path.name for pattern in ("*.tum", "*.cov", "*.json") for path in folder.glob(pattern)]
    assert len(names) == 5
    for name in names:
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()


def test_one_core_and_all_give_the_same_bytes(tmp_path, data):
    survey, written = data / "kitchen/survey", []
    for cores in (sorted(os.sched_getaffinity(0))[:1], os.sched_getaffinity(0)):
        command = [
            "taskset",
            "-c",
            ",".join(map(str, cores)),
            sys.executable,
            "-m",
            "robust_pose_ros.cli",
        ]
        for arguments in (
            ("map", "build", survey, "--poses", f"{survey}.tum", "-o", "a.map"),
            ("replay", data / "kitchen/flight", "--map", "a.map", "-o", "out"),
        ):
            subprocess.run([*command, *arguments], cwd=tmp_path, check=True, capture_output=True)
        written.append([(tmp_path / name).read_bytes() for name in ("a.map", "out/fused.tum")])
    assert written[0] == written[1]
