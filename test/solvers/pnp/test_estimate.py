import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from benchmarks.pnp_scenes import K, real_matches, simulated_matches
from robust_pose_ros import Camera, InputError, estimate_pose
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.losses import LOSSES

CAMERA = Camera(K)


def scene(seed=0, count=200, outlier_ratio=0.4, planar=False):
    return simulated_matches(np.random.default_rng(seed), count, outlier_ratio, planar)


def error_of(pose, T_world_camera):
    return se3.pose_error(T_world_camera, se3.inverse(pose.T_camera_world))


@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.5, 0.9]), st.booleans())
def test_it_finds_the_pose_and_exactly_the_matches_that_fit_it(seed, outlier_ratio, planar):
    points, pixels, T, outliers = scene(seed, 400, outlier_ratio, planar)
    pose = estimate_pose(points, pixels, CAMERA)
    assert np.linalg.norm(error_of(pose, T)[:3]) < 0.1
    landed = CAMERA.project(se3.transform_points(pose.T_camera_world, points))
    assert (pose.inliers == (np.linalg.norm(landed - pixels, axis=1) <= 4)).all()
    assert pose.inliers[outliers:].mean() > 0.9


@pytest.mark.parametrize("choice", [{"loss": each} for each in LOSSES] + [{"consensus": "lmeds"}])
def test_the_covariance_is_honest(choice):
    nees = []
    for seed in range(60):
        points, pixels, T, _ = scene(seed)
        pose = estimate_pose(points, pixels, CAMERA, **choice)
        nees.append(error_of(pose, T) @ np.linalg.solve(pose.covariance, error_of(pose, T)))
    assert 3 < np.mean(nees) < 12


def test_real_matches_give_the_published_pose(data):
    points, pixels, real_K, T_world_camera = real_matches(data)
    pose = estimate_pose(points, pixels, Camera(real_K))
    error, depth = error_of(pose, T_world_camera), np.linalg.norm(pose.T_camera_world[:3, 3])
    assert np.linalg.norm(error[:3]) < 0.04 * depth
    assert np.linalg.norm(error[3:]) < 0.04


def test_a_fisheye_uses_points_behind_it():
    camera = Camera([190, 0, 256, 0, 190, 256, 0, 0, 1], [0.003, 0.0007, -0.002, 0.0002], "fisheye")
    points = np.random.default_rng(0).uniform((-4, -4, -0.5), (4, 4, 0.2), (80, 3))
    points = points[np.hypot(*points[:, :2].T) > 2]
    pose = estimate_pose(points, camera.project(points), camera)
    assert pose.inliers.all()
    assert_allclose(pose.T_camera_world, np.eye(4), atol=1e-6)


def test_utm_coordinates_and_nan_change_nothing():
    points, pixels, _, _ = scene()
    offset = np.array([465_123.0, 5_249_876.0, 410.0])
    near = estimate_pose(points, pixels, CAMERA)
    points[0], pixels[1] = np.nan, np.inf
    far = estimate_pose(points + offset, pixels, CAMERA)
    positions = [se3.inverse(each.T_camera_world)[:3, 3] for each in (near, far)]
    assert_allclose(positions[1] - offset, positions[0], atol=1e-3)


LINE = np.outer(np.linspace(0, 1, 50), (1, 0.5, 1)) + np.array([-0.5, 0, 3])
CLOUD = np.random.default_rng(0).uniform((-1, -1, 2), (1, 1, 6), (50, 3))


@pytest.mark.parametrize("consensus", ["ransac", "lmeds"])
@pytest.mark.parametrize(
    ("points", "pixels"),
    [
        ([], []),
        (CLOUD[:3], CAMERA.project(CLOUD[:3])),
        (LINE, CAMERA.project(LINE)),
        (LINE, CAMERA.project(LINE) + np.random.default_rng(0).normal(size=(50, 2))),
        (CLOUD[[0] * 50], CAMERA.project(CLOUD[[0] * 50])),
        (CLOUD, np.full((50, 2), 100.0)),
        (CLOUD * np.nan, CAMERA.project(CLOUD)),
        scene(outlier_ratio=1.0)[:2],
    ],
    ids=["none", "three", "collinear", "noisy line", "identical", "one pixel", "nan", "random"],
)
def test_matches_that_give_no_pose_give_none(points, pixels, consensus):
    assert estimate_pose(points, pixels, CAMERA, consensus=consensus) is None


def test_points_behind_the_camera_are_no_inliers():
    points = np.vstack([CLOUD, -CLOUD[:20]])
    pose = estimate_pose(points, CAMERA.project(np.vstack([CLOUD, CLOUD[:20]])), CAMERA)
    assert pose.inliers.tolist() == [True] * 50 + [False] * 20
    assert estimate_pose(-CLOUD, CAMERA.project(CLOUD), CAMERA) is None


def test_a_small_distant_plane_never_comes_out_flipped():
    rng, found = np.random.default_rng(0), 0
    for _ in range(100):
        points = np.column_stack([rng.uniform(-0.2, 0.2, (12, 2)), np.zeros(12)])
        T = se3.rigid(se3.rotation_from_rpy(0.6, 0, rng.uniform(0, 6)), (0, 0, rng.uniform(1, 8)))
        pixels = CAMERA.project(se3.transform_points(T, points)) + rng.normal(0, 0.5, (12, 2))
        if pose := estimate_pose(points, pixels, CAMERA):
            found += 1
            assert np.linalg.norm(se3.pose_error(T, pose.T_camera_world)[3:]) < 0.2
    assert 20 < found < 90


@given(arrays(float, (12, 5)), st.sampled_from(["ransac", "lmeds"]))
def test_any_numbers_give_none_or_a_finite_pose(numbers, consensus):
    pose = estimate_pose(
        numbers[:, :3], numbers[:, 3:], CAMERA, consensus=consensus, max_trials=300
    )
    assert pose is None or np.isfinite(pose.T_camera_world).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"pixels": np.zeros((49, 2))}, "50 points and 49 pixels"),
        ({"points": CLOUD.T}, "N × 3"),
        ({"threshold": 0}, "above 0"),
        ({"loss": "tuckey"}, "did you mean 'tukey'"),
        ({"consensus": "lmed"}, "did you mean 'lmeds'"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        estimate_pose(
            **{"points": CLOUD, "pixels": np.zeros((50, 2)), "camera": CAMERA} | arguments
        )
