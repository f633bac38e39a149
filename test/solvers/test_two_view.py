import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros import Camera, InputError, estimate_motion
from robust_pose_ros.geometry import se3
from robust_pose_ros.solvers.two_view import METHODS
from robust_pose_ros.solvers.two_view.consensus import ransac_essential
from robust_pose_ros.solvers.two_view.epipolar import RayPairs, rays_of
from robust_pose_ros.solvers.two_view.errors import essential_of
from robust_pose_ros.solvers.two_view.estimate import first_motion
from robust_pose_ros.solvers.two_view.five_point import five_point
from robust_pose_ros.solvers.two_view.refine import jacobian_of, leverages, stepped

from support.estimator_scenes import CAMERA, fountain_pairs, motion_errors_deg, two_views


def scenes(runs, **setting):
    rng = np.random.default_rng(0)
    return [two_views(rng, **setting) for _ in range(runs)]


def pairs_of(a, b):
    return RayPairs(rays_of(CAMERA, a), rays_of(CAMERA, b))


@pytest.mark.parametrize("planar", [False, True])
def test_five_points_give_the_true_essential_matrix(planar):
    for a, b, T_b_a, _ in scenes(20, count=5, noise_px=0, planar=planar):
        found = five_point(CAMERA.bearings(a), CAMERA.bearings(b)).reshape(-1, 9)
        cosines = found @ essential_of(T_b_a).ravel() / np.linalg.norm(found, axis=1) / np.sqrt(2)
        assert np.abs(cosines).max() == pytest.approx(1, abs=1e-8)


def test_errors_are_opencvs_sampson_distances():
    a, b, T_b_a, _ = scenes(1, count=20)[0]
    F = np.linalg.inv(CAMERA.K).T @ essential_of(T_b_a) @ np.linalg.inv(CAMERA.K)
    expected = [
        cv2.sampsonDistance(np.append(p, 1), np.append(q, 1), F) for p, q in zip(a, b, strict=True)
    ]
    assert_allclose(
        np.abs(pairs_of(a, b).errors_px(essential_of(T_b_a))), np.sqrt(expected), rtol=0.01
    )


@pytest.mark.parametrize("method", METHODS)
def test_exact_matches_through_a_fisheye_give_the_motion_and_the_points(method):
    fisheye = Camera(CAMERA.K, [0.02, -0.01, 0, 0], "equidistant")
    a, b, T_b_a, points = scenes(1, count=40, noise_px=0, camera=fisheye)[0]
    a[3] = points[3] = np.nan
    motion = estimate_motion(a, b, fisheye, method=method)
    assert_allclose(motion.T_b_a, T_b_a, atol=1e-6)
    assert_allclose(motion.points_a, points, atol=1e-4)
    assert (motion.scene, motion.inliers.sum()) == ("general", 39)


def test_the_second_view_may_have_its_own_camera():
    a, b, T_b_a, _ = scenes(1, noise_px=0)[0]
    halved = Camera(CAMERA.K * [[0.5], [0.5], [1]])
    assert_allclose(estimate_motion(a, b / 2, CAMERA, camera_b=halved).T_b_a, T_b_a, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "share"), [("m_estimator", 0.1), ("lmeds", 0.4), ("ransac", 0.6)]
)
def test_mismatches_are_borne(method, share):
    for a, b, T_b_a, _ in scenes(4, outlier_share=share):
        motion, wrong = estimate_motion(a, b, CAMERA, method=method), round(200 * share)
        assert (motion_errors_deg(T_b_a, motion.T_b_a) < (0.3, 1.5)).all()
        assert motion.inliers[wrong:].mean() > 0.97
        assert motion.inliers[:wrong].mean() < 0.11


def test_reweighting_mends_the_linear_estimate_under_a_tenth_of_mismatches():
    def median_error(method):
        errors = [
            motion_errors_deg(T_b_a, first_motion(pairs_of(a, b), a, method, 2.0)[0])
            for a, b, T_b_a, _ in scenes(15, outlier_share=0.1)
        ]
        return np.median(errors, axis=0)

    assert (median_error("m_estimator") < median_error("linear") / 10).all()


@pytest.mark.parametrize("noise_px", [0.0, 0.5])
def test_a_pure_rotation_is_reported_as_such(noise_px):
    for a, b, T_b_a, _ in scenes(3, baseline=0, outlier_share=0.3, noise_px=noise_px):
        assert estimate_motion(a, b, CAMERA) is None
        motion = estimate_motion(a, b, CAMERA, keep_degenerate=True)
        assert motion.scene == "rotation"
        assert_allclose(motion.T_b_a, T_b_a, atol=1e-3)
        assert np.isnan(motion.points_a).all()


def test_a_plane_gives_the_true_motion_or_both_that_fit():
    twins = 0
    for a, b, T_b_a, _ in scenes(10, planar=True, outlier_share=0.3):
        motion = estimate_motion(a, b, CAMERA, keep_degenerate=True)
        offered = [T for T in (motion.T_b_a, motion.T_b_a_twin) if T is not None]
        assert motion.scene == "planar"
        assert min(motion_errors_deg(T_b_a, T).max() for T in offered) < 3
        assert (estimate_motion(a, b, CAMERA) is None) == (len(offered) == 2)
        twins += len(offered) == 2
    assert 0 < twins < 10


@pytest.mark.parametrize("method", METHODS)
def test_nothing_comes_of_random_identical_collinear_or_too_few_matches(method):
    a, b, _, _ = scenes(1, outlier_share=1.0, count=100)[0]
    line = np.outer(a[:, 0], [1, 0.5])
    for pair in ((a, b), (a, a), (a * 0, b * 0), (line, line * 1.1), (a[:7], b[:7]), ([], [])):
        assert estimate_motion(*pair, CAMERA, method=method, max_trials=100) is None


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="pairs"):
        estimate_motion(np.ones((9, 2)), np.ones((8, 2)), CAMERA)


def test_real_views_of_the_fountain_give_their_surveyed_motion(data):
    for a, b, camera, T_b_a in fountain_pairs(data):
        motion = estimate_motion(a, b, camera)
        assert (motion_errors_deg(T_b_a, motion.T_b_a) < (0.3, 0.6)).all()
        points_b = se3.transform_points(motion.T_b_a, motion.points_a[motion.inliers])
        assert np.nanmedian(np.abs(camera.project(points_b) - b[motion.inliers])) < 0.2


@pytest.mark.parametrize("method", ["lmeds", "m_estimator", "linear"])
def test_on_more_real_mismatches_than_it_bears_a_method_is_right_or_silent(data, method):
    for a, b, camera, T_b_a in fountain_pairs(data):
        for rows in (slice(None), slice(0, None, 3), slice(1, None, 3), slice(2, None, 3)):
            motion = estimate_motion(a[rows], b[rows], camera, method=method)
            assert motion is None or (motion_errors_deg(T_b_a, motion.T_b_a) < 1).all()


def test_a_consensus_holds_the_pairs_within_the_threshold_of_its_own_model():
    a, b, _, _ = scenes(1, count=200, noise_px=1.0)[0]
    pairs = pairs_of(a, b)
    found = ransac_essential(pairs, 1.5, 500, seed=0)
    assert 100 < found.inliers.sum() < 200
    assert (found.inliers == (np.abs(pairs.errors_px(found.model)) < 1.5)).all()


def test_leverages_are_the_diagonal_of_the_hat_matrix():
    rng = np.random.default_rng(0)
    jacobian, weights = rng.normal(size=(40, 5)), rng.uniform(size=40) * (np.arange(40) % 4 > 0)
    whitened = jacobian * np.sqrt(weights)[:, None]
    hat = whitened @ np.linalg.pinv(whitened)
    assert_allclose(leverages(jacobian, weights), hat.diagonal(), atol=1e-9)


def test_the_jacobian_is_that_of_finite_differences():
    a, b, T_b_a, _ = scenes(1, count=20, noise_px=3)[0]
    pairs = pairs_of(a, b)
    ahead, behind = (
        np.array([pairs.errors_px(essential_of(stepped(T_b_a, step))) for step in h * np.eye(5)])
        for h in (1e-6, -1e-6)
    )
    assert_allclose(jacobian_of(pairs, T_b_a), (ahead - behind).T / 2e-6, atol=1e-4)
