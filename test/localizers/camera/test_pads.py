from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros.core.compiled import compiled_signatures
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Fix, Reason
from robust_pose_ros.fusion import Fuser, Verdict
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.camera.pads.pose import rim_errors_m, tilt_axes
from robust_pose_ros.maps.layout import parse_layout
from robust_pose_ros.solvers.conics import CirclePose
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.scene import Panel, Scene, box
from robust_pose_ros.tools.simulation.sensors import SimulatedImu
from robust_pose_ros.tools.simulation.textures import scattered_shapes

from support.pictures import DOWNWARD, START_NS, error_m, pose, prior_at

RADIUS_M = 0.4
LAYOUT = parse_layout({"pads": [{"radius": RADIUS_M, "position": [0, 0, 0]}]})
DECOYS = [(1.0, 0.1, RADIUS_M), (-0.3, 0.75, 0.3), (-0.2, -1.1, 0.6), (-0.62, -0.1, 0.15)]


def landing_site(pad=True, hidden=True):
    """A ring on a patterned floor, among other circles, with a board over a third of its rim."""
    texture, px_per_m = 110 + cv2.resize(scattered_shapes(8, 8, (0, 0)), (3200, 3200)) // 3, 400
    circles = [(*each, 30) for each in DECOYS] + [(0, 0, RADIUS_M, 30), (0, 0, 0.3, 230)] * pad
    for x, y, radius_m, grey in circles:
        v, u = np.ogrid[:3200, :3200]
        outside_px = (
            np.hypot(u - 1599.5 - px_per_m * x, v - 1599.5 + px_per_m * y) - px_per_m * radius_m
        )
        texture[outside_px < 0] = grey
    board = box((0.37, 0, 0.01), (0.34, 0.9, 0.02)) if hidden else []
    return Scene([Panel(np.eye(4), 8, 8, texture), *board])


@pytest.fixture(scope="module")
def site():
    return landing_site()


def sighted(scene, T, prior):
    return CameraLocalizer(None, LAYOUT).localize(DOWNWARD.image(scene, T, START_NS), prior)


def rough_prior(T, rng):
    """Ten centimetres off, with the attitude that a fuser would have."""
    return prior_at(se3.perturbed(T, rng.normal(0, [0.1] * 3 + [0.003] * 3)), 0.1, 0.003)


def test_a_descent_from_five_metres_is_within_one_percent_of_the_range(site):
    rng = np.random.default_rng(0)
    for height_m in np.linspace(5, 1.1, 20):
        aside = 0.04 * height_m**2 * np.array([np.cos(height_m), np.sin(height_m)])
        T = pose(*aside, height_m, height_m, *rng.uniform(-0.1, 0.1, 2))
        fix = sighted(site, T, rough_prior(T, rng))
        assert error_m(fix, T) < 0.01 * np.linalg.norm(T[:3, 3])
        error = se3.pose_error(T, fix.T_map_body)
        assert error @ np.linalg.solve(fix.covariance, error) < 20
        assert "yaw" in fix.unconstrained
        assert fix.covariance[5, 5] >= 0.99 * UNKNOWN_VARIANCE


def test_the_fuser_lands_on_the_pad_alone_once_another_source_has_started_it(site):
    flight = Flight(
        [(0.5, 0.3, 5, 0), (0.3, -0.2, 4.8, 0.3), (0, 0, 3, 0.4), (0, 0, 1.2, 0.4)], 8.0
    )
    fuser, localizer, rng, shares = (
        Fuser(),
        CameraLocalizer(None, LAYOUT),
        np.random.default_rng(0),
        [],
    )
    for i, imu in enumerate(SimulatedImu().samples(flight)):
        estimate, T = fuser.add_imu(imu).estimate, flight.pose(imu.stamp_ns)
        if i % 20 == 0 and i < 500:
            sigmas = np.repeat([0.03, 0.005], 3)
            fuser.add_fix(
                "other",
                Fix(imu.stamp_ns, se3.perturbed(T, rng.normal(0, sigmas)), np.diag(sigmas**2)),
            )
        elif i % 40 == 0:
            fix = localizer.localize(
                DOWNWARD.image(site, T, imu.stamp_ns), fuser.prior(imu.stamp_ns)
            )
            shares.append(
                max(error_m(fix, T), np.linalg.norm(se3.pose_error(T, estimate.T_map_body)[:3]))
                / T[2, 3]
            )
            assert fuser.add_fix("camera", fix).verdict is Verdict.USED
    assert max(shares) < 0.01


def test_seen_aslant_the_rim_gives_the_tilt_and_the_prior_only_the_side():
    T = pose(1.0, 0, 1.3, 0, 0, 0.65)
    prior = prior_at(se3.perturbed(T, np.array([0, 0, 0, 0.02, -0.03, 0])), 0.05, 0.03)
    fix = sighted(landing_site(hidden=False), T, prior)
    assert fix.unconstrained == ("yaw",)
    assert error_m(fix, T) < 0.01 * np.linalg.norm(T[:3, 3])


def test_a_wrong_heading_moves_the_fix_only_where_it_claims_nothing(site):
    T = pose(0.8, 0, 4)
    fix = sighted(site, T, prior_at(pose(0, 0, 0, 0.02) @ T, 0.05, 0.02))
    assert_allclose(np.hypot(*fix.T_map_body[:2, 3]), 0.8, atol=0.01)
    error = se3.pose_error(T, fix.T_map_body)
    assert abs(error[1]) > 0.01
    assert error @ np.linalg.solve(fix.covariance, error) < 20


def test_no_other_circle_is_taken_for_a_missing_pad():
    scene, rng = landing_site(pad=False), np.random.default_rng(1)
    for height_m in (5, 4, 3, 2):
        T = pose(0.2, 0.1, height_m, height_m)
        assert sighted(scene, T, rough_prior(T, rng)).reason is Reason.NOT_IN_MAP


def test_a_prior_that_cannot_tell_the_pad_from_its_twin_gives_no_fix(site):
    T = pose(0.5, 0, 5)
    assert "2 circles" in sighted(site, T, prior_at(T, 0.35, 0.003)).detail
    gravity = replace(
        prior_at(T), covariance=np.diag([UNKNOWN_VARIANCE] * 3 + [1e-4, 1e-4, UNKNOWN_VARIANCE])
    )
    for prior in (prior_at(T, 2.0), gravity, None):
        assert sighted(site, T, prior).reason is Reason.AMBIGUOUS


def test_the_rims_jacobian_agrees_with_finite_differences():
    rays = np.random.default_rng(0).normal((0.1, 0, 1), 0.1, (20, 3))
    centre, normal = np.array([0.3, 0.1, 3]), np.array([0.6, 0, -0.8])

    def errors_m(step):
        turn = se3.rotation_from_vector(tilt_axes(normal) @ step[3:])
        return rim_errors_m(rays, 0.4, CirclePose(centre + step[:3], turn @ normal))[0]

    expected = np.column_stack([errors_m(1e-6 * e) - errors_m(-1e-6 * e) for e in np.eye(5)]) / 2e-6
    assert_allclose(rim_errors_m(rays, 0.4, CirclePose(centre, normal))[1], expected, atol=1e-4)


def test_nothing_compiles_after_warming_up(site):
    T, localizer = pose(0, 0, 3), CameraLocalizer(None, LAYOUT)
    sample = DOWNWARD.image(site, T, START_NS)
    localizer.warm_up()
    before = compiled_signatures()
    assert error_m(localizer.localize(sample, prior_at(T)), T) < 0.03
    assert compiled_signatures() == before
