from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.camera_cases import keyframes_of, position_errors, rms
from robust_pose_ros.core.records import Fix
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.mapping.adjustment.observations import Observations
from robust_pose_ros.mapping.landmarks import build_landmarks
from robust_pose_ros.mapping.landmarks.assembly import mean_descriptors
from robust_pose_ros.mapping.landmarks.keyframes import distinct_views
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera

from support.pictures import (
    FLIGHT_POSES,
    MOUNT,
    PINHOLE,
    SIZE,
    SURVEY_POSES,
    error_m,
    pose,
    room_film,
    room_map,
    room_survey,
    survey,
    the_room,
)

RIGHT = SimulatedCamera(PINHOLE, SIZE, MOUNT @ se3.rigid(None, (0.2, 0, 0)))


def distances_to_surfaces_m(points):
    scene = the_room()
    local = (
        np.einsum("pij,nj->npi", scene.T_panel_map[:, :3, :3], points) + scene.T_panel_map[:, :3, 3]
    )
    local[..., :2] = np.maximum(np.abs(local[..., :2]) - scene.sizes_m / 2, 0)
    return np.linalg.norm(local, axis=2).min(axis=1)


def stereo_survey(poses):
    pairs = zip(survey(the_room(), poses), survey(the_room(), poses, RIGHT), strict=True)
    return [view for pair in pairs for view in pair]


@pytest.mark.parametrize(
    "views",
    [
        room_survey,
        lambda: stereo_survey(SURVEY_POSES[3:6]),
        lambda: survey(the_room(), SURVEY_POSES[4:5], depth=True),
    ],
    ids=["one camera", "stereo", "one RGB-D view"],
)
def test_landmarks_lie_on_the_scene_and_localize(views):
    landmark_map = build_landmarks(views()).map
    assert np.median(distances_to_surfaces_m(landmark_map.points)) < 0.02
    assert error_m(CameraLocalizer(landmark_map).localize(room_film()[5]), FLIGHT_POSES[5]) < 0.03


def test_tracks_merge_views_and_uncertainty_runs_along_the_line_of_sight():
    landmarks, built = room_map().landmarks, build_landmarks(room_survey())
    assert built.warnings == []
    assert built.summary["views_of_a_landmark"] > 3
    loosest = np.linalg.eigh(landmarks.covariances)[1][:, :, -1]
    offsets = landmarks.look_offsets[landmarks.look_starts[:-1]]
    assert (
        np.median(np.abs(np.sum(loosest * offsets, axis=1)) / np.linalg.norm(offsets, axis=1))
        > 0.95
    )


def test_noise_in_the_surveys_poses_is_averaged_out():
    rng, poses = (
        np.random.default_rng(0),
        [*SURVEY_POSES, *(T @ pose(0.3, 0.1, 0.4) for T in SURVEY_POSES)],
    )
    noisy = [
        replace(
            view,
            T_map_body=se3.perturbed(view.T_map_body, rng.normal(0, [0.015] * 3 + [0.002] * 3)),
        )
        for view in survey(the_room(), poses)
    ]
    results = list(map(CameraLocalizer(build_landmarks(noisy).map).localize, room_film()))
    errors_m, chi2 = position_errors(results, FLIGHT_POSES)
    assert len(errors_m) == len(FLIGHT_POSES)
    assert rms(errors_m) < 0.6 * 0.015 * 3**0.5
    assert chi2.max() < 11.3


@pytest.mark.parametrize(
    "spoil",
    [
        lambda i: SURVEY_POSES[i] @ pose(0, 0, 0, roll=0.2),
        lambda i: SURVEY_POSES[i] @ pose(0, 0, 0, yaw=np.pi),
        lambda i: se3.inverse(SURVEY_POSES[i]),
        lambda i: se3.interpolate(SURVEY_POSES[i], SURVEY_POSES[min(i + 1, 9)], 0.4),
    ],
    ids=["mount", "facing backwards", "inverted", "clock"],
)
def test_poses_that_do_not_fit_are_named_and_give_no_confident_fix(spoil):
    built = build_landmarks(
        replace(view, T_map_body=spoil(i)) for i, view in enumerate(room_survey())
    )
    assert "the poses do not fit the images" in built.warnings[0]
    result = built.map and CameraLocalizer(built.map).localize(room_film()[0])
    assert not isinstance(result, Fix) or position_errors([result], FLIGHT_POSES[:1])[1][0] < 11.3


@pytest.mark.parametrize(
    "views",
    [
        list,
        lambda: room_survey()[:1],
        lambda: survey(
            the_room(),
            [pose(2, 0, 1.5, 0.2 * i) @ se3.rigid(None, -MOUNT[:3, 3]) for i in range(4)],
        ),
        lambda: [
            replace(v, image=replace(v.image, image=0 * v.image.image)) for v in room_survey()
        ],
    ],
    ids=["no views", "one view", "turning on the spot", "dark"],
)
def test_a_survey_that_places_nothing_says_so(views):
    built = build_landmarks(views())
    assert built.map is None
    assert "no landmarks could be placed" in built.warnings[-1]


def test_blank_stretches_are_warned_of():
    views = list(room_survey())
    views[6:] = [replace(v, image=replace(v.image, image=0 * v.image.image)) for v in views[6:]]
    (warning,) = build_landmarks(views).warnings
    assert "thin survey: 4 of 10 views" in warning
    assert "6.0 s in" in warning


def test_standing_still_adds_no_views_and_pairs_stay_whole():
    views = stereo_survey([SURVEY_POSES[0]] * 3 + [SURVEY_POSES[2]] * 2)
    assert [view.image.stamp_ns // 10**9 for view, _ in distinct_views(views)] == [1, 1, 4, 4]


def test_depth_from_another_camera_and_moment_gives_the_same_ranges():
    (own,) = survey(the_room(), SURVEY_POSES[:1], depth=True)
    later = SURVEY_POSES[0] @ pose(0.05, 0.05, 0, 0.03)
    other = replace(own, depth=RIGHT.depth(the_room(), later), T_map_body_at_depth=later)
    expected, ranges_m = (keyframes_of([each])[0].ranges_m for each in (own, other))
    both = np.isfinite(expected + ranges_m)
    assert both.mean() > 0.6
    assert_allclose(np.percentile(ranges_m[both] / expected[both], [5, 95]), 1, atol=0.01)


def test_a_landmark_has_the_mean_of_its_descriptors():
    rng = np.random.default_rng(0)
    descriptors, rows = rng.integers(0, 256, (600, 128), np.uint8), rng.permutation(600)[:500]
    starts = np.array([0, 1, 3, 10, 500])
    expected = [descriptors[run].mean(axis=0).round() for run in np.split(rows, starts[1:-1])]
    seen = Observations(np.repeat(range(4), np.diff(starts)), None, rows, None, None, None)
    assert (mean_descriptors(descriptors, seen) == expected).all()


def test_depth_is_decoded_only_for_the_views_that_are_kept():
    view, decoded = room_survey()[0], []

    def unpack():
        decoded.append(RIGHT.depth(the_room(), view.T_map_body))
        return decoded[-1], view.T_map_body

    kept = distinct_views([replace(view, packed_depth=unpack)] * 3)
    assert [each.depth for each, _ in kept] == decoded
    assert len(decoded) == 1
