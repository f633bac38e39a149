from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from benchmarks.camera_cases import keyframes_of
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.adjustment import solve
from robust_pose_ros.mapping.adjustment.observations import Observations
from robust_pose_ros.mapping.adjustment.reprojection import ReprojectionTerm
from robust_pose_ros.mapping.adjustment.solve import PosePrior, Variables, adjust
from robust_pose_ros.mapping.landmarks.matching import epipolar_normals, match_pair
from robust_pose_ros.mapping.landmarks.tracks import join_tracks
from robust_pose_ros.robust.losses import LOSSES

from support.pictures import room_survey


def test_guided_matching_agrees_with_a_masked_distance_matrix():
    a, b = keyframes_of(room_survey()[:2])
    distances = cdist(a.features.descriptors, b.features.descriptors)
    distances[np.abs(epipolar_normals(a, b) @ b.rays_map.T) >= 0.01] = 1e4
    nearest, (best, second) = distances.argmin(axis=1), np.sort(distances, axis=1)[:, :2].T
    mutual = distances.argmin(axis=0)[nearest] == np.arange(len(nearest))
    expected = np.flatnonzero(mutual & (best < 0.8 * second) & (best < 270))
    matches = match_pair(a, b, 0.01)
    assert len(expected) > 100
    assert_array_equal(matches.first, expected)
    assert_array_equal(matches.second, nearest[expected])


def test_a_wrong_match_does_not_weld_two_tracks():
    origins = np.array([[x, 0.0, 0] for x in range(5)])
    rays = np.array([[0, 0, 5.0]] * 3 + [[1, 0, 9.0]] * 2) - origins
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    matches = np.array([[0, 1], [3, 4], [1, 3], [1, 2]])
    assert join_tracks(matches, np.arange(5), origins, rays, 0.005).tolist() == [0, 0, 0, 3, 3]


def small_problem(noise):
    rng = np.random.default_rng(0)
    points = rng.uniform((-1, -1, 3), (1, 1, 5), (12, 3))
    poses = np.array(
        [se3.perturbed(np.eye(4), rng.normal(0, [0.5] * 3 + [0.1] * 3)) for _ in range(3)]
    )
    views, landmarks = np.divmod(np.arange(36), 12)
    local = np.concatenate([se3.transform_points(se3.inverse(T), points) for T in poses])
    local += rng.normal(0, noise, local.shape)
    ranges_m = np.linalg.norm(local, axis=1)
    rays, sigmas = local / ranges_m[:, None], np.full(36, 0.002)
    ranges_m[::2] = np.nan
    return Observations(landmarks, views, np.arange(36), rays, sigmas, ranges_m), poses, points


def test_exact_rays_and_ranges_triangulate_exactly():
    seen, poses, points = small_problem(0.0)
    assert_allclose(seen.triangulated(poses), points, atol=1e-8)


@pytest.mark.parametrize("mount", [np.eye(4), se3.rigid(se3.R_BODY_OPTICAL, (0.3, -0.1, 0.2))])
@pytest.mark.parametrize("most_poses_factored", [500, 0])
def test_bundle_adjustment_finds_scipys_minimum(monkeypatch, most_poses_factored, mount):
    """Of five poses, the first and the last see nothing."""
    monkeypatch.setattr(solve, "_MOST_POSES_FACTORED", most_poses_factored)
    monkeypatch.setattr(solve, "_TOLERANCE_SIGMAS", 1e-3)
    seen, cameras, points = small_problem(0.01)
    poses = np.array([np.eye(4), *cameras @ se3.inverse(mount), np.eye(4)])
    term = ReprojectionTerm(replace(seen, views=seen.views + 1), mount, loss=LOSSES["l2"])
    prior, start = PosePrior(poses, np.repeat([0.02, 0.01], 3)), Variables(poses, points)

    def errors(x):
        return np.append(term.linearized(start.moved(x))[0], x[:30].reshape(5, 6) / prior.sigmas)

    expected = start.moved(least_squares(errors, np.zeros(30 + points.size)).x)
    found = adjust([term, prior], start, 8).state
    assert_allclose(found.points, expected.points, atol=1e-4)
    assert_allclose(found.poses, expected.poses, atol=1e-4)
