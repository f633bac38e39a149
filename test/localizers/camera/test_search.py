from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.camera_cases import lone_results
from robust_pose_ros.core.records import Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.mapping.landmarks import build_landmarks
from robust_pose_ros.tools.simulation.scene import Panel
from robust_pose_ros.tools.simulation.scenes import floor
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera
from robust_pose_ros.tools.simulation.textures import scattered_shapes

from support.pictures import (
    DOWNWARD,
    FLIGHT_POSES,
    FRAME_NS,
    MOUNT,
    SIZE,
    error_m,
    film,
    pose,
    prior_at,
    room_film,
    room_map,
    room_survey,
    survey,
    the_room,
)


def test_it_finds_itself_well_off_the_surveys_path():
    poses = [pose(0.2, 0, 2.6, 0.1, 0.8, 0.2), pose(3, -1, 1.2, 0.5), pose(2, 2, 2, -0.5, np.pi)]
    results = lone_results(CameraLocalizer(room_map()), film(the_room(), poses))
    assert max(map(error_m, results, poses)) < 0.05


def test_another_place_gives_no_fix_even_with_a_prior():
    localizer, poses = CameraLocalizer(room_map()), FLIGHT_POSES[::4]
    for sample, T in zip(film(the_room(1), poses), poses, strict=True):
        assert localizer.localize(sample, prior_at(T)).reason is Reason.NOT_IN_MAP


@pytest.mark.parametrize(
    "camera",
    [
        Camera([170, 0, 200, 0, 171, 150, 0, 0, 1], [-0.014, 0.021, -0.013, 0.0025], "equidistant"),
        Camera(
            [330, 0, 190, 0, 320, 160, 0, 0, 1],
            [0.6, 0.1, 0, 0, 0, 0.9, 0.2, 0],
            "rational_polynomial",
        ),
    ],
    ids=lambda camera: camera.model,
)
def test_any_lens_can_fly_or_survey(camera):
    other = SimulatedCamera(camera, SIZE, MOUNT)
    own_map = build_landmarks(survey(the_room(), camera=other)).map
    samples = film(the_room(), FLIGHT_POSES[:4], other)
    for landmark_map in (room_map(), own_map):
        results = list(map(CameraLocalizer(landmark_map).localize, samples))
        assert max(map(error_m, results, FLIGHT_POSES)) < 0.04


def test_a_large_picture_gives_its_own_pixels():
    sample = room_film()[0]
    K = np.array([[5, 0, 2], [0, 5, 2], [0, 0, 1]]) @ sample.camera.K
    camera, image = Camera(K, sample.camera.distortion), cv2.resize(sample.image, None, fx=5, fy=5)
    fix = CameraLocalizer(room_map()).localize(replace(sample, image=image, camera=camera))
    assert error_m(fix, FLIGHT_POSES[0]) < 0.02
    assert fix.matches.pixels[:, 0].max() > 1700


T_UTM_MAP = se3.rigid(None, (465_123.25, 5_249_876.5, 410.0))


@cache
def utm_map():
    moved = [replace(each, T_map_body=T_UTM_MAP @ each.T_map_body) for each in room_survey()]
    return build_landmarks(moved).map


def test_a_map_at_utm_coordinates_gives_the_same_pose():
    near, far = (CameraLocalizer(each).localize(room_film()[0]) for each in (room_map(), utm_map()))
    assert_allclose(far.T_map_body, T_UTM_MAP @ near.T_map_body, atol=1e-3, rtol=0)


def test_a_prior_that_faces_the_map_keeps_the_search_eager_wherever_its_origin_is():
    localizer, prior = CameraLocalizer(utm_map()), prior_at(T_UTM_MAP @ FLIGHT_POSES[0])
    elsewhere, back = film(the_room(1), FLIGHT_POSES[:1])[0], room_film()[0]
    assert localizer.localize(elsewhere, prior).reason is Reason.NOT_IN_MAP
    found = localizer.localize(replace(back, stamp_ns=elsewhere.stamp_ns + FRAME_NS), prior)
    assert error_m(found, prior.T_map_body) < 0.02


def tiled_floor(tile_m):
    tile, count = scattered_shapes(tile_m, tile_m, (3, 3)), round(12 / tile_m)
    return floor(12, 12, np.tile(tile, (count, count)))


@pytest.mark.parametrize("tile_m", [0.6, 1.5, 3.0])
def test_a_tiled_floor_gives_the_right_fix_or_none(tile_m):
    scene = tiled_floor(tile_m)
    stations = [pose(0.7 * i - 3, 0.1 * (i % 2), 1.8) for i in range(10)]
    localizer = CameraLocalizer(build_landmarks(survey(scene, stations, DOWNWARD, depth=True)).map)
    poses = [pose(x, 0.1, 1.7, x) for x in (-2.2, -0.4, 0.9, 2.5)]
    results = lone_results(localizer, film(scene, poses, DOWNWARD))
    assert {getattr(each, "reason", "a fix") for each in results} == {Reason.AMBIGUOUS}


def test_tracking_carries_on_from_a_unique_place_over_repeated_ones():
    scene = tiled_floor(1.5).plus([Panel(se3.rigid(None, (-3.5, 0, 0.01)), 3, 4)])
    stations = [pose(0.6 * i - 4, 0.1 * (i % 2), 1.8) for i in range(11)]
    localizer = CameraLocalizer(build_landmarks(survey(scene, stations, DOWNWARD, depth=True)).map)
    poses = [pose(x, 0, 1.7) for x in np.arange(-3.5, 1, 0.15)]
    assert max(map(error_m, map(localizer.localize, film(scene, poses, DOWNWARD)), poses)) < 0.02


def test_a_copy_of_one_poster_is_not_the_place():
    poster = Panel(se3.rigid(None, (0, 0, 0.01)), 1.0, 1.2, scattered_shapes(1.0, 1.2, (5, 5)))
    here, there = (floor(8, 8, scattered_shapes(8, 8, (seed, 0))).plus([poster]) for seed in (1, 2))
    stations = [pose(x, 0, 1.8) for x in (-0.6, -0.2, 0.2, 0.6)]
    localizer = CameraLocalizer(build_landmarks(survey(here, stations, DOWNWARD)).map)
    T = pose(0, 0, 1.7)
    at_home, away = lone_results(localizer, film(here, [T], DOWNWARD) + film(there, [T], DOWNWARD))
    assert error_m(at_home, T) < 0.02
    assert away.reason is Reason.NOT_IN_MAP
    assert "explains only" in away.detail


def test_off_the_map_it_seldom_searches_and_yet_finds_the_map_within_a_second():
    """Kidnapped: the prior is sure that the camera faces away from the map."""
    localizer, away = CameraLocalizer(room_map()), prior_at(pose(2, 0, 1.6, np.pi))
    elsewhere, back = film(the_room(1), FLIGHT_POSES[:1])[0], room_film()[0]
    for start_ns, prior, most in ((10**12, away, 4), (2 * 10**12, None, 16)):
        localizer.reset()
        results = [
            localizer.localize(replace(each, stamp_ns=start_ns + index * FRAME_NS), prior)
            for index, each in enumerate([elsewhere] * 43 + [back] * 20)
        ]
        assert 3 <= sum("search" in each.stage_cpu_s for each in results[:43]) <= most
        assert error_m(results[-1], FLIGHT_POSES[0]) < 0.02
