"""The window's equations against finite differences, and the small parts around it."""

import copy
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import Tracks
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.geometry import rotations, se3
from robust_pose_ros.io.messages.outgoing import Composer
from robust_pose_ros.io.messages.tracks import decode_tracks
from robust_pose_ros.odometry import preintegration
from robust_pose_ros.odometry.camera import window as window_module
from robust_pose_ros.odometry.camera.estimator import CameraOdometry
from robust_pose_ros.odometry.camera.reprojection import COLUMNS, Weighting, reprojected
from robust_pose_ros.odometry.camera.window import Window, WindowFrame
from robust_pose_ros.odometry.synchronizer import Synchronizer
from robust_pose_ros.ros.telemetry.result_bag import BagDialect
from robust_pose_ros.tools.simulation.sensors import SimulatedImu

from support.fusing import FLIGHT

PLAIN = Weighting(1.0, 1e9, 0.25, 1e-12)  # Least squares, with no prior.


def jacobian_of(function, size, step=1e-6):
    return np.transpose([(function(e) - function(-e)) / (2 * step) for e in step * np.eye(size)])


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def test_rotations_agree_with_scipy():
    vectors = np.vstack([np.random.default_rng(0).normal(size=(5, 3)), np.zeros(3)])
    assert_allclose(
        rotations.from_vectors(vectors), Rotation.from_rotvec(vectors).as_matrix(), atol=1e-12
    )
    assert_allclose(rotations.small_vectors(rotations.from_vectors(1e-4 * vectors)), 1e-4 * vectors)


@pytest.mark.parametrize("seed", range(2))
def test_the_observations_equations_are_the_schur_complement_of_plain_least_squares(seed):
    rng, cameras, count = np.random.default_rng(seed), 3, 7
    R, positions = (
        rotations.from_vectors(rng.normal(0, 0.2, (cameras, 3))),
        rng.normal(0, 0.4, (cameras, 3)),
    )
    points, hosts = rng.normal((0, 0, 4), 0.7, (count, 3)), rng.integers(0, 2, count)
    seen = np.einsum("cji,lcj->lci", R, points[:, None] - positions)
    observations = np.zeros((count, cameras, COLUMNS))
    observations[..., :3], observations[..., 3] = (
        unit(unit(seen) + rng.normal(0, 1e-4, seen.shape)),
        500,
    )
    observations[..., 4], observations[::2, :, 5] = 1.001 / np.linalg.norm(seen, axis=2), 40
    observations[hosts == 1, 0] = 0
    inverse_depth = np.full(count, 0.25)
    for _ in range(4):
        ours = reprojected(R, positions, hosts, inverse_depth, observations, PLAIN)
        inverse_depth = ours.inverse_depth

    def residuals(step):
        poses = step[: 6 * cameras].reshape(-1, 6)
        turned, moved = rotations.from_vectors(poses[:, 3:]) @ R, positions + poses[:, :3]
        rays = np.einsum("lij,lj->li", turned[hosts], observations[np.arange(count), hosts, :3])
        placed = moved[hosts] + rays / (inverse_depth + step[6 * cameras :])[:, None]
        local = np.einsum("cji,lcj->lci", turned, placed[:, None] - moved)
        of_rays = np.cross(observations[..., :3], unit(local)) * observations[..., 3:4]
        of_ranges = (1 / np.linalg.norm(local, axis=2) - observations[..., 4]) * observations[
            ..., 5
        ]
        return np.append(of_rays, of_ranges)

    size = 6 * cameras
    J, r = jacobian_of(residuals, size + count), residuals(np.zeros(size + count))
    H, gradient = J.T @ J, J.T @ r
    gain = H[:size, size:] @ np.linalg.inv(H[size:, size:])
    assert_allclose(gradient[size:], 0, atol=1e-4)
    assert_allclose(ours.hessian, H[:size, :size] - gain @ H[size:, :size], rtol=1e-5, atol=1e-2)
    assert_allclose(ours.gradient, gradient[:size], atol=1e-4)
    assert ours.cost == pytest.approx(r @ r, abs=1e-6)


@cache
def flawless_imu():
    imu = ImuHistory(FuserParameters())
    for each in SimulatedImu(np.eye(4), 200.0, *[(0.0, 0.0)] * 3).samples(FLIGHT)[:700]:
        imu.add(each.stamp_ns, imu.scaled(each), each.T_body_imu)
    return imu


def true_link(from_s, to_s):
    """With the true states at its ends."""
    ends = [FLIGHT.state(FLIGHT.start_ns + round(each * 1e9)) for each in (from_s, to_s)]
    states = np.zeros((2, preintegration.SIZE))
    states[:, preintegration.POSITION] = [each.T_map_body[:3, 3] for each in ends]
    states[:, preintegration.VELOCITY] = [each.velocity_map_m_s for each in ends]
    link = preintegration.preintegrated(
        CalibratedImu(flawless_imu()), *(each.stamp_ns for each in ends), np.full(6, 0.002)
    )
    return link, np.array([each.T_map_body[:3, :3] for each in ends]), states


def test_a_link_fits_the_true_motion_and_its_jacobian_is_that_of_finite_differences():
    link, R, states = true_link(2.0, 2.4)
    both = preintegration.Preintegrations([link], [0])

    def residual(step):
        step = step.reshape(2, -1)
        return both.linearized(rotations.from_vectors(step[:, 3:6]) @ R, states + step)[0][0]

    found, jacobian = (each[0] for each in both.linearized(R, states))
    assert np.abs(found).max() < 0.1
    expected = jacobian_of(residual, 2 * preintegration.SIZE)
    assert_allclose(jacobian, expected, atol=3e-3 * np.abs(expected[:9]).max())


def test_marginalizing_a_frame_leaves_the_newest_as_sure_as_it_was():
    points = np.random.default_rng(0).normal((0, 0, 4), 1.0, (30, 3))
    frame = WindowFrame(0, np.eye(4), np.zeros(3), None, is_key=True)
    window = Window(frame, np.eye(3), np.repeat([1e-3, 1.0], [10, 9]))
    for index in range(3):
        seen = points - (0.05 * index, 0, 0)
        inverse_depth = np.column_stack([1 / np.linalg.norm(seen, axis=1), np.full(30, 0.01)])
        tracks = Tracks(
            index, np.eye(4), np.arange(30), unit(seen), np.full(30, 1e-3), inverse_depth
        )
        if index:
            window.append(frame._replace(is_key=False), preintegration.constant_velocity(0.1))
        window.landmarks.add_frame(tracks)
        window.landmarks.adopt(tracks)
    whole = [window.solve(10.0, 1e-3) for _ in range(2)][-1]
    shortened = copy.deepcopy(window)
    shortened.marginalize(0)
    assert_allclose(shortened.solve(1.0, 1e-3).covariance, whole.covariance, atol=1e-7)
    assert_allclose(shortened.state.vectors[-1, :3], (0.1, 0, 0), atol=0.01)


def inertial_window(sigmas):
    """Five keyframes of the simulated flight, with noisy rays, all at the IMU's prediction."""
    rng, imu = np.random.default_rng(0), CalibratedImu(flawless_imu())
    stamps_ns = [FLIGHT.start_ns + round(each * 1e9) for each in np.arange(1.0, 3.1, 0.5)]
    points, window = rng.normal(FLIGHT.pose(stamps_ns[0])[:3, 3], 4.0, (80, 3)), None
    for index, stamp_ns in enumerate(stamps_ns):
        T, frame = FLIGHT.pose(stamp_ns), WindowFrame(stamp_ns, np.eye(4), np.zeros(3), is_key=True)
        if window:
            since = preintegration.preintegrated(imu, stamps_ns[index - 1], stamp_ns, np.zeros(6))
            window.append(frame, since)
        window = window or Window(frame, T[:3, :3], sigmas)
        ids = np.arange(10 * index, 10 * index + 40)
        rays = unit(unit((points[ids] - T[:3, 3]) @ T[:3, :3]) + rng.normal(0, 1e-3, (40, 3)))
        tracks = Tracks(stamp_ns, np.eye(4), ids, rays, np.full(40, 1e-3), np.full((40, 2), np.nan))
        window.landmarks.add_frame(tracks)
        window.landmarks.adopt(tracks)
    return window


def test_a_solution_from_a_wrong_velocity_ends_at_the_true_one_and_stays_there():
    window = inertial_window(np.repeat([1e-3, 2.0, 0.01], [10, 3, 6]))
    window.solve(30.0, 1.0)
    cost, state = window.solve(1.0, 0.01).cost, window.state
    true = FLIGHT.state(window.frames[-1].stamp_ns).velocity_map_m_s
    assert np.linalg.norm(true) > 0.5
    assert_allclose(state.vectors[-1, preintegration.VELOCITY], true, atol=0.03)
    assert window.solve(1.0, 0.01).cost == pytest.approx(cost, abs=0.01)
    assert np.abs(state.step_to(window.state)).max() < 1e-3


def test_a_prior_from_a_rough_state_learns_nothing_of_position_or_heading():
    """With a fixed Hessian, the heading's σ would fall from 0.3 to 0.02."""
    sigmas = np.array([*[1e-3] * 4, 1.0, 1.0, 1.0, 0.1, 0.1, 0.3, *[50.0] * 3, *[0.01] * 6])
    window = inertial_window(sigmas)
    window.marginalize(0)
    window.marginalize(0)
    rough = window.state
    window.solve(30.0, 0.01)
    state, hessian = window.state, window.prior.hessian
    assert np.abs(rough.step_to(state)).max() > 0.5

    def step_of(gauge):
        """The step that shifts the whole window, and turns it about the vertical."""
        R, vectors = se3.rotation_from_rpy(0, 0, gauge[3]), state.vectors.copy()
        vectors[:, :3], vectors[:, 6:9] = vectors[:, :3] @ R.T + gauge[:3], vectors[:, 6:9] @ R.T
        return state.step_to(state._replace(R=R @ state.R, vectors=vectors))[: len(hessian)]

    gauges = jacobian_of(step_of, 4)
    assert_allclose(gauges.T @ hessian @ gauges, np.diag([1, 1, 1, 0.3**-2]), atol=0.01)


def test_a_revision_of_the_past_does_not_move_the_oldest_frame_in_odom():
    window = inertial_window(np.repeat([1e-3, 2.0, 0.01], [10, 3, 6]))
    window.marginalize(0)
    before = window.T_odom_window, window.state.vectors[0, :3]
    window.solve(30.0, 0.1)
    after = window.T_odom_window, window.state.vectors[0, :3]
    assert np.linalg.norm(after[1] - before[1]) > 1e-3
    assert_allclose(se3.transform_points(*after), se3.transform_points(*before), atol=1e-9)


def test_a_solution_pauses_before_and_after_each_of_its_steps(monkeypatch):
    events = []
    monkeypatch.setattr(
        window_module, "reprojected", lambda *given: events.append("step") or reprojected(*given)
    )
    odometry = CameraOdometry(pause=lambda: events.append("pause"))
    points = np.random.default_rng(0).normal((0, 0, 4), 1.0, (30, 3))
    for index in range(2):
        seen = points - (0.2 * index, 0, 0)
        inverse_depth = np.column_stack([1 / np.linalg.norm(seen, axis=1), np.full(30, 0.01)])
        observations = np.arange(30), unit(seen), np.full(30, 1e-3), inverse_depth
        odometry.update(Tracks((index + 1) * 10**8, np.eye(4), *observations))
    assert events.count("step") > 1
    assert events == ["pause", *["step", "pause"] * events.count("step")]


@settings(max_examples=12)
@given(seed=st.integers(0, 1000), with_imu=st.booleans(), noise=st.sampled_from([0.0, 0.002, 2.0]))
def test_no_tracks_and_no_stamps_raise_or_give_numbers_that_are_not_finite(seed, with_imu, noise):
    rng, odometry, stamp_ns = np.random.default_rng(seed), CameraOdometry(), FLIGHT.start_ns + 10**8
    points = rng.normal((0, 0, 1), 1.0, (40, 3))
    for _ in range(16):
        stamp_ns += int(rng.choice([0, 1, -(10**6), 10**8, 10**8, 10**8, 10**8, 10**9]))
        ids = np.flatnonzero(rng.random(40) < rng.choice([0.0, 0.1, 0.9, 1.0, 1.0]))
        rays = unit(points[ids] + rng.normal(0, noise, (len(ids), 3)))
        inverse_depth = np.tile([rng.choice([np.nan, -1.0, 0.0, 0.5, 900.0]), 0.01], (len(ids), 1))
        sigmas = np.full(len(ids), rng.choice([1e-7, 1e-3, 1e-3, 100.0]))
        tracks = Tracks(stamp_ns, np.eye(4), ids, rays, sigmas, inverse_depth)
        if found := odometry.update(tracks, CalibratedImu(flawless_imu()) if with_imu else None):
            assert np.isfinite(found.T_odom_body).all()
            assert np.isfinite(found.covariance).all()


@given(st.lists(st.sampled_from(["first", "second", "alone"]), min_size=1, max_size=12))
def test_each_picture_comes_out_once_and_in_order_with_its_own_partner_or_none(arrivals):
    pairing, out = Synchronizer(), []
    pairing.add_partner(-50_000_000, None)
    for index, order in enumerate(arrivals):
        stamp_ns = index * 50_000_000
        if order == "second":
            out += pairing.add_partner(stamp_ns + 1000, index)
        out += pairing.add_picture(stamp_ns, index)
        if order == "first":
            out += pairing.add_partner(stamp_ns - 1000, index)
    out += pairing.flush()
    assert [picture for picture, _ in out] == list(range(len(arrivals)))
    for index, partner in out:
        silent = arrivals[max(index - 9, 0) : index] == ["alone"] * 9
        assert partner == (None if arrivals[index] == "alone" else index) or silent


def test_tracks_pass_through_a_message_without_the_rows_that_make_no_sense():
    rays = unit(np.random.default_rng(0).normal(size=(5, 3)))
    inverse_depth = np.array([(0.5, 0.01), (np.nan, np.nan), (0.3, -1.0), (1, 1), (1, 1)])
    rays[3], sigmas = np.nan, np.array([1e-3, 2e-3, 1e-3, 1e-3, 0.0])
    compose = Composer(BagDialect(), "map", "base_link")
    message = compose.tracks(
        Tracks(7, np.eye(4), np.arange(5) + 2**31, rays, sigmas, inverse_depth), "eye"
    )
    tracks = decode_tracks(message, se3.rigid())
    assert (tracks.stamp_ns, tracks.ids.tolist()) == (7, [2**31, 2**31 + 1, 2**31 + 2])
    assert_allclose(tracks.rays, rays[:3], atol=1e-6)
    assert_allclose(tracks.inverse_depth, [(0.5, 0.01), *[(np.nan, np.nan)] * 2], rtol=1e-6)
    with pytest.raises(InputError, match="tracks"):
        decode_tracks(compose.cloud(7, rays), np.eye(4))
