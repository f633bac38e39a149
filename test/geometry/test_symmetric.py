import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.spatial.transform import Rotation
from scipy.stats import ortho_group

from robust_pose_ros.geometry.small_matrices import composed
from robust_pose_ros.geometry.symmetric import eigen, power

SEEDS = st.integers(0, 2**32 - 1)


@given(SEEDS, st.lists(st.sampled_from([-2.0, 0.0, 1e-9, 1.0, 3.0, 1e4]), min_size=2, max_size=9))
def test_eigenvalues_come_back_even_where_they_repeat_or_vanish(seed, values):
    Q = ortho_group.rvs(len(values), random_state=seed)
    matrix = Q * values @ Q.T
    found, axes = eigen((matrix + matrix.T) / 2)
    tolerance = 1e-13 * np.abs(values).max()
    assert_allclose(np.sort(found), np.sort(values), rtol=0, atol=tolerance)
    assert_allclose(axes @ axes.T, np.eye(len(values)), atol=1e-13)
    assert_allclose(axes.T * found @ axes, matrix, rtol=0, atol=tolerance)


@given(SEEDS, st.integers(0, 8))
def test_powers_are_the_pseudo_inverse_and_the_root(seed, rank):
    root = np.random.default_rng(seed).normal(size=(6, rank))
    matrix = root @ root.T
    assert_allclose(power(matrix, -1.0), np.linalg.pinv(matrix, 1e-12), rtol=1e-6, atol=1e-9)
    assert_allclose(power(matrix + np.eye(6), 0.5), sqrtm(matrix + np.eye(6)), atol=1e-12)


@given(SEEDS, st.sampled_from([0.0, 1e-9, 0.1, 2.0]), st.sampled_from([0.0, 1e-9, 0.1, 2.0]))
def test_rotation_vectors_compose_as_scipys(seed, first_rad, second_rad):
    a, b = np.random.default_rng(seed).normal(size=(2, 3)) * [[first_rad], [second_rad]]
    expected = (Rotation.from_rotvec(a) * Rotation.from_rotvec(b)).as_rotvec()
    assert_allclose(composed(tuple(a), tuple(b)), expected, rtol=1e-9, atol=1e-15)
