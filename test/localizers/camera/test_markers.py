from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.camera_cases import lone_results, position_errors
from robust_pose_ros.core.compiled import compiled_signatures
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Fix, ImageSample, Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.maps.layout import Layout, Marker, parse_layout
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera

from support.markers import scene_of
from support.pictures import DOWNWARD, SIZE, error_m, film, pose, prior_at

VISP_TAGS = Path("/usr/share/visp-images-data/ViSP-images/AprilTag")
OVER_THE_MAT = [pose(0.1, -0.1, 1.3, 0.4, 0.2, -0.1), pose(-0.3, 0.2, 1.0, 2.5, -0.1, 0.3)]


def mat(rows=3, columns=3, dictionary="DICT_APRILTAG_36h11", position=(0, 0, 0)):
    grid = {"first_id": 0, "rows": rows, "columns": columns, "size": 0.2, "gap": 0.15}
    return parse_layout({"dictionary": dictionary, "grids": [grid | {"position": list(position)}]})


def results_over(layout, poses, displaced=None, prior=None, camera=DOWNWARD):
    localizer = CameraLocalizer(None, layout)
    return [
        localizer.localize(each, prior) for each in film(scene_of(layout, displaced), poses, camera)
    ]


@pytest.mark.parametrize(
    "dictionary", ["DICT_APRILTAG_36h11", "DICT_4X4_50", "DICT_ARUCO_ORIGINAL"]
)
def test_a_mat_gives_the_pose_to_millimetres(dictionary):
    assert (
        max(map(error_m, results_over(mat(dictionary=dictionary), OVER_THE_MAT), OVER_THE_MAT))
        < 0.005
    )


def test_a_fisheye_sees_the_mat():
    fisheye = Camera(
        [200, 0, 200, 0, 200, 150, 0, 0, 1], [-0.014, 0.021, -0.013, 0.0025], "fisheye"
    )
    results = results_over(
        mat(), OVER_THE_MAT, camera=SimulatedCamera(fisheye, SIZE, DOWNWARD.T_body_camera)
    )
    assert max(map(error_m, results, OVER_THE_MAT)) < 0.01


def test_a_mat_at_utm_coordinates_gives_the_same_pose():
    offset, (sample,) = (
        (465_123.0, 5_249_876.0, 410.0),
        film(scene_of(mat()), OVER_THE_MAT[:1], DOWNWARD),
    )
    near, far = (
        CameraLocalizer(None, each).localize(sample) for each in (mat(), mat(position=offset))
    )
    assert_allclose(far.T_map_body, se3.rigid(None, offset) @ near.T_map_body, atol=1e-4, rtol=0)


@pytest.mark.parametrize("shift_m", [0.012, 0.07])
def test_a_misplaced_marker_is_outvoted_and_named(shift_m):
    results = results_over(mat(), OVER_THE_MAT, {4: (shift_m, 0, 0)})
    assert max(map(error_m, results, OVER_THE_MAT)) < 0.005
    assert [each.details["misplaced_markers"] for each in results] == ["4", "4"]


def test_a_marker_known_to_be_misplaced_is_not_believed_alone():
    alone = pose(-0.02, 0, 0.5, 0, 0.1)
    assert error_m(results_over(mat(), [alone])[0], alone) < 0.01
    assert (
        results_over(mat(), [*OVER_THE_MAT * 2, alone], {4: (0.07, 0, 0)})[-1].reason
        is Reason.POOR_FIT
    )


@pytest.mark.parametrize("shift_m", [(0.08, 0, 0), (0, 0.06, 0)])
def test_two_markers_that_disagree_give_no_fix(shift_m):
    results = results_over(mat(1, 2), OVER_THE_MAT, {1: shift_m})
    assert [each.reason for each in results] == [Reason.POOR_FIT] * 2


def test_the_prior_or_gravity_settles_a_small_markers_flip():
    layout, T = mat(1, 1), pose(1.2, 0, 2.6, 0.0, 0.0, 0.43)
    assert results_over(layout, [T])[0].reason is Reason.AMBIGUOUS
    variances = [UNKNOWN_VARIANCE] * 3 + [4e-4, 4e-4, UNKNOWN_VARIANCE]
    gravity = replace(prior_at(pose(9, 9, 9, 2.0, 0.0, 0.43)), covariance=np.diag(variances))
    for prior in (prior_at(T, 0.3, 0.05), gravity):
        assert error_m(results_over(layout, [T], prior=prior)[0], T) < 0.15
    assert results_over(layout, [T], prior=prior_at(pose(5, 5, 1)))[0].reason is Reason.AMBIGUOUS


def test_a_lone_marker_gives_an_honest_fix_or_none():
    rng, poses = np.random.default_rng(0), []
    for _ in range(40):
        T = pose(0, 0, 0, rng.uniform(-3, 3), *rng.uniform(-0.7, 0.7, 2))
        poses.append(T @ se3.rigid(None, (*rng.uniform(-0.1, 0.1, 2), rng.uniform(0.6, 3.5))))
    results = lone_results(
        CameraLocalizer(None, mat(1, 1)), film(scene_of(mat(1, 1)), poses, DOWNWARD)
    )
    errors_m, chi2 = position_errors(results, poses)
    assert len(errors_m) > 10
    assert errors_m.max() < 0.15
    assert np.mean(chi2 < 11.3) >= 0.9


def test_markers_of_another_layout_are_ignored():
    others = Layout("DICT_APRILTAG_36h11", {100: Marker(0.2, np.eye(4))})
    (sample,) = film(scene_of(mat()), OVER_THE_MAT[:1], DOWNWARD)
    assert CameraLocalizer(None, others).localize(sample).reason is Reason.TOO_LITTLE_DATA


def test_nothing_compiles_after_warming_up():
    localizer, samples = CameraLocalizer(None, mat()), film(scene_of(mat()), OVER_THE_MAT, DOWNWARD)
    localizer.warm_up()
    before = compiled_signatures()
    assert all(isinstance(localizer.localize(each), Fix) for each in samples)
    assert compiled_signatures() == before


@pytest.mark.skipif(not VISP_TAGS.exists(), reason="install Debian's visp-images-data")
def test_real_apriltags_give_visps_reference_poses():
    camera = Camera([615.17, 0, 312.19, 0, 615.17, 243.44, 0, 0, 1])
    sample = ImageSample(1, cv2.imread(str(VISP_TAGS / "AprilTag.pgm"), 0), camera, np.eye(4))
    words, errors = (VISP_TAGS / "ground_truth_pose.txt").read_text().split(), []
    half_turn = pose(0, 0, 0, np.pi)  # The AprilTag library's tags are OpenCV's upside down.
    for name, *numbers in np.reshape(words, (-1, 7)):
        position, turn = np.array(numbers, float).reshape(2, 3)
        layout = Layout("DICT_APRILTAG_36h11", {int(name.split("_")[-1]): Marker(0.053, half_turn)})
        if isinstance(fix := CameraLocalizer(None, layout).localize(sample), Fix):
            T_camera_tag = se3.rigid(se3.rotation_from_vector(turn), position)
            errors.append(np.abs(se3.pose_error(T_camera_tag, se3.inverse(fix.T_map_body))))
    assert len(errors) >= 10
    assert (np.max(errors, axis=0) < [0.005] * 3 + [0.03] * 3).all()
