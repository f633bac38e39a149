"""Cloud odometry with no map."""

from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.core.records import UNKNOWN_VARIANCE
from robust_pose_ros.odometry.cloud import CloudOdometry
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.mission import room_flight, top_lidar

from support.clouds import real_scans
from support.off_map import drift, room, starts

LIDAR = replace(top_lidar(), columns=256)


def followed(samples, prior_for=lambda sample: None):
    odometry = CloudOdometry()
    return [odometry.track(each, prior_for(each)) for each in samples]


def swept(scene, flight, first=0, end=None):
    return [LIDAR.scan_in_flight(scene, flight, ns) for ns in flight.stamps_ns(10)[first:end]]


@pytest.mark.parametrize("with_prior", [False, True])
def test_a_spinning_lidar_that_starts_in_fast_flight(with_prior):
    flight = room_flight(12.0)
    poses = followed(
        swept(room(), flight, 20, 50), lambda s: flight.state(s.stamp_ns) if with_prior else None
    )
    assert starts(poses) == 1
    metres, degrees = drift(poses[2:], flight.pose)
    assert metres.max() < 0.03  # Of 4.5 m.
    assert degrees.max() < 0.4


def test_a_corridor_leaves_its_length_free():
    flight = Flight([(0, 0, 1.5, 0), (2, 0.3, 1.7, 0.2)], 2.0)
    for pose in followed(swept(scenes.corridor(400.0), flight, 0, 10))[1:]:
        x, *others = pose.covariance.diagonal()
        assert x > UNKNOWN_VARIANCE / 2
        assert max(others[2:]) < 1e-3


def test_another_place_or_a_long_gap_is_a_new_start_and_an_empty_scan_is_nothing():
    flight = room_flight(12.0)
    scans = [*swept(room(), flight, 0, 3), *swept(scenes.street(), flight, 3, 6)]
    scans += swept(scenes.street(), flight, 20, 22)
    empty = replace(scans[0], points=scans[0].points[:5], offsets_s=None)
    *poses, nothing = followed([*scans, empty])
    assert [starts([each]) for each in poses] == [1, 0, 0, 1, 0, 0, 1, 0]
    assert nothing is None


def test_real_depth_images(data):
    scans = real_scans(data, "kitchen")[:40]
    truth = {sample.stamp_ns: T for sample, T in scans}
    poses = followed([sample for sample, _ in scans])
    assert starts(poses) == 1
    assert drift(poses, truth.get)[0].max() < 0.1
    assert np.ptp([T[:3, 3] for T in truth.values()], axis=0).max() > 0.5
