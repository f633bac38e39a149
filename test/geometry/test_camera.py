import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros import estimate_motion, estimate_pose
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry.camera import Camera

K = np.array([[458.0, 0, 367], [0, 457, 248], [0, 0, 1]])
MODELS = [
    ("plumb_bob", [0.0] * 5),
    ("plumb_bob", [-0.28, 0.074, 2e-3, -1e-3, 0.0]),
    ("rational_polynomial", [0.6, -2.7, 7e-4, -3e-4, 1.6, 0.48, -2.5, 1.5]),
    ("equidistant", [-0.014, 0.021, -0.013, 0.0025]),
    ("fisheye", [0.0] * 4),
]


@pytest.mark.parametrize(("model", "distortion"), MODELS)
def test_projection_agrees_with_opencv_and_bearings_undo_it(model, distortion):
    points = np.random.default_rng(0).uniform([-1, -0.7, 1.2], [1, 0.7, 5], (200, 3))
    peer = cv2.fisheye.projectPoints if model in ("equidistant", "fisheye") else cv2.projectPoints
    expected = peer(points[:, None], np.zeros(3), np.zeros(3), K, np.array(distortion))[0]
    camera = Camera(K, distortion, model)
    assert_allclose(camera.project(points), expected.reshape(-1, 2), atol=1e-6)
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    assert_allclose(camera.bearings(expected), rays, atol=1e-8)


def test_a_fisheye_sees_behind_its_own_plane():
    camera = Camera(K, [0.003, 0.0007, -0.002, 0.0002], "equidistant")
    ray = [[np.sin(1.7), 0, np.cos(1.7)]]
    assert_allclose(camera.bearings(camera.project(ray)), ray, atol=1e-8)


def test_points_behind_or_past_the_fold_have_no_pixel():
    assert np.isnan(Camera(K, [-0.3, 0, 0, 0]).project([[0, 0, -1], [1.8, 0, 1]])).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.zeros(9),), "not calibrated"),
        ((K.T,), "transposed"),
        ((K, [0.1], "omni"), "unknown distortion model 'omni'"),
        ((K, [0.1] * 5, "fisheye"), "up to 4"),
    ],
)
def test_a_bad_calibration_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Camera(*arguments)


def test_the_estimators_refuse_a_bare_matrix_in_a_cameras_place():
    pixels = np.zeros((9, 2))
    with pytest.raises(InputError, match="camera must be a Camera"):
        estimate_pose(np.ones((9, 3)), pixels, K)
    with pytest.raises(InputError, match="camera_b must be a Camera"):
        estimate_motion(pixels, pixels, Camera(K), camera_b=K)
