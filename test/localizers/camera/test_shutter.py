from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.camera.landmarks.shutter import readout_step, skew_of
from robust_pose_ros.solvers.pnp.reprojection import error_lengths, match_table

from support.pictures import (
    FORWARD,
    FRAME_NS,
    PINHOLE,
    SIZE,
    START_NS,
    error_m,
    pose,
    room_map,
    the_room,
)

HEIGHT = SIZE[1]
FRAMES, BANDS = 12, 10


def pixels_in_motion(points, T_map_camera, rates, readout_s):
    """Each point from the pose at which its own row is read."""

    def pixel_of(point):
        pixel = np.array([0, HEIGHT / 2])
        for _ in range(8):
            T = se3.perturbed(T_map_camera, rates * readout_s * (pixel[1] / HEIGHT - 0.5))
            (pixel,) = PINHOLE.project(se3.transform_points(se3.inverse(T), point[None]))
        return pixel

    return np.array([pixel_of(each) for each in points])


def skewed_matches(seed, readout_s, noise_px=0.0):
    rng = np.random.default_rng(seed)
    T_map_camera, rates = pose(*rng.normal(size=6)), rng.uniform(-1, 1, 6)
    points = se3.transform_points(T_map_camera, rng.uniform((-1, -1, 2.5), (1, 1, 6), (40, 3)))
    pixels = pixels_in_motion(points, T_map_camera, rates, readout_s)
    rays = PINHOLE.bearings(pixels + noise_px * rng.normal(size=pixels.shape))
    table = match_table(PINHOLE.lens, points, rays, np.arange(len(points)))
    return table, skew_of(table, PINHOLE.lens, HEIGHT, T_map_camera, rates), T_map_camera


@pytest.mark.parametrize("seed", range(5))
def test_skewed_landmarks_land_where_a_moving_camera_sees_them(seed):
    table, skew, T_map_camera = skewed_matches(seed, 0.03)
    T = se3.inverse(T_map_camera)
    assert error_lengths(table, T, np.inf).max() > 1
    assert error_lengths(table + 0.03 * skew, T, np.inf).max() < 0.03


@pytest.mark.parametrize("seed", range(5))
def test_the_step_and_its_variance_are_those_of_a_joint_fit(seed):
    table, skew, T_map_camera = skewed_matches(seed, 0.02, noise_px=0.3)

    def errors(x):
        T = se3.inverse(se3.perturbed(T_map_camera, x[:6]))
        X = se3.transform_points(T, np.ascontiguousarray((table + x[6] * skew)[:3].T)).T
        depth, *offs = (table[3:].reshape(3, 3, -1) * X).sum(axis=1)
        return np.ravel(offs / depth)

    fit = least_squares(errors, np.zeros(7))
    variance = np.linalg.inv(fit.jac.T @ fit.jac)[6, 6] * 2 * fit.cost / (2 * 40 - 7)
    start_s, T = fit.x[6] - 2e-4, se3.inverse(T_map_camera)
    step_s, information = readout_step(table + start_s * skew, skew, T, np.ones(40))
    assert_allclose([step_s, 1 / information], [2e-4, variance], rtol=0.1)


def test_a_camera_at_rest_shows_nothing_of_its_shutter():
    table, skew, T_map_camera = skewed_matches(0, 0.0, noise_px=0.3)
    assert readout_step(table, 0 * skew, se3.inverse(T_map_camera), np.ones(40)) == (0, 0)


def sweeping(time_s):
    return pose(1.8, 0.6 * time_s - 0.4, 1.6, 0.8 * time_s - 0.1, 0, 0.1 - 0.4 * time_s)


def rolling_picture(index, readout_s):
    stamp_ns, time_s = START_NS + index * FRAME_NS, index * FRAME_NS * 1e-9
    lateness = (np.arange(BANDS) + 0.5) / BANDS - 0.5
    whole = [
        FORWARD.image(the_room(), sweeping(time_s + readout_s * x), stamp_ns) for x in lateness
    ]
    bands = [np.split(each.image, BANDS)[band] for band, each in enumerate(whole)]
    return replace(whole[0], image=np.vstack(bands))


@pytest.mark.parametrize("readout_s", [0.0, 0.025, -0.025])  # The last reads from the bottom up.
def test_the_readout_is_learnt_in_flight_and_its_skew_taken_out(readout_s):
    localizer = CameraLocalizer(room_map())
    film = [rolling_picture(index, readout_s) for index in range(FRAMES)]
    fixes = [localizer.localize(each) for each in film]
    truth = [sweeping(index * FRAME_NS * 1e-9) for index in range(FRAMES)]
    assert fixes[-1].details.get("readout_ms", 0) == pytest.approx(1e3 * readout_s, rel=0.2)
    assert max(map(error_m, fixes[-5:], truth[-5:])) < 0.02
    if readout_s:
        localizer.reset()
        assert error_m(localizer.localize(film[-1]), truth[-1]) > 0.04
