"""A scan that is only partly on the map: what was not surveyed is no evidence against it."""

from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.core.records import Refusal
from robust_pose_ros.mapping.cloud import build_cloud
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.tools.simulation import scenes

from support.clouds import SPINNING, errors_m, flown, merged, poses_in, real_scans, shots


def cut(scans, range_m):
    return [
        (replace(each, points=each.points[np.linalg.norm(each.points, axis=1) < range_m]), T)
        for each, T in scans
    ]


def test_a_real_street_that_was_surveyed_only_to_12_m(data):
    scans = real_scans(data, "kitti")[:20]
    results = flown(build_cloud(cut(real_scans(data, "kitti", "survey"), 12.0)).map, scans)
    errors = errors_m(results, scans)
    assert len(errors) == len(scans)
    assert errors.max() < 0.12
    assert all(each.details["surveyed_share"] < 0.75 for each in results)


@pytest.mark.parametrize("range_m", [8.0, 15.0])
def test_a_small_piece_of_the_wrong_street_gives_no_fix(data, range_m):
    piece = merged(cut(real_scans(data, "kitti", "survey")[3:5], range_m)) * (1, -1, 1)
    results = flown(CloudMap.from_points(piece, 0.2), real_scans(data, "kitti")[5::20], lone=True)
    assert all(isinstance(each, Refusal) for each in results)


@pytest.mark.parametrize("seed", [0, 1])
def test_half_a_room_is_found_and_half_of_another_is_not(seed):
    points = scenes.room(seed).surface_points(0.06)
    scans = shots(SPINNING.scan, scenes.room(), poses_in("room", 3))
    errors = errors_m(
        flown(CloudMap.from_points(points[points[:, 0] > 0]), scans, lone=True), scans
    )
    assert len(errors) == (0 if seed else 3)
    assert errors.max(initial=0) < 0.03
