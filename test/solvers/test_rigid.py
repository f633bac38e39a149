import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from robust_pose_ros import InputError, align_points
from robust_pose_ros.geometry import se3
from robust_pose_ros.solvers.rigid import least_squares_alignment

T_B_A = se3.rigid(se3.rotation_from_rpy(0.4, -1.0, 2.5), (4e5, 5e6, 30.0))


def matches(outliers, extent=(1, 1, 1), count=200):
    rng = np.random.default_rng(0)
    a = rng.uniform(-1, 1, (count, 3)) * extent
    seen = np.vstack([rng.uniform(-1, 1, (outliers, 3)), a[outliers:]])
    return a, se3.transform_points(T_B_A, seen) + rng.normal(0, 0.003, a.shape)


@pytest.mark.parametrize("mirror", [1, -1])
def test_the_svd_solution_is_scipys_and_never_a_reflection(mirror):
    a, b = matches(20)
    weights, b = np.linspace(0.1, 1, len(a)), b * (1, 1, mirror)
    centred = (each - np.average(each, 0, weights) for each in (b, a))
    expected = Rotation.align_vectors(*centred, weights)[0].as_matrix()
    assert_allclose(least_squares_alignment(a, b, weights)[:3, :3], expected, atol=1e-8)


@pytest.mark.parametrize("extent", [(1, 1, 1), (1, 1, 0)])
@pytest.mark.parametrize(("outliers", "threshold"), [(160, 0.02), (80, None)])
def test_outliers_are_found_and_left_out(outliers, threshold, extent):
    a, b = matches(outliers, extent)
    a[0] = np.nan
    found = align_points(a, b, threshold)
    assert_array_equal(found.inliers, np.arange(200) >= outliers)
    assert_allclose(found.T_b_a, T_B_A, rtol=0, atol=3e-3)


@pytest.mark.parametrize("threshold", [0.1, None])
def test_nothing_comes_of_random_matches_points_in_line_or_too_few(threshold):
    for a, b in (
        matches(200),
        matches(0, (1, 0, 0)),
        matches(0, (1, 1e-3, 0)),
        matches(0, count=2),
    ):
        assert align_points(a, b, threshold, max_trials=500) is None
    assert align_points([], [], threshold) is None


def test_unequal_counts_are_refused():
    with pytest.raises(InputError, match="pairs"):
        align_points(np.ones((4, 3)), np.ones((5, 3)))


def test_real_matches_give_their_published_pose(data):
    folder = data / "formats/matches/rigid_pose_example"
    a, b = np.hsplit(np.loadtxt(folder / "rigid_pose_example_points.txt"), 2)
    published, found = np.loadtxt(folder / "rigid_pose_example_gt.txt"), align_points(a, b, 0.05)
    # The published pose misses its own matches by 10 cm at the median, and is no better.
    misses = np.linalg.norm(se3.transform_points(published, a) - b, axis=1)
    error = se3.pose_error(published, found.T_b_a)
    assert np.linalg.norm(error[:3]) < np.median(misses) < 0.11
    assert np.degrees(np.linalg.norm(error[3:])) < 1.5
    assert found.inliers.sum() > 3 * np.sum(misses < 0.05)
