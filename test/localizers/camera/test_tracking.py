from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robust_pose_ros.core.compiled import compiled_signatures
from robust_pose_ros.core.records import Reason, Refusal
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.robust.losses import LOSSES

from support.pictures import (
    FLIGHT_POSES,
    FRAME_NS,
    error_m,
    pose,
    prior_at,
    room_film,
    room_map,
)


def fly(samples, prior=None, **parameters):
    localizer = CameraLocalizer(room_map(), parameters=CameraParameters(**parameters))
    return [localizer.localize(each, prior) for each in samples]


def worst_error_m(results):
    return max(map(error_m, results, FLIGHT_POSES))


def spoiled(change):
    """The film, with every picture but the first two changed."""
    film = room_film()
    return film[:2] + [
        replace(each, image=change(each.image, i)) for i, each in enumerate(film[2:])
    ]


def test_it_searches_once_and_then_tracks():
    results = fly(room_film())
    assert worst_error_m(results) < 0.015
    assert [each.details["mode"] for each in results] == ["search"] + ["tracking"] * 23
    assert all(0 < each.details["influence_m"] < 0.01 for each in results)


def test_every_inlier_fits_the_fix():
    for sample, fix in zip(room_film()[:3], fly(room_film()[:3]), strict=True):
        T_camera_map, matches = se3.inverse(fix.T_map_body @ sample.T_body_camera), fix.matches
        landed = sample.camera.project(se3.transform_points(T_camera_map, matches.points_map))
        assert np.linalg.norm(landed - matches.pixels, axis=1)[matches.inliers].max() <= 3.0


def flicker(image, i):
    gain, gamma = ((0.25, 1.0), (1.5, 0.7), (1.0, 1.8))[i % 3]
    return np.clip(255 * gain * (image / 255) ** gamma, 0, 255).astype(np.uint8)


def smear(image, i):
    return cv2.blur(image, (7, 1))


def passer_by(image, i):
    image, left = image.copy(), 12 * i
    person = np.random.default_rng(0).integers(0, 255, (30, 14), dtype=np.uint8)
    image[:, left : left + 140] = cv2.resize(person, (140, 300))
    return image


@pytest.mark.parametrize("change", [flicker, smear, passer_by])
def test_tracking_survives(change):
    results = fly(spoiled(change))
    assert worst_error_m(results) < 0.04
    assert {each.details["mode"] for each in results[1:]} == {"tracking"}


def test_a_blackout_gives_no_fix_and_the_next_picture_does():
    results = fly(spoiled(lambda image, i: 0 * image if 3 <= i < 13 else image))
    assert {each.reason for each in results[5:15]} == {Reason.TOO_LITTLE_DATA}
    assert error_m(results[15], FLIGHT_POSES[15]) < 0.015


def test_a_wrong_and_confident_prior_is_overruled():
    wrong = replace(
        prior_at(pose(-2, 1, 2, 3.0), 0.001, 0.001),
        velocity_map_m_s=np.array([5.0, 0, 0]),
        angular_velocity_body_rad_s=np.array([0, 0, 9.0]),
    )
    assert worst_error_m(fly(room_film(), wrong)) < 0.015


def test_hovering_does_not_drift():
    """Drift would make a picture's fix depend on how long the hover has lasted."""
    swaying = [room_film()[i] for i in (0, 1, 2, 1)] * 100
    results = fly(replace(each, stamp_ns=(1 + i) * FRAME_NS) for i, each in enumerate(swaying))
    assert {each.details["mode"] for each in results[1:]} == {"tracking"}
    assert_allclose(results[-4].T_map_body, results[8].T_map_body, atol=2e-3)


@pytest.mark.parametrize("choice", [{"loss": each} for each in LOSSES] + [{"consensus": "lmeds"}])
def test_any_loss_and_either_consensus_serve(choice):
    assert worst_error_m(fly(room_film()[:3], **choice)) < 0.03


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"max_sigma_m": 0.001}, "good only to"),
        ({"min_support": 100.0}, "too few landmarks"),
        ({"max_influence_m": 0.001, "patches": 60}, "one match could move"),
    ],
)
def test_a_fix_past_a_limit_is_refused(limit, cause):
    film = spoiled(lambda image, _: cv2.GaussianBlur(image, (0, 0), 1.5))[:8]
    assert not any(isinstance(each, Refusal) for each in fly(film, patches=60))
    refusals = [each for each in fly(film, **limit) if isinstance(each, Refusal)]
    assert refusals[0].reason is Reason.WEAK_GEOMETRY
    assert cause in refusals[0].detail


def test_a_slow_camera_gets_a_fix_of_each_frame():
    localizer = CameraLocalizer(room_map())
    localizer.localize(replace(room_film()[0], stamp_ns=1))
    assert error_m(localizer.localize(room_film()[20]), FLIGHT_POSES[20]) < 0.015


def test_frames_too_unlike_to_track_still_get_fixes():
    localizer = CameraLocalizer(room_map())
    localizer.localize(room_film()[0])
    far_on = replace(room_film()[23], stamp_ns=room_film()[1].stamp_ns)
    assert error_m(localizer.localize(far_on), FLIGHT_POSES[23]) < 0.015


def test_two_runs_are_identical():
    first, second = ([each.T_map_body for each in fly(room_film()[:6])] for _ in range(2))
    assert_array_equal(first, second)


def test_nothing_compiles_after_warming_up():
    room_film(), CameraLocalizer(room_map()).warm_up()
    before = compiled_signatures()
    fly(spoiled(passer_by)[:6], prior_at(FLIGHT_POSES[0]))
    assert compiled_signatures() == before


@pytest.mark.parametrize("shape", [(0, 0), (1, 1), (31, 400), (32, 32), (40, 900), (300, 400, 3)])
def test_odd_pictures_are_refused_in_mid_flight(shape):
    noise = np.random.default_rng(0).integers(0, 255, shape, dtype=np.uint8)
    results = fly(spoiled(lambda image, i: noise if i == 0 else image)[:4])
    assert isinstance(results[2], Refusal)
    assert error_m(results[3], FLIGHT_POSES[3]) < 0.015
