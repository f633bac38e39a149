"""The test of a loose tilt, against the geometry of an orbit and scipy's least squares."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.robust.losses import convex_then
from robust_pose_ros.solvers.pnp.influence import pose_influence
from robust_pose_ros.solvers.pnp.refine import refine_pose
from robust_pose_ros.solvers.pnp.reprojection import match_table
from robust_pose_ros.solvers.pnp.tilt import loose_tilt, tilted_pose

CAMERA = Camera([[700, 0, 320], [0, 700, 180], [0, 0, 1]])
T_WORLD_CAMERA = se3.rigid(se3.rotation_from_rpy(3.1, 0.05, 0.7), (1.0, -2.0, 2.2))
SPECK, CORNER, WHOLE = ((500, 60), (520, 80)), ((520, 60), (590, 220)), ((0, 0), (640, 360))


def seen(box, seed, relief_m=0.0, strays=0):
    """A floor in that part of the picture, with 1 px of noise. The strays float above it."""
    random = np.random.default_rng(seed)
    pixels = random.uniform(*box, (40, 2))
    rays = CAMERA.bearings(pixels) @ T_WORLD_CAMERA[:3, :3].T
    heights = random.uniform(0, relief_m, 40) + (np.arange(40) < strays)
    points = T_WORLD_CAMERA[:3, 3] + rays * ((heights - 2.2) / rays[:, 2])[:, None]
    pixels += random.normal(size=pixels.shape)
    table = match_table(CAMERA.lens, points, CAMERA.bearings(pixels), np.arange(40))
    pose = refine_pose(table, se3.inverse(T_WORLD_CAMERA), convex_then("tukey"))
    return table, pose, points, pixels


def tilt_of(*scene, **options):
    table, pose, *_ = seen(*scene, **options)
    return loose_tilt(table, pose)


@pytest.mark.parametrize("seed", range(8))
def test_a_corner_of_a_floor_leaves_the_tilt_loose_even_beside_two_strays(seed):
    assert tilt_of(CORNER, seed)
    assert tilt_of(CORNER, seed, strays=2)
    assert not tilt_of(SPECK, seed).is_bounded


@pytest.mark.parametrize("seed", range(8))
def test_a_whole_picture_of_it_or_some_relief_does_not(seed):
    assert tilt_of(WHOLE, seed) is None
    assert tilt_of(CORNER, seed, relief_m=0.5) is None


def test_its_spread_is_an_orbit_about_the_matches():
    table, pose, *_ = seen(CORNER, 0)
    tilt, T = loose_tilt(table, pose), se3.inverse(pose.T_camera_world)
    centre_world = se3.transform_points(T, tilt.centre)
    for direction in tilt.spread().T[:2]:
        moved = se3.inverse(se3.perturbed(T, 1e-4 * direction))
        assert 3 * np.linalg.norm(direction[3:]) > tilt.furthest_rad
        assert se3.transform_points(moved, centre_world) == pytest.approx(tilt.centre, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_tilted_pose_and_its_held_covariance_are_those_of_least_squares(seed):
    table, pose, points, pixels = seen(CORNER, seed)
    tilt = loose_tilt(table, pose)
    turn = np.cross(tilt.centre, (0.03, 0.03, 0))
    T = se3.inverse(tilted_pose(table, pose.T_camera_world, (*tilt.centre,), (*turn,), 100.0))
    sight = T[:3, :3] @ tilt.centre

    def errors(x):
        moved = se3.perturbed(T, np.append(x[:3], x[3] * sight))
        return (CAMERA.project(se3.transform_points(se3.inverse(moved), points)) - pixels).ravel()

    plain = least_squares(errors, np.zeros(4))
    turned = se3.vector_from_rotation(pose.T_camera_world[:3, :3] @ T[:3, :3])
    assert np.cross(turned, tilt.centre) == pytest.approx(np.cross(turn, tilt.centre), abs=3e-3)
    assert np.linalg.norm(plain.x[:3]) < 1e-3
    covariance = pose.sigma**2 * np.linalg.inv(plain.jac.T @ plain.jac)[:3, :3]
    held, _ = tilt.held(pose.covariance, pose_influence(table, pose))
    assert covariance.trace() < 1.2 * held[:3, :3].trace() < pose.covariance[:3, :3].trace() / 4
