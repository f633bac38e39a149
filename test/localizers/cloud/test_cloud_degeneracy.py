"""Geometry that leaves directions free."""

from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate, Fix, Refusal
from robust_pose_ros.geometry import se3
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.solvers.cloud.observability import AXES
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.scene import Panel, Scene, box

from support.clouds import PLACES, SENSORS, SPINNING, flown, pose_errors, poses_in, shots, surveyed

PRIOR_ERROR = np.array([0.25, -0.15, 0.2, 0.01, -0.01, 0.04])
SHORT_SIGHTED = replace(SPINNING, max_range_m=9.0)


def rough_prior(sample, T):
    return Estimate(sample.stamp_ns, se3.perturbed(T, -PRIOR_ERROR), np.diag(PRIOR_ERROR**2))


def round_shaft():
    panels = []
    for angle in np.arange(90) * 2 * np.pi / 90:
        R = se3.rotation_from_rpy(np.pi / 2, 0, angle)
        panels.append(Panel(se3.rigid(R, -2.5 * R[:, 2]), 0.176, 40.0))
    return Scene(panels)


def assert_only_free(names, results, scans):
    """Along those axes the fix is the prior with no weight, and along the others it is true."""
    free = np.isin(AXES, names)
    assert all(isinstance(each, Fix) for each in results)
    for fix, error in pose_errors(results, scans):
        assert fix.unconstrained == names
        assert np.abs(error - PRIOR_ERROR * free).max() < 0.01
        assert (fix.covariance.diagonal()[free] > UNKNOWN_VARIANCE / 2).all()
        assert error @ np.linalg.solve(fix.covariance, error) < 30


@pytest.mark.parametrize(
    ("place", "sensor", "free"),
    [
        ("corridor", "spinning", ("x",)),
        ("corridor", "16 rings", ("x",)),
        ("floor", "spinning", ("x", "y", "yaw")),
        ("floor", "depth", ("x", "y", "yaw")),
    ],
)
def test_free_directions_are_named_and_left_to_the_prior(place, sensor, free):
    scans = shots(SENSORS[sensor], PLACES[place][0](0), poses_in(place, 3))
    assert_only_free(free, flown(surveyed(place), scans, prior_for=rough_prior, lone=True), scans)
    assert isinstance(flown(surveyed(place), scans[:1])[0], Refusal)


def test_a_round_shaft_leaves_height_and_yaw_free():
    shaft = round_shaft()
    scans = shots(SPINNING.scan, shaft, [se3.rigid(se3.rotation_from_rpy(0.1, 0, 1))])
    results = flown(CloudMap.from_points(shaft.surface_points(0.04)), scans, prior_for=rough_prior)
    assert_only_free(("z", "yaw"), results, scans)


def test_rough_ground_is_not_taken_for_structure():
    points = scenes.floor(30, 30).surface_points(0.05)
    points[:, 2] = np.random.default_rng(0).normal(0, 0.06, len(points))
    scans = shots(replace(SPINNING, noise_m=0.1).scan, scenes.floor(30, 30), poses_in("floor", 2))
    results = flown(CloudMap.from_points(points), scans, prior_for=rough_prior, lone=True)
    assert [each.unconstrained for each in results] == [("x", "y", "yaw")] * 2


def test_a_slanted_corridor_is_free_along_itself_and_sure_across():
    turn = se3.rigid(se3.rotation_from_rpy(0, 0, 0.7))
    points = se3.transform_points(turn, scenes.corridor(60).surface_points(0.05))
    ((scan, T),) = shots(SPINNING.scan, scenes.corridor(60), poses_in("corridor", 1))
    (fix,) = flown(CloudMap.from_points(points), [(scan, turn @ T)], prior_for=rough_prior)
    variances, axes = np.linalg.eigh(fix.covariance)
    assert fix.unconstrained == ("x", "y")
    assert variances[-2] < 0.01**2
    assert abs(axes[:3, -1] @ turn[:3, 0]) > 0.99999


def test_drift_along_a_corridor_is_mended_once_its_end_comes_into_view():
    scene = scenes.corridor(60).plus(
        box((20.5, 0, 1.5), (1, 3, 3)) + box((19, 1, 0.6), (1, 0.8, 1.2))
    )
    flight = Flight([(4, 0, 1.5, 0), (16, 0.3, 1.2, 0.3)], 5)
    scans = [
        (SHORT_SIGHTED.scan_in_flight(scene, flight, s), flight.pose(s))
        for s in flight.stamps_ns(10)
    ]

    def first_only(sample, T):
        return rough_prior(sample, T) if sample is scans[0][0] else None

    results = flown(CloudMap.from_points(scene.surface_points(0.05)), scans, prior_for=first_only)
    assert results[0].unconstrained == ("x",)
    assert results[-1].unconstrained == ()
    for fix, error in pose_errors(results, scans):
        assert np.abs(error[1:]).max() < 0.01
        assert abs(error[0]) < 4 * np.sqrt(fix.covariance[0, 0])


def test_skewed_scans_do_not_creep_along_a_corridor():
    flight = Flight([(-2, 0, 1.2, 0), (2, 0.4, 1.8, 0.5)], 3)
    stamps = flight.stamps_ns(10)[10:20]
    scans = [
        (SPINNING.scan_in_flight(scenes.corridor(), flight, s), flight.pose(s)) for s in stamps
    ]
    results = flown(surveyed("corridor"), scans, prior_for=rough_prior)
    assert_only_free(("x",), results, scans)
