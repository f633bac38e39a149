from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from robust_pose_ros import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.cloud import build_cloud
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.mission import room_flight

from support.clouds import DEPTH, SPINNING, errors_m, flown, poses_in, rms, shots

ROOM, FLIGHT = scenes.room(), room_flight()


def off_the_ceiling_m(cloud_map):
    x, y, z = cloud_map.points().T
    return rms(z[(np.abs(x) < 5) & (np.abs(y) < 3.5) & (z > 3.7)] - 4)


@pytest.mark.parametrize("sense", [SPINNING.scan, DEPTH.depth], ids=["lidar", "depth"])
def test_exact_poses_are_left_alone_and_put_the_map_on_the_walls(sense):
    built = build_cloud(shots(sense, ROOM, poses_in("room", 24)))
    assert (built.warnings, built.summary["largest_scan_move_m"]) == ([], 0)
    assert np.median(cKDTree(ROOM.surface_points(0.03)).query(built.map.points(2000))[0]) < 0.017


def test_moving_scans_are_deskewed_by_the_poses_between_them():
    stamps = FLIGHT.stamps_ns(1)
    scans = [(SPINNING.scan_in_flight(ROOM, FLIGHT, each), FLIGHT.pose(each)) for each in stamps]
    deskewed, skewed = (build_cloud(scans, pose_at=each).map for each in (FLIGHT.pose, None))
    assert off_the_ceiling_m(deskewed) < min(0.008, 0.7 * off_the_ceiling_m(skewed))


def test_wandering_poses_give_a_sharp_map_and_fixes_in_their_own_frame():
    def wandered(scans):
        return [
            (each, se3.rigid(translation=(0, 0, 0.15 * np.sin(T[0, 3] / 2))) @ T)
            for each, T in scans
        ]

    poses = [FLIGHT.pose(each) for each in FLIGHT.stamps_ns(4)]
    built = build_cloud(wandered(shots(SPINNING.scan, ROOM, poses[::2])))
    assert built.summary["largest_scan_move_m"] == pytest.approx(0.15, abs=0.03)
    assert built.summary["flat_share"] > 0.8
    scans = wandered(shots(SPINNING.scan, ROOM, poses[5::12]))
    assert errors_m(flown(built.map, scans), scans).max() < 0.03


@pytest.mark.parametrize("mount", [(0, 0.1, 0), (0, 0, 1.5), (np.pi, 0, 0)])
def test_a_wrong_mount_is_warned_of(mount):
    wrong = SPINNING.T_body_sensor @ se3.rigid(se3.rotation_from_rpy(*mount))
    scans = shots(SPINNING.scan, ROOM, poses_in("room", 10))
    built = build_cloud((replace(each, T_body_sensor=wrong), T) for each, T in scans)
    assert "check the sensor's mount" in built.warnings[0]


def test_hovering_adds_few_scans_and_one_scan_makes_a_map():
    ((scan, T),) = shots(SPINNING.scan, ROOM, poses_in("room", 1))
    hover = [(replace(scan, stamp_ns=index * 10**7), T) for index in range(101)]
    assert build_cloud(hover).summary["scans"] == 3
    assert build_cloud(hover[:1]).summary["points"] > 5000


def test_a_survey_of_empty_scans_is_refused():
    ((scan, T),) = shots(SPINNING.scan, ROOM, poses_in("room", 1))
    with pytest.raises(InputError, match="no scan with points"):
        build_cloud([(replace(scan, points=scan.points[:0]), T)])
