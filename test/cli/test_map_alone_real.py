"""`map build` with no poses, on real recordings. Errors are after a rigid alignment."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.surveys import Aligned
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.results import Result

from support.bags import read_bag, write_bag
from support.command import refusal, robust_pose
from support.recorded import write_tum
from support.surveying import Surveyed, drifted

pytestmark = pytest.mark.slow


def surveyed(tmp_path, bag, *flags):
    made = Surveyed(tmp_path, bag, *flags)
    truth = open_poses(bag.parent / ("truth.tum" if bag.name == "flight" else "survey.tum"))
    assert made.placed_share >= 0.95
    assert np.abs(made.path.positions[0]).max() < 1e-3
    return made, Aligned(made.path, truth)


def test_one_camera_and_an_imu_give_a_map_that_is_metric_and_level(tmp_path, data):
    made, aligned = surveyed(tmp_path, data / "hall/flight")
    assert aligned.rmse_m < 0.08
    assert aligned.tilt_deg < 1.0
    assert "gravity" in made.said("up")
    assert made.warnings == []


def test_a_survey_may_start_in_mid_air(tmp_path, data):
    _, aligned = surveyed(tmp_path, data / "euroc_v1_01/flight")
    assert aligned.rmse_m < 0.02
    assert aligned.tilt_deg < 1.0


def test_colour_and_depth_with_a_rough_calibration(tmp_path, data):
    made, aligned = surveyed(tmp_path, data / "kitchen/flight")
    assert aligned.rmse_m < 0.025
    assert "floors and walls" in made.said("up")


def test_a_lidar_alone(tmp_path, data):
    made, aligned = surveyed(tmp_path, data / "kitti/flight")
    assert aligned.rmse_m < 0.225  # KISS-ICP's is 0.21, most of it the truth's own.
    assert aligned.tilt_deg < 2.0
    assert made.said("left_out") == made.said("walk_again") == "nothing"


def test_scans_too_far_apart_for_odometry_are_placed_by_search(tmp_path, data):
    bag, thinned = data / "kitti/survey", tmp_path / "thinned"
    arrivals = read_bag(bag)
    scans = [each for each in arrivals if each[0] == "/lidar/points"][::2]
    write_bag(thinned, [each for each in arrivals if each[0] == "/tf_static"] + scans)
    made = Surveyed(tmp_path, thinned)
    assert made.placed_share == 1
    true = open_poses(data / "kitti/survey.tum").at(made.path.stamps_ns)
    steps_m = [
        np.linalg.norm(np.diff(T[:, :3, 3], axis=0), axis=1) for T in (made.path.poses, true)
    ]
    assert steps_m[0] == pytest.approx(steps_m[1], rel=0.05)  # The truth's are 2 % short.


@pytest.mark.parametrize(
    ("case", "most_rmse_m", "least_fixes"), [("euroc_v1_01", 0.02, 90), ("desk", 0.015, 165)]
)
def test_another_flight_finds_itself_in_the_map(tmp_path, data, case, most_rmse_m, least_fixes):
    made, aligned = surveyed(tmp_path, data / case / "survey")
    assert aligned.rmse_m < most_rmse_m
    robust_pose("replay", data / case / "flight", "--map", made.map, "-o", tmp_path / "out")
    fixes = Result(tmp_path / "out").trajectory("camera")
    errors_m = aligned.errors_m(fixes, open_poses(data / case / "truth.tum"))
    assert len(fixes) >= least_fixes
    assert np.sqrt(np.mean(errors_m**2)) < 0.04


def test_one_camera_alone_is_told_what_to_add(tmp_path, data):
    message = refusal("map", "build", data / "fountain/survey", "-o", tmp_path / "map")
    assert all(each in message for each in ("IMU", "depth", "second camera", "--marker-size"))
    assert list(tmp_path.iterdir()) == []


def test_poses_that_drift_are_refined_and_exact_ones_are_kept(tmp_path, data):
    bag, truth = data / "hall/flight", open_poses(data / "hall/truth.tum")
    exact = Surveyed(tmp_path, bag, "--poses", data / "hall/truth.tum", "--refine")
    assert exact.said("given_poses").startswith("kept")
    assert np.allclose(exact.path.poses, truth.at(exact.path.stamps_ns), atol=1e-5)

    rough = replace(truth, poses=drifted(truth.poses, 0.2, 0.04))
    file = write_tum(tmp_path / "rough", rough.stamps_ns, rough.poses)
    made = Surveyed(tmp_path, bag, "--poses", file, "--refine", name="refined")
    assert Aligned(made.path, truth).rmse_m < min(0.1, Aligned(rough, truth).rmse_m / 2)


@pytest.mark.parametrize(("case", "most_rmse_m"), [("hall", 0.15), ("kitchen", 0.02)])
def test_a_flight_extends_its_map_in_that_maps_frame(tmp_path, data, case_map, case, most_rmse_m):
    made = Surveyed(tmp_path, data / case / "flight", "--extend", case_map(case))
    truth = open_poses(data / case / "truth.tum").at(made.path.stamps_ns)
    errors_m = np.linalg.norm(made.path.positions - truth[:, :3, 3], axis=1)
    assert np.sqrt(np.mean(errors_m**2)) < most_rmse_m
    robust_pose("replay", made.bag, "--map", made.map, "--without", "cloud", "-o", tmp_path / "out")
    assert len(Result(tmp_path / "out").trajectory("camera")) > 0.97 * len(made.path)
