"""The cloud localizer on real scans."""

from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.core.records import Estimate, Refusal
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.maps.cloud import CloudMap

from support.clouds import (
    cluttered,
    errors_m,
    flown,
    mean_nees,
    merged,
    real_map,
    real_scans,
    rms,
    scan_pair,
)

TARGETS_M = {"kitti": 0.095, "kitchen": 0.03}


@pytest.mark.parametrize("case", TARGETS_M)
def test_a_flight_is_found_at_once_and_followed_with_an_honest_covariance(data, case):
    scans = real_scans(data, case)
    results = flown(real_map(data, case), scans)
    assert len(errors_m(results, scans)) == len(scans)
    assert rms(errors_m(results, scans)) < TARGETS_M[case]
    assert 3 < mean_nees(results, scans) < 12
    assert sum("search" in each.stage_cpu_s for each in results) <= 3


@pytest.mark.parametrize(
    ("change", "parameters"),
    [
        (lambda scans: cluttered(scans[:20]), None),
        (lambda scans: scans[::10], None),
        (lambda scans: scans[:20], CloudParameters(metric="point_to_point")),
    ],
    ids=["clutter", "a second's gaps", "point to point"],
)
@pytest.mark.parametrize("case", TARGETS_M)
def test_a_harder_flight_keeps_to_the_target(data, case, change, parameters):
    scans = change(real_scans(data, case))
    errors = errors_m(flown(real_map(data, case), scans, parameters), scans)
    assert len(errors) >= 0.95 * len(scans)
    assert rms(errors) < TARGETS_M[case]


def test_a_street_is_found_with_a_third_of_it_missing_from_the_map(data):
    points, scans = real_map(data, "kitti").points(), real_scans(data, "kitti")[5::10]
    x, y, _ = (points - scans[0][1][:3, 3]).T
    kept = CloudMap.from_points(points[np.arctan2(y, x) % np.pi > np.pi / 3])
    assert kept.summary()["points"] < 0.85 * len(points)
    errors = errors_m(flown(kept, scans, lone=True), scans)
    assert len(errors) == len(scans)
    assert errors.max() < 0.5  # Its points have lost their ties to the survey's poses.


@pytest.mark.parametrize("case", TARGETS_M)
def test_no_other_places_map_gives_a_fix_even_with_a_prior(data, case):
    scans, other = (
        real_scans(data, case)[:: 19 if case == "kitti" else 9],
        "kitti" if case == "kitchen" else "kitchen",
    )
    mirrored = CloudMap.from_points(merged(real_scans(data, case, "survey")) * (1, -1, 1))
    flip = np.diag([1.0, -1, 1, 1])

    def mirrored_prior(sample, T):
        return Estimate(sample.stamp_ns, flip @ T @ flip, 0.01 * np.eye(6))

    results = flown(mirrored, scans, prior_for=mirrored_prior, lone=True)
    results += flown(real_map(data, other), scans, lone=True)
    assert all(isinstance(each, Refusal) for each in results)


def test_a_place_that_passes_the_bar_by_chance_must_still_beat_those_that_do_not(data):
    """In the mirrored street, many places fit these scans about as well as a fix needs."""
    mirrored = CloudMap.from_points(merged(real_scans(data, "kitti", "survey")) * (1, -1, 1))
    results = flown(mirrored, real_scans(data, "kitti")[47:51], lone=True)
    assert all(isinstance(each, Refusal) for each in results)
    assert any("nearly as much elsewhere" in each.detail for each in results)


def test_one_scan_as_a_map_gives_the_reference_pose_at_utm_coordinates_too(data):
    target, source, T_true = scan_pair(data)
    utm = np.array([456_789.123, 5_432_109.876, 312.5])
    near, far = (
        CloudLocalizer(CloudMap.from_points(target + shift)).localize(source) for shift in (0, utm)
    )
    assert (np.abs(se3.pose_error(T_true, near.T_map_body)) < np.repeat([0.02, 0.01], 3)).all()
    assert np.abs(far.T_map_body[:3, 3] - utm - near.T_map_body[:3, 3]).max() < 1e-3


def test_specks_in_a_third_of_a_depth_image_are_ignored(data):
    rng, scans = np.random.default_rng(0), []
    for sample, T in real_scans(data, "kitchen")[:4]:
        shape = sample.depth_m.shape
        nearer = np.where(rng.random(shape) < 0.3, rng.uniform(0.3, 1, shape), 1).astype(np.float32)
        scans.append((replace(sample, depth_m=sample.depth_m * nearer), T))
    errors = errors_m(flown(real_map(data, "kitchen"), scans), scans)
    assert len(errors) == len(scans)
    assert errors.max() < TARGETS_M["kitchen"]
