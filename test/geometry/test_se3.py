import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from robust_pose_ros.geometry import rotations, se3, small_matrices
from robust_pose_ros.geometry.polynomials import real_roots

vectors = st.tuples(*[st.floats(-1.8, 1.8)] * 3).map(np.array)


@given(vectors)
def test_rotations_agree_with_scipy(vector):
    reference = Rotation.from_rotvec(vector)
    R = se3.rotation_from_vector(vector)
    assert_allclose(R, reference.as_matrix(), atol=1e-12)
    assert_allclose(se3.vector_from_rotation(R), vector, atol=1e-9)
    assert_allclose(se3.quaternion_from_rotation(R), reference.as_quat(), atol=1e-12)
    assert_allclose(se3.rotation_from_quaternion(3 * reference.as_quat()), R, atol=1e-12)
    euler = Rotation.from_euler("xyz", vector).as_matrix()
    assert_allclose(se3.rotation_from_rpy(*vector), euler, atol=1e-12)
    assert_allclose(small_matrices.turned(tuple(vector), (1.0, 2.0, 3.0)), R @ [1, 2, 3], atol=1e-9)


@given(vectors, vectors, vectors, vectors)
def test_pose_error_undoes_perturbed(turn, position, dp, dtheta):
    T = se3.rigid(se3.rotation_from_vector(turn), position)
    error = np.concatenate([dp, dtheta])
    assert_allclose(se3.pose_error(se3.perturbed(T, error), T), error, atol=1e-9)
    assert_allclose(se3.inverse(T), np.linalg.inv(T), atol=1e-12)


def test_shifted_covariance_matches_finite_differences():
    T_map_sensor = se3.rigid(se3.rotation_from_rpy(0.3, -0.2, 2.0), (4, 5, 6))
    T_sensor_body = se3.rigid(se3.rotation_from_rpy(1, 0, 1), (0.5, -1, 2))
    T_map_body = T_map_sensor @ T_sensor_body
    moved = [se3.perturbed(T_map_sensor, step) @ T_sensor_body for step in 1e-7 * np.eye(6)]
    jacobian = np.array([se3.pose_error(T, T_map_body) for T in moved]).T / 1e-7
    covariance = np.diag([1.0, 2, 3, 4, 5, 6])
    shifted = se3.shifted_covariance(covariance, T_map_body[:3, 3] - T_map_sensor[:3, 3])
    assert_allclose(shifted, jacobian @ covariance @ jacobian.T, atol=1e-4)


def test_nearest_rotation_is_never_a_reflection():
    assert_allclose(se3.nearest_rotation(np.diag([3.0, 2.0, -1.0])), np.eye(3), atol=1e-12)


@given(st.integers(0, 1000), st.integers(1, 11))
def test_a_stack_is_inverted_as_numpy_does_it_whatever_its_units(seed, size):
    rng = np.random.default_rng(seed)
    roots, units = rng.normal(size=(3, size, size + 3)), 10 ** rng.uniform(-5, 5, (size, 1))
    plain = roots @ roots.swapaxes(1, 2)
    inverses, log_determinants = small_matrices.inverted(units * plain * units.T)
    assert_allclose(units * inverses * units.T, np.linalg.inv(plain), rtol=1e-7, atol=1e-10)
    expected = np.linalg.slogdet(plain)[1] + 2 * np.log(units).sum()
    assert_allclose(log_determinants, expected, atol=1e-8)


def test_solve_symmetric_agrees_with_numpy_and_refuses_a_singular_matrix():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(9, 6)), rng.normal(size=6)
    assert_allclose(small_matrices.solve_symmetric(A.T @ A, b), np.linalg.solve(A.T @ A, b))
    assert np.isnan(small_matrices.solve_symmetric(np.ones((6, 6)), b)).all()


@given(st.lists(vectors, max_size=5))
def test_rotations_many_at_a_time_agree_with_scipy(some):
    half_turns = (np.pi - 1e-9) * np.array([[1, 0, 0], [0, -0.6, 0.8], [0, 0, 0]])
    reference = Rotation.from_rotvec(np.vstack([half_turns, *some]))
    R = rotations.from_quaternions(-2 * reference.as_quat())
    assert_allclose(R, reference.as_matrix(), atol=1e-12)
    assert_allclose(rotations.to_vectors(R), reference.as_rotvec(), atol=1e-9)


@given(st.lists(st.integers(-40, 40), min_size=1, max_size=6, unique=True), st.integers(0, 2))
def test_a_polynomial_gives_back_its_real_roots(tenths, complex_pairs):
    roots = np.sort(tenths) / 10 + 0.01
    polynomial = np.polynomial.polynomial.polyfromroots([*roots, *[1 + 2j, 1 - 2j] * complex_pairs])
    assert_allclose(real_roots(3 * polynomial.real), roots, atol=1e-6)


@given(vectors, vectors, st.booleans())
def test_the_least_turn_between_two_directions_even_opposite_ones(a, b, are_opposite):
    a, b = (each if np.linalg.norm(each) > 0.1 else np.array(se3.UP) for each in (a, b))
    a, b = a / np.linalg.norm(a), -a / np.linalg.norm(a) if are_opposite else b / np.linalg.norm(b)
    R = se3.rotation_between(2 * a, 3 * b)
    assert_allclose(R @ a, b, atol=1e-5)
    assert_allclose((np.trace(R) - 1) / 2, a @ b, atol=1e-9)
