import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.geometry.small_matrices import solve_symmetric
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.robust.regression import influence_of
from robust_pose_ros.robust.scale import median_length
from robust_pose_ros.solvers.pnp.influence import pose_influence
from robust_pose_ros.solvers.pnp.p3p import real_cubic_root, solve_p3p
from robust_pose_ros.solvers.pnp.planar import homography_pose
from robust_pose_ros.solvers.pnp.ransac import count_in_block, shuffled_blocks
from robust_pose_ros.solvers.pnp.refine import refine_pose
from robust_pose_ros.solvers.pnp.reprojection import linearize, match_table

CAMERA = Camera([500, 0, 376, 0, 490, 240, 0, 0, 1], [-0.2, 0.05, 1e-3, -1e-3])
seeds = st.integers(0, 2**32)


def scene(seed, count, noise_px=0.0):
    rng = np.random.default_rng(seed)
    T_camera_world = se3.perturbed(np.eye(4), rng.normal(size=6))
    seen = rng.uniform((-1, -1, 2), (1, 1, 6), (count, 3))
    rays = CAMERA.bearings(CAMERA.project(seen) + rng.normal(0, noise_px, (count, 2)))
    return se3.transform_points(se3.inverse(T_camera_world), seen), rays, T_camera_world


def table_of(points, rays):
    return match_table(CAMERA.lens, points, rays, np.arange(len(points)))


@given(seeds)
def test_the_cubics_root_is_one_of_numpys(seed):
    b, c, d = np.random.default_rng(seed).normal(0, 5, 3)
    assert np.abs(np.roots([1, b, c, d]) - real_cubic_root(b, c, d)).min() < 1e-7


@given(seeds)
def test_p3p_finds_the_true_pose_and_only_poses_that_fit(seed):
    points, rays, T = scene(seed, 3)
    poses = np.empty((4, 3, 4))
    poses = poses[
        : solve_p3p(*(tuple(map(tuple, each.tolist())) for each in (points, rays)), poses)
    ]
    assert np.abs(poses - T[:3]).max(axis=(1, 2)).min() < 1e-4
    for pose in poses:
        seen = se3.transform_points(pose, points)
        assert_allclose(seen / np.linalg.norm(seen, axis=1, keepdims=True), rays, atol=1e-5)


@given(seeds)
def test_blocks_count_the_inliers_that_angles_do(seed):
    points, rays, T = scene(seed, 75, noise_px=4.0)
    blocks, seen = shuffled_blocks(points, rays, np.arange(75)), se3.transform_points(T, points)
    tangents = np.linalg.norm(np.cross(seen, rays), axis=1) / np.sum(seen * rays, axis=1)
    count = sum(count_in_block(blocks, b, T[:3].astype(np.float32), 0.008) for b in range(3))
    assert np.sum(tangents < 0.00799) <= count <= np.sum(tangents < 0.00801)


@given(seeds)
def test_the_jacobian_agrees_with_finite_differences_of_the_projection(seed):
    points, rays, T = scene(seed, 5)

    def pixels(step):
        moved = se3.inverse(se3.perturbed(np.eye(4), step)) @ T
        return CAMERA.project(se3.transform_points(moved, points)).T.ravel()

    expected = [(pixels(1e-6 * axis) - pixels(-1e-6 * axis)) / 2e-6 for axis in np.eye(6)]
    assert_allclose(linearize(table_of(points, rays), T, np.ones(5))[:6], expected, atol=0.01)


def test_least_squares_refinement_agrees_with_opencv():
    points, rays, T = scene(0, 60, noise_px=1.0)
    start = se3.vector_from_rotation(T[:3, :3])[:, None], T[:3, 3:].copy()
    turn, shift = cv2.solvePnPRefineLM(
        points, CAMERA.project(rays), CAMERA.K, CAMERA.distortion, *start
    )
    refined = refine_pose(table_of(points, rays), T, [LOSSES["l2"]])
    expected = se3.rigid(se3.rotation_from_vector(turn.ravel()), shift.ravel())
    assert_allclose(refined.T_camera_world, expected, atol=1e-4)


def test_influence_agrees_with_the_general_diagnostics():
    points, rays, T = scene(0, 20, noise_px=1.0)
    table = table_of(points, rays)
    pose = refine_pose(table, T, [LOSSES["tukey"]])
    system = linearize(table, pose.T_camera_world, np.ones(20)).reshape(7, 2, -1).T
    expected = influence_of(system[..., :6], system[..., 6], pose.weights)
    for name, values in vars(pose_influence(table, pose)).items():
        assert_allclose(values, getattr(expected, name), atol=1e-8)


@given(seeds)
def test_a_homography_gives_the_planes_pose(seed):
    rng = np.random.default_rng(seed)
    T = se3.rigid(se3.rotation_from_rpy(*rng.uniform((-1, -1, -3), (1, 1, 3))), (0.2, -0.3, 4))
    flat = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) + rng.uniform(-0.3, 0.3, (4, 2))
    seen = flat @ T[:3, :2].T + T[:3, 3]
    assert_allclose(
        homography_pose(flat, seen / np.linalg.norm(seen, axis=1, keepdims=True)), T, atol=1e-8
    )


@given(seeds)
def test_the_median_length_is_numpys_to_a_percent(seed):
    lengths = np.random.default_rng(seed).lognormal(seed % 7 - 3, 1, 40)
    lengths[:9] = np.nan
    assert_allclose(median_length(lengths), np.nanmedian(lengths), rtol=0.01)


@given(seeds)
def test_the_small_solver_agrees_with_numpy(seed):
    rows = np.random.default_rng(seed).normal(size=(9, 6))
    assert_allclose(
        solve_symmetric(rows.T @ rows, rows[0]), np.linalg.solve(rows.T @ rows, rows[0]), atol=1e-8
    )
    assert np.isnan(solve_symmetric(np.outer(rows[0], rows[0]), rows[1])).all()
