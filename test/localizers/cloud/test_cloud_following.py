"""Accuracy and covariance in simulated flight."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from robust_pose_ros import LOSSES
from robust_pose_ros.core.compiled import compiled_signatures
from robust_pose_ros.core.records import CloudSample, DepthSample, Estimate, Fix, Reason, Refusal
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.mission import room_flight

from support.clouds import (
    DEPTH,
    SOLID_STATE,
    SPINNING,
    cluttered,
    errors_m,
    flown,
    mean_nees,
    rms,
    shots,
    surveyed,
)

FLIGHT = room_flight()


@cache
def recorded(sensor=SPINNING):
    scene, stamps = scenes.room(), FLIGHT.stamps_ns(10)[15:75]
    if sensor is DEPTH:
        return [(DEPTH.depth(scene, FLIGHT.pose(s), s), FLIGHT.pose(s)) for s in stamps]
    return [(sensor.scan_in_flight(scene, FLIGHT, s), FLIGHT.pose(s)) for s in stamps]


def fusers(sample, T):
    return FLIGHT.state(sample.stamp_ns)


@pytest.mark.parametrize("prior_for", [lambda *_: None, fusers], ids=["alone", "with a fuser"])
@pytest.mark.parametrize(
    "sensor", [SPINNING, SOLID_STATE, DEPTH], ids=["spinning", "solid", "depth"]
)
def test_every_sensor_is_followed_with_an_honest_covariance(sensor, prior_for):
    scans = recorded(sensor)
    results = flown(surveyed("room"), scans, prior_for=prior_for)
    assert len(errors_m(results, scans)) == len(scans)
    assert rms(errors_m(results, scans)) < 0.03
    assert 3 < mean_nees(results, scans) < 12


@pytest.mark.parametrize("stamped_at_s", [0.0, 0.1], ids=["start", "end"])
def test_deskewing_gives_the_pose_at_the_stamp(stamped_at_s):
    scans = []
    for scan, _ in recorded()[:12]:
        stamp_ns = scan.stamp_ns + round(stamped_at_s * 1e9)
        restamped = replace(scan, stamp_ns=stamp_ns, offsets_s=scan.offsets_s - stamped_at_s)
        scans.append((restamped, FLIGHT.pose(stamp_ns)))
    straight, skewed = (
        rms(errors_m(flown(surveyed("room"), scans, CloudParameters(deskew=deskew)), scans))
        for deskew in (True, False)
    )
    assert straight < 0.006 < 0.05 < skewed


def test_a_fix_owes_nothing_to_the_prior():
    def biased(sample, T):
        error = np.array([0.08, -0.05, 0.04, 0.01, 0.0, 0.02])
        return replace(fusers(sample, T), T_map_body=se3.perturbed(T, error))

    scans = recorded()[:8]
    honest, misled = (flown(surveyed("room"), scans, prior_for=each) for each in (fusers, biased))
    for one, other in zip(honest, misled, strict=True):
        assert np.abs(se3.pose_error(one.T_map_body, other.T_map_body)).max() < 0.002


@pytest.mark.parametrize("metric", ["point_to_plane", "point_to_point"])
def test_every_loss_works_among_clutter(metric):
    scans = cluttered(shots(SPINNING.scan, scenes.room(), [recorded()[0][1]]))
    localizer, errors = CloudLocalizer(surveyed("room")), {}
    for loss in LOSSES:
        localizer.parameters = CloudParameters(metric=metric, loss=loss)
        (errors[loss],) = errors_m([localizer.localize(scans[0][0])], scans)
    assert max(errors.values()) < 0.03
    assert errors["tukey"] < 0.003


def test_a_fix_reports_its_evidence_and_is_refused_where_it_rests_on_too_few():
    scans = recorded()[:1]
    (fix,) = flown(surveyed("room"), scans)
    assert 0 < fix.details["influence_m"] < 0.002
    x, y, z = fix.matches.points_map[fix.matches.inliers].T
    assert np.allclose([np.abs(x).max(), np.abs(y).max()], [6, 4.5], atol=0.08)
    assert -0.08 < z.min() < z.max() < 4.08
    strict = CloudParameters(min_support=fix.details["support"] + 1)
    assert flown(surveyed("room"), scans, strict)[0].reason is Reason.WEAK_GEOMETRY


def test_two_runs_agree_exactly_and_compile_nothing_after_warming_up():
    CloudLocalizer(surveyed("room")).warm_up()
    scans = recorded()[:3] + recorded(DEPTH)[3:5]
    before = compiled_signatures()
    first, second = (flown(surveyed("room"), scans, prior_for=fusers) for _ in range(2))
    flown(surveyed("room"), scans, CloudParameters(metric="point_to_point"))
    assert compiled_signatures() == before
    assert_array_equal([each.covariance for each in first], [each.covariance for each in second])


@pytest.mark.parametrize(
    "points",
    [
        np.empty((0, 3)),
        np.zeros((999, 3)),
        np.full((999, 3), np.nan),
        np.full((999, 3), 1e30),
        np.outer(np.arange(999), [0.01, 0, 0]),
        np.random.default_rng(0).normal(0, 3, (5000, 3)),
    ],
    ids=["empty", "zeros", "nan", "huge", "line", "noise"],
)
def test_a_senseless_scan_is_refused_and_the_next_good_one_is_fixed(points):
    localizer, ((first, _), (second, _)) = CloudLocalizer(surveyed("room")), recorded()[:2]
    localizer.localize(first)
    bad = CloudSample(first.stamp_ns + 1, points.astype(np.float32), np.eye(4))
    assert isinstance(localizer.localize(bad), Refusal)
    assert isinstance(localizer.localize(second), Fix)


def test_a_blank_depth_image_and_a_broken_prior_do_no_harm():
    localizer, (scan, T) = CloudLocalizer(surveyed("room")), recorded()[0]
    blank = DepthSample(1, np.full((120, 160), np.nan, np.float32), DEPTH.camera, np.eye(4))
    assert localizer.localize(blank).reason is Reason.TOO_LITTLE_DATA
    for pose, variance in ((T * np.nan, 1.0), (T, 0.0), (T, -1.0), (T, 1e308), (T * 0, 1.0)):
        fix = localizer.localize(scan, Estimate(scan.stamp_ns, pose, variance * np.eye(6)))
        assert errors_m([fix], [(scan, T)]) < 0.02


def test_the_scans_that_a_slow_search_misses_do_not_call_for_another():
    scans = [recorded()[index] for index in (0, 7, 8)]
    results = flown(surveyed("room"), scans)
    assert ["search" in each.stage_cpu_s for each in results] == [True, False, False]
    assert errors_m(results, scans).max() < 0.02
