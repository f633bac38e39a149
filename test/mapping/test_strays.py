"""Landmarks from two views that float off the surface which the checked ones show."""

import numpy as np
import pytest

from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.adjustment.observations import Observations
from robust_pose_ros.mapping.landmarks.strays import strays

CAMERAS = np.array([se3.rigid(None, (x, 0, 0)) for x in (-0.2, 0.0, 0.2)])


def found(points, views_of_each, is_ranged=False):
    views, landmarks = np.nonzero(np.arange(3)[:, None] < views_of_each)
    offsets = points[landmarks] - CAMERAS[views, :3, 3]
    ranges_m = np.linalg.norm(offsets, axis=1)
    rays, measured_m = offsets / ranges_m[:, None], ranges_m if is_ranged else np.nan * ranges_m
    return strays(
        Observations(landmarks, views, landmarks, rays, 0 * views, measured_m), CAMERAS, points
    )


def ground(seed, slope):
    """400 points, of which the last 100 are in two views, and the last 40 off the ground."""
    random = np.random.default_rng(seed)
    rays = np.column_stack([random.uniform(-0.4, 0.4, (400, 2)), np.ones(400)])
    points = rays * (3 / (1 - slope * rays[:, 1:2]))
    points[360:] *= random.choice([0.6, 1.6], (40, 1))
    return points, np.repeat([3, 2], [300, 100])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("slope", [0.0, 1.0])
def test_those_off_a_level_or_sloping_ground_are_found_and_no_others(seed, slope):
    assert np.flatnonzero(found(*ground(seed, slope))).tolist() == list(range(360, 400))


def test_a_third_view_or_a_range_vouches_for_one():
    points, views = ground(0, 0.0)
    assert not found(points, np.full(400, 3)).any()
    assert not found(points, views, is_ranged=True).any()


def test_a_survey_of_nothing_but_pairs_keeps_them_all():
    assert not found(ground(0, 0.0)[0], np.full(400, 2)).any()
