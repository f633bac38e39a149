import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from robust_pose_ros import influence_of
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.solvers.cloud.grid import LEVELS, NONE, build_grid, nearest, nearest_to_each
from robust_pose_ros.solvers.cloud.icp import SweepPose, pair, register
from robust_pose_ros.solvers.cloud.observability import Freedom
from robust_pose_ros.solvers.cloud.probing import cast_rays, hits_by_height
from robust_pose_ros.solvers.cloud.scan import Scan, deskewed
from robust_pose_ros.solvers.cloud.stepping import Stage, normal_equations, reweighted, stepped
from robust_pose_ros.solvers.cloud.surfels import Surfels, principal_axes
from robust_pose_ros.solvers.cloud.uncertainty import influence_on
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans, spread_evenly
from robust_pose_ros.tools.simulation import scenes

TILT = se3.rigid(se3.rotation_from_rpy(0.3, -0.2, 1.0), (0.3, 0.1, -0.2))


def surfels_of(points, voxel_m=0.1):
    voxels = VoxelMeans(voxel_m).add(points)
    return Surfels.fit(voxels.points, voxels.counts, voxel_m)


def tilted_floor(noise_m=0.0):
    points = scenes.floor(6, 6).surface_points(0.02)
    points[:, 2] = np.random.default_rng(0).normal(0, noise_m, len(points))
    return surfels_of(se3.transform_points(TILT, points))


def test_voxel_means_are_numpys_across_batches_and_growth():
    timed = np.random.default_rng(0).uniform(-5, 5, (90_000, 4)).astype(np.float32)
    voxels = VoxelMeans(1.0).add(timed[:9, :3]).cleared(0.25)
    for batch in np.array_split(timed, 3):
        voxels.add(batch[:, :3], batch[:, 3], min_range_m=1.0)
    timed = timed[np.linalg.norm(timed[:, :3], axis=1) >= 1]
    _, first, owner, counts = np.unique(
        np.floor(timed[:, :3] * 4) @ (1, 64, 4096),
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    means = np.column_stack([np.bincount(owner, column) / counts for column in timed.T])
    assert_allclose(voxels.rows, np.column_stack([means, counts])[np.argsort(first)], atol=1e-6)


@given(arrays(np.float32, st.tuples(st.integers(0, 40), st.just(3)), elements=st.floats(width=32)))
def test_any_numbers_thin_to_finite_voxels_and_unit_normals(points):
    surfels = surfels_of(points)
    assert np.isfinite(surfels.rows).all()
    assert_allclose(np.linalg.norm(surfels.normals, axis=1), 1, atol=1e-6)
    assert nearest(*surfels.grid, (np.nan, np.inf, -1e300), LEVELS) < len(surfels.rows)


@given(st.integers(0, 10_000), st.integers(1, 500))
def test_an_even_choice_is_in_range_and_in_order(count, most):
    chosen = spread_evenly(count, most)
    assert len(chosen) == min(count, most)
    assert (np.diff(chosen, prepend=0, append=max(count - 1, 0)) >= 0).all()


def test_the_grid_answers_as_a_kd_tree_does_within_its_cells():
    points = surfels_of(scenes.room().surface_points(0.05)).rows
    grid, tree = build_grid(points, 0.1), cKDTree(points[:, :3])
    queries = np.random.default_rng(0).uniform((-7, -5, -1), (7, 5, 5), (3000, 3))
    found = np.array([nearest(*grid, tuple(query), LEVELS) for query in queries])
    exact, got = tree.query(queries)[0], np.linalg.norm(points[found, :3] - queries, axis=1)
    assert (found != NONE).all()
    assert (got < 3 * exact + 0.1 * np.sqrt(3)).all()
    assert np.median(got / exact) < 1.25
    centres = (np.floor(points[::50, :3] * 10.0, dtype=float) + 1.5) / 10
    held = [nearest(*grid, tuple(centre), 1) for centre in centres]
    gaps = np.linalg.norm(points[held, :3] - centres, axis=1)
    assert np.isclose(gaps, tree.query(centres)[0]).mean() > 0.9
    assert nearest(*grid, (50.0, 0.0, 0.0), LEVELS) == NONE


@pytest.mark.parametrize("levels", [1, 2, LEVELS])
@pytest.mark.parametrize("count", [0, 1, 3000])
def test_a_batch_of_queries_gets_the_answer_of_each(levels, count):
    rng = np.random.default_rng(levels)
    grid = build_grid(rng.uniform(-5, 5, (count, 3)).astype(np.float32), 0.1)
    queries = np.hstack([rng.uniform(-9, 9, (3, 2000)), [[np.nan], [np.inf], [-1e300]]])
    found = nearest_to_each(*grid, queries, levels)
    assert_array_equal(found[:-1], [nearest(*grid, tuple(each), levels) for each in queries.T[:-1]])
    assert NONE <= found[-1] < count


def test_hits_by_height_count_the_probes_on_a_floor_by_how_they_face_it():
    surfels, rng = surfels_of(scenes.floor(6, 6).surface_points(0.02)), np.random.default_rng(0)
    tilts, lifts_m = rng.uniform(0, np.pi, 40), np.array([-2.0, 0.9, 1.0, 1.05])
    points = rng.uniform(-2, 2, (40, 3)) * (1, 1, 0) - (0, 0, 1)
    probes = np.column_stack([points, np.sin(tilts), 0 * tilts, np.cos(tilts)])
    hits = hits_by_height(*surfels.grid, surfels.rows, probes, np.eye(4), lifts_m)
    nearness = np.maximum(1 - ((lifts_m - 1) / 0.3) ** 2, 0)
    assert_allclose(hits, np.sum(np.cos(tilts) ** 2) * nearness, rtol=1e-3)


def test_principal_axes_are_lapacks():
    for spread in np.random.default_rng(0).normal(size=(50, 3, 3)) * (1, 1, 0.01):
        covariance = spread @ spread.T
        values, vectors = np.linalg.eigh(covariance)
        least, middle, axis = principal_axes(*map(tuple, covariance))
        assert_allclose([least, middle], values[:2], atol=1e-9)
        assert abs(vectors[:, 0] @ axis) == pytest.approx(1)


def test_surfels_lie_on_a_noisy_plane_and_face_as_it_does():
    surfels = tilted_floor(noise_m=0.02)
    assert surfels.flat.mean() > 0.95
    assert np.median(np.abs(surfels.normals @ TILT[:3, 2])) > np.cos(np.radians(2))
    assert np.std(se3.transform_points(se3.inverse(TILT), surfels.points)[:, 2]) < 0.004


def test_a_line_of_points_is_not_flat():
    assert not surfels_of(np.outer(np.arange(0, 9, 0.01), [1, 0.3, 0.1])).flat.any()


def test_deskewing_follows_a_finely_stepped_screw_motion():
    twist, point, T = np.array([3.0, -1, 0.5, 0.4, -0.6, 1.0]), np.array([8.0, 3, -1]), np.eye(4)
    for _ in range(500):
        T = T @ se3.rigid(Rotation.from_rotvec(twist[3:] * 1e-4).as_matrix(), twist[:3] * 1e-4)
    still = deskewed(np.array([[*point, 0.05]]), twist)
    assert_allclose(still[0], se3.transform_points(T, point), atol=1e-3)


def test_match_gradients_are_finite_differences_and_a_step_undoes_an_error():
    surfels, rng = tilted_floor(), np.random.default_rng(0)
    scan = Scan(rng.uniform(-2, 2, (50, 4)) * (1, 1, 0.01, 0), 2.0)
    _, distances, gradients, _ = pair(surfels, scan, SweepPose(TILT, np.zeros(6)))
    assert_allclose(np.abs(distances), np.abs(scan.points[:, 2]), atol=1e-4)
    for step, gradient in zip(1e-7 * np.eye(6), gradients, strict=True):
        moved = pair(surfels, scan, SweepPose(se3.perturbed(TILT, step), np.zeros(6))).distances_m
        assert_allclose((moved - distances) / 1e-7, gradient, atol=1e-5)
    step = rng.normal(size=6)
    assert_allclose(stepped(TILT, step, 1.0)[0], se3.perturbed(TILT, step), atol=1e-12)


@pytest.mark.parametrize("size", [6, 12])
@pytest.mark.parametrize("count", [0, 5, 256, 700])
def test_normal_equations_are_the_plain_products(size, count):
    rng = np.random.default_rng(count)
    gradients, points = rng.normal(size=(6, count)), rng.normal(size=(count, 4))
    distances, weights = rng.normal(size=count), rng.uniform(-0.3, 1, count).clip(0)
    information, pull = normal_equations(
        gradients, np.where(weights > 0, distances, np.nan), weights, points, size
    )
    jacobian = np.concatenate([gradients, gradients * points[:, 3]])[:size]
    assert_allclose(information, jacobian * weights @ jacobian.T, atol=1e-10)
    assert_allclose(pull, -jacobian @ (weights * distances), atol=1e-10)


@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_the_reweighting_kernel_takes_the_step_of_plain_weighted_least_squares(loss):
    rng, points = np.random.default_rng(0), scenes.room().surface_points(0.1)
    seen = se3.transform_points(se3.inverse(TILT), points[::20])
    rows = np.column_stack([seen, np.zeros(len(seen))]) + rng.normal(0, 0.02, (len(seen), 4))
    believed, twist, sigmas = *rng.normal(0, 0.1, (2, 6)), np.repeat([0.2, 0.1], 3)
    surfels, scan = surfels_of(points), Scan(rows, 0.1, sharp_range_m=5.0)
    start, movable = se3.perturbed(TILT, np.full(6, 0.003)), np.diag([1.0, 0, 1, 1, 1, 1])
    T, faster, *_, weights, scale_m = reweighted(
        *surfels.grid, surfels.rows, rows, scan.trusts, start, twist, np.array([believed, sigmas]),
        LOSSES[loss].table, movable, Stage(1, 0.002, 0.0, 1, 0.1, 12),
    )  # fmt: skip

    _, distances, gradients, trust = pair(surfels, scan, SweepPose(start, twist))
    residuals, to_map = distances * np.sqrt(trust), se3.in_both(start[:3, :3])
    assert scale_m == pytest.approx(1.4826 * np.nanmedian(np.abs(residuals)), rel=0.01)
    plain = np.nan_to_num(LOSSES[loss].weight(residuals / scale_m)) * trust
    assert_allclose(weights, plain, atol=2e-3)
    jacobian = np.hstack([gradients.T, (gradients * rows[:, 3]).T]) * np.sqrt(plain)[:, None]
    held = np.hstack([np.zeros((6, 6)), np.diag(scale_m / sigmas)])
    wanted = [-np.nan_to_num(distances) * np.sqrt(plain), held[:, 6:] @ to_map @ (believed - twist)]
    step = np.linalg.lstsq(np.vstack([jacobian, held]), np.concatenate(wanted), rcond=None)[0]
    assert_allclose(se3.pose_error(T, start), movable @ step[:6], rtol=0.01, atol=1e-5)
    assert_allclose(to_map @ (faster - twist), movable @ step[6:], rtol=0.01, atol=1e-4)


def test_only_rays_that_end_behind_a_surface_pierce_it():
    surfels = tilted_floor()
    sensor = se3.transform_points(TILT, np.array([0.0, 0, 2]))
    spots = np.random.default_rng(0).uniform(-1, 1, (200, 3)) * (1, 1, 0)
    ends = [se3.transform_points(TILT, spots + np.array([0, 0, z])) for z in (1.0, 0.0, -2.0)]
    onward = np.ones(200, bool)
    casts = [cast_rays(*surfels.grid, surfels.rows, sensor, each.T, onward) for each in ends]
    short, on, behind = (pierced.sum() for pierced, _ in casts)
    assert_array_equal([short, on], 0)
    assert all(met.mean() > 0.95 for _, met in casts)
    skyward = (2 * sensor - ends[0]).T
    assert not cast_rays(*surfels.grid, surfels.rows, sensor, skyward, onward)[1].any()
    assert behind == pytest.approx(200 * 0.5**2, rel=0.1)


def test_a_scans_influence_is_the_general_one():
    points = scenes.room().surface_points(0.1)
    noisy = points[::20] + np.random.default_rng(0).normal(0, 0.01, points[::20].shape)
    scan = Scan(np.column_stack([noisy, np.zeros(len(noisy))]), 4.0)
    found = register(surfels_of(points), scan, SweepPose(np.eye(4), np.zeros(6)), levels=1)
    free, held = np.hsplit(np.linalg.qr(np.tri(6))[0], [1])
    ours, (_, distances_m, gradients, _) = influence_on(found, Freedom(free, held)), found.pairing
    plain = influence_of(gradients.T @ held, distances_m, found.weights)
    assert_allclose(ours.leverage, plain.leverage, atol=1e-12)
    assert_allclose(ours.studentized, plain.studentized, atol=1e-9)
    assert_allclose(ours.shifts, plain.shifts @ held.T, atol=1e-12)
