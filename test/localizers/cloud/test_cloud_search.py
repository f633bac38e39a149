"""Finding the scan with no prior, or a wrong one, and refusing where that cannot be done."""

from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate, Fix, Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.scene import Scene, box

from support.clouds import PLACES, SENSORS, SPINNING, errors_m, flown, poses_in, shots, surveyed

HALF_TURN = se3.rigid(se3.rotation_from_rpy(0, 0, np.pi))
BARE_ROOM = Scene(box((0, 0, 2), scenes.ROOM_SIZE_M, hollow=True))
CASES = [("room", sensor) for sensor in SENSORS] + [("street", "16 rings")]


def seen(place, sensor="spinning", count=3):
    return shots(SENSORS[sensor], PLACES[place][0](0), poses_in(place, count))


def in_a_row(scans):
    return [(replace(each, stamp_ns=(1 + i) * 10**8), T) for i, (each, T) in enumerate(scans)]


def sure_of(change):
    return lambda sample, T: Estimate(sample.stamp_ns, change @ T, 1e-4 * np.eye(6))


def from_rviz(sample, T):
    flat = se3.rigid(se3.rotation_from_rpy(0, 0, se3.yaw_of(T) + 0.2), (*(T[:2, 3] + 0.4), 0))
    return Estimate(sample.stamp_ns, flat, np.diag([0.25, 0.25, *[UNKNOWN_VARIANCE] * 3, 0.07]))


@pytest.mark.parametrize(("place", "sensor"), CASES)
def test_a_lone_scan_is_found_in_its_own_map_and_in_no_other(place, sensor):
    scans = seen(place, sensor, 4)
    errors = errors_m(flown(surveyed(place), scans, lone=True), scans)
    assert len(errors) == len(scans)
    assert errors.max() < 0.03
    for refusal in flown(surveyed(place, 1), scans, lone=True):
        assert refusal.reason in (Reason.NOT_IN_MAP, Reason.AMBIGUOUS)


@pytest.mark.parametrize("sensor", ["spinning", "depth"])
def test_being_carried_to_the_look_alike_corner_is_noticed(sensor):
    T = poses_in("room", 1)[0]
    scans = in_a_row(shots(SENSORS[sensor], scenes.room(), [T, T, HALF_TURN @ T, HALF_TURN @ T]))
    errors = errors_m(flown(surveyed("room"), scans), scans)
    assert len(errors) == 4
    assert errors.max() < 0.03


def test_being_carried_out_of_the_map_ends_the_fixes_and_coming_back_restores_them():
    T = poses_in("room", 1)[0]
    places = [0, 0, *[1] * 6, *[0] * 6]
    scans = in_a_row([shots(SPINNING.scan, scenes.room(seed), [T])[0] for seed in places])
    results = flown(surveyed("room"), scans)
    fixed = [isinstance(each, Fix) for each in results]
    assert fixed[:8] == [True] * 2 + [False] * 6
    assert all(fixed[-2:])
    assert sum("search" in each.stage_cpu_s for each in results[2:8]) == 3


@pytest.mark.parametrize("change", [HALF_TURN, se3.rigid(translation=(500, 0, 0))])
def test_a_sure_but_wrong_prior_is_overruled(change):
    scans = in_a_row(seen("room", count=1) * 3)
    errors = errors_m(flown(surveyed("room"), scans, prior_for=sure_of(change)), scans)
    assert len(errors) == 3
    assert errors.max() < 0.01


def test_a_symmetric_room_takes_a_prior_to_settle_and_then_follows_a_new_one():
    bare = CloudMap.from_points(BARE_ROOM.surface_points(0.05))
    scans = in_a_row(shots(SPINNING.scan, BARE_ROOM, poses_in("room", 1) * 3))
    localizer, T = CloudLocalizer(bare), scans[0][1]
    refusal = localizer.localize(scans[0][0])
    assert refusal.reason is Reason.AMBIGUOUS
    assert "180° apart" in refusal.detail
    for (scan, _), meant in zip(scans[1:], (HALF_TURN @ T, T), strict=True):
        fix = localizer.localize(scan, from_rviz(scan, meant))
        assert np.abs(se3.pose_error(meant, fix.T_map_body)).max() < 0.01


def test_identical_storeys_are_ambiguous_and_different_ones_are_told_apart():
    scans = seen("room", count=1)
    ground, alike, unlike = (scenes.room(seed).surface_points(0.06) for seed in (0, 0, 1))
    up = np.array([0, 0, 4.4])
    (refusal,) = flown(CloudMap.from_points(np.vstack([ground, alike + up]), 0.1), scans)
    assert refusal.reason is Reason.AMBIGUOUS
    results = flown(CloudMap.from_points(np.vstack([ground, unlike - up, unlike + up]), 0.1), scans)
    assert errors_m(results, scans) < 0.02


def test_a_steep_tilt_is_taken_from_the_imu():
    T = poses_in("room", 1)[0] @ se3.rigid(se3.rotation_from_rpy(2.0, 0.3, 0))
    scans = shots(SPINNING.scan, scenes.room(), [T])

    def tilt_alone(sample, T):
        turned = se3.rigid(se3.rotation_from_rpy(0.02, -0.02, 2.0) @ T[:3, :3])
        variances = np.array([UNKNOWN_VARIANCE] * 3 + [1e-3, 1e-3, UNKNOWN_VARIANCE])
        return Estimate(sample.stamp_ns, turned, np.diag(variances))

    assert not isinstance(flown(surveyed("room"), scans)[0], Fix)
    assert errors_m(flown(surveyed("room"), scans, prior_for=tilt_alone), scans) < 0.01


@pytest.mark.parametrize(("seed", "period_s"), [(6, 1.0), (8, 0.4)])
def test_a_depth_camera_carried_off_before_every_frame_is_never_wrong(seed, period_s):
    scans = shots(SENSORS["depth"], scenes.room(2), poses_in("room", 24, seed))
    scans = [
        (replace(each, stamp_ns=round((1 + i) * period_s * 1e9)), T)
        for i, (each, T) in enumerate(scans)
    ]
    errors = errors_m(flown(surveyed("room", 2), scans), scans)
    assert len(errors) >= 18
    assert errors.max() < 0.1
