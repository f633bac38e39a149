import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import multivariate_normal

from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Fix
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.state.kalman import covariances_of, joseph_moments
from robust_pose_ros.fusion.state.noise_bank import Innovation, NoiseBank
from robust_pose_ros.fusion.state.nominal import NominalState, View
from robust_pose_ros.fusion.state.propagation import LINEAR, SIZE, toward_hovering
from robust_pose_ros.fusion.state.sparse import multiply, sandwich, sparse_of
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.geometry import se3

from support.fusing import FLIGHT, START_NS, imu_inputs

MOUNT = se3.rigid(se3.rotation_from_rpy(1.0, 2.0, 3.0), (0.3, -0.2, 0.1))
PERFECT = {"noise_densities": (0, 0), "bias_walks": (0, 0), "first_biases": (0, 0)}
THEN_NS = START_NS + 4 * 10**9


@pytest.fixture(scope="module")
def imu():
    history = ImuHistory(FuserParameters())
    for _, _, sample in imu_inputs(T_body_imu=MOUNT, rate_hz=200.0, **PERFECT):
        history.add(sample.stamp_ns, history.scaled(sample), sample.T_body_imu)
    return history


def true_motion(stamp_ns, imu):
    state = FLIGHT.state(stamp_ns)
    motion = NominalState.at_rest(stamp_ns, state.T_map_body, imu)
    turn_rate = state.T_map_body[:3, :3] @ state.angular_velocity_body_rad_s
    lever = state.T_map_body[:3, :3] @ imu.lever_body_m
    motion.x[6:12] = [*(state.velocity_map_m_s + np.cross(turn_rate, lever)), *turn_rate]
    return motion


@pytest.mark.parametrize("seed", range(4))
def test_sparse_products_match_numpy(seed):
    rng = np.random.default_rng(seed)
    F, dense, room = rng.normal(size=(3, SIZE, SIZE))
    F[F < 0.5], still = 0.0, rng.random(SIZE) < seed / 3
    F[still] = np.eye(SIZE)[still]
    F[0], F[1] = 0.0, np.eye(SIZE)[2]
    product, symmetric = dense.copy(), dense + dense.T
    multiply(sparse_of(F), product, room)
    sandwich(sparse_of(F), symmetric, room)
    assert product == pytest.approx(F @ dense)
    assert symmetric == pytest.approx(F @ (dense + dense.T) @ F.T)


def test_an_estimates_covariances_are_plain_products(imu):
    motion = true_motion(THEN_NS, imu).extended(np.array([0.1, -0.2, 0.05]), (SIZE,))
    root, view = np.random.default_rng(0).normal(size=(SIZE + 3, 30)), View(SIZE, (0.5, 0.1, -0.4))
    P, more, (T, J) = 1e-6 * root @ root.T, np.full((6, 6), 1e-6), motion.seen(view)
    found, rate = motion.estimate(P, more, view), motion.x[9:12]
    timing = np.diag(np.repeat([0.0, rate @ rate * 0.002**2], 3))
    assert T[:3, :3] == pytest.approx(motion.R_map_body @ se3.rotation_from_vector(motion.x[SIZE:]))
    assert found.covariance == pytest.approx(J[:6] @ P @ J[:6].T + more + timing)
    assert found.velocity_covariance == pytest.approx(J[6:] @ P @ J[6:].T)
    assert found.angular_velocity_covariance == pytest.approx(P[9:12, 9:12])


def test_a_perfect_imu_on_an_arm_follows_the_flight(imu):
    later_ns = THEN_NS + 2_001_234_567
    motion = true_motion(THEN_NS, imu).advanced(later_ns, imu)
    estimate = motion.estimate(np.eye(SIZE), np.zeros((6, 6)), View())
    truth = FLIGHT.state(later_ns)
    assert np.abs(se3.pose_error(truth.T_map_body, estimate.T_map_body)).max() < 5e-4
    assert estimate.velocity_map_m_s == pytest.approx(truth.velocity_map_m_s, abs=2e-3)
    assert estimate.angular_velocity_body_rad_s == pytest.approx(
        truth.angular_velocity_body_rad_s, abs=5e-3
    )


@pytest.mark.parametrize(("without_imu", "span_ns"), [(False, 500_000_000), (True, 50_000_000)])
def test_the_transition_matrix_matches_finite_differences(imu, without_imu, span_ns):
    start = true_motion(THEN_NS, imu)
    end = start.advanced(THEN_NS + span_ns, imu, without_imu)
    columns = [
        end.error_to(start.corrected(step).advanced(end.stamp_ns, imu, without_imu)) / 1e-6
        for step in 1e-6 * np.eye(SIZE)
    ]
    # With no IMU, the turn of the attitude error during a step is left out.
    assert end.transition == pytest.approx(np.array(columns).T, abs=0.05 if without_imu else 0.01)


def test_noise_with_no_imu_solves_the_riccati_equation(imu):
    noise = (
        true_motion(THEN_NS, imu).advanced(THEN_NS + 2 * 10**9, imu, without_imu=True).noise[LINEAR]
    )
    A, Q = np.array([[0.0, 1.0], [0.0, 0.0]]), np.diag([0.0, 0.3**2])

    def slope(_, flat):
        return (A @ flat.reshape(2, 2) + flat.reshape(2, 2) @ A.T + Q).ravel()

    expected = solve_ivp(slope, (0, 2), np.zeros(4), rtol=1e-9).y[:, -1]
    assert noise[np.ix_([0, 6], [0, 6])].ravel() == pytest.approx(expected)


@pytest.mark.parametrize("view", [View(), View(SIZE), View(SIZE, (0.5, 0.1, -0.4))])
def test_the_measurement_jacobian_matches_finite_differences(imu, view):
    motion = true_motion(THEN_NS, imu).extended(np.array([0.003, -0.002, 0.001]), (SIZE,))
    measurement = Measurement.of(Fix(THEN_NS, motion.seen(view)[0], np.diag([1.0, 2, 3, 4, 5, 6])))
    still, steps = np.zeros(SIZE + 3), 1e-6 * np.eye(SIZE + 3)
    columns = [measurement.linearized(motion.corrected(s), still, view)[0] for s in steps]
    _, jacobian = measurement.linearized(motion, still, view)
    assert jacobian == pytest.approx(-np.array(columns).T / 1e-6, abs=1e-5)


def test_a_yaw_that_was_not_measured_leaves_no_residual_however_wrong(imu):
    motion = true_motion(THEN_NS, imu)
    T = se3.perturbed(motion.seen(View())[0], np.array([0, 0, 0, 0, 0, 3.0]))
    measurement = Measurement.of(Fix(THEN_NS, T, np.diag([*[1e-4] * 5, UNKNOWN_VARIANCE])))
    residual, jacobian = measurement.linearized(motion, np.zeros(SIZE), View())
    assert residual == pytest.approx(np.zeros(5), abs=1e-6)
    assert jacobian.shape == (5, SIZE)


def test_a_bank_of_equal_filters_gives_the_textbook_update():
    rng = np.random.default_rng(1)
    root, H, residual = (
        rng.normal(size=(SIZE, SIZE)),
        rng.normal(size=(6, SIZE)),
        rng.normal(size=6),
    )
    P = root @ root.T
    innovation = Innovation(NoiseBank.undecided(P, False), residual, H, 2 * np.eye(6))
    S = H @ P @ H.T + 2 * np.eye(6)
    K = P @ H.T @ np.linalg.inv(S)
    assert innovation.correction == pytest.approx(K @ residual)
    assert innovation.posterior().covariance == pytest.approx(P - K @ H @ P)
    assert innovation.squared_distance(2.0) == pytest.approx(
        residual @ np.linalg.solve(S, residual)
    )


def test_covariances_grow_as_plain_products_say(imu):
    rng = np.random.default_rng(0)
    motion = true_motion(THEN_NS, imu).extended(np.zeros(3), ()).advanced(THEN_NS + 10**8, imu)
    roots, factors = rng.normal(size=(4, SIZE + 3, SIZE + 3)), rng.uniform(1, 9, (4, 2))
    covariances, F = roots @ roots.swapaxes(1, 2), motion.transition
    noises = np.tensordot(np.column_stack([factors, np.ones(4)]), motion.noise, 1)
    assert motion.grown(covariances, factors) == pytest.approx(F @ covariances @ F.T + noises)


@pytest.mark.parametrize("rows", [1, 3, 6])
def test_the_stacked_update_is_josephs_for_any_gain(rows):
    rng = np.random.default_rng(rows)
    roots, K, H = (rng.normal(size=each) for each in ((4, 31, 31), (4, 31, rows), (rows, 31)))
    P, R = roots @ roots.swapaxes(1, 2), np.diag(rng.uniform(1, 2, rows))
    kept = np.eye(31) - K @ H
    means = rng.normal(size=(4, 31))
    moments = joseph_moments(P, K.swapaxes(1, 2), H @ P, H @ P @ H.T + R, means)
    updated = covariances_of(moments, means)
    assert updated == pytest.approx(kept @ P @ kept.swapaxes(1, 2) + K @ R @ K.swapaxes(1, 2))
    assert (updated == updated.swapaxes(1, 2)).all()
    outer = np.einsum("ki,kj->kij", means, means)
    assert covariances_of(moments, 0 * means) == pytest.approx(updated + outer)


def test_unequal_filters_are_weighed_by_their_likelihoods():
    rng = np.random.default_rng(2)
    bank, R = NoiseBank.undecided(np.eye(SIZE), False), np.diag([1.0, 2.0, 3.0, 4.0])
    roots, means = rng.normal(size=bank.covariances.shape), rng.normal(size=bank.means.shape)
    bank = bank._replace(means=means, covariances=roots @ roots.swapaxes(1, 2))
    H, residual = rng.normal(size=(4, SIZE)) * (rng.random(SIZE) < 0.4), rng.normal(size=4)
    spreads = H @ bank.covariances @ H.T + R
    chances = bank.weights * [
        multivariate_normal.pdf(residual, H @ mean, S)
        for mean, S in zip(means, spreads, strict=True)
    ]
    gains = bank.covariances @ H.T @ np.linalg.inv(spreads)
    updated = means + np.einsum("kij,kj->ki", gains, residual - means @ H.T)
    innovation = Innovation(bank, residual, H, R)
    assert innovation.log_likelihood == pytest.approx(np.log(chances.sum() * (2 * np.pi) ** 2))
    assert innovation.correction == pytest.approx(np.average(updated, 0, chances))
    taken = np.trace(H @ gains, axis1=1, axis2=2) / 4
    assert innovation.gain() == pytest.approx(np.average(taken, 0, chances))
    more = Innovation(bank, residual, H, R * (1 + 1e-5)).log_likelihood - innovation.log_likelihood
    assert innovation.noise_gradient() == pytest.approx(2 * more / 1e-5 / 4, rel=1e-3)


def test_a_correction_is_undone_by_the_error_between_the_states(imu):
    rng = np.random.default_rng(3)
    motion = true_motion(THEN_NS, imu).extended(rng.normal(size=7), (SIZE + 3,))
    error = rng.normal(0, 0.3, SIZE + 7)
    assert motion.error_to(motion.corrected(error)) == pytest.approx(error)


@pytest.mark.parametrize("share", [0.0, 0.3, 5.0])
def test_the_jacobian_is_drawn_toward_a_hovers_by_what_noise_explains(imu, share):
    motion = true_motion(THEN_NS, imu).advanced(THEN_NS + 10**8, imu)
    F, still = motion.transition, se3.skew(motion.x[18:21]) * 0.1
    beyond, expected = np.sum((F[6:9, 3:6] - still) ** 2) / 2, F.copy()
    expected[6:9, 3:6] += min(share, 1) * (still - F[6:9, 3:6])
    expected[:3, 3:6] += min(share, 1) * (still * 0.05 - F[:3, 3:6])
    assert toward_hovering(F, motion.x, share * beyond) == pytest.approx(expected)
