"""Scan-to-map registration beside small_gicp: CPU for a scan, and the reach of a poor start."""

from dataclasses import replace
from functools import partial

import numpy as np
import small_gicp

from benchmarks.harness import data_folder, in_turn, print_table
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.localizers.cloud.report import fix_of
from robust_pose_ros.localizers.cloud.solution import Solution
from robust_pose_ros.localizers.cloud.sweep import Sweep
from robust_pose_ros.localizers.cloud.verdict import flaw_of
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.solvers.cloud.grid import LEVELS
from robust_pose_ros.solvers.cloud.icp import SweepPose, register
from robust_pose_ros.solvers.cloud.samples import nearest_world_m
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans

from support import clouds

VOXEL_M = 0.25
VOXELS = VoxelMeans(VOXEL_M)
METHODS = ("ICP", "PLANE_ICP", "GICP", "VGICP")


class Peer:
    """The target is prepared once. Only the methods that use source covariances find them."""

    def __init__(self, points):
        self.target, self.tree = small_gicp.preprocess_points(points, VOXEL_M)
        self.voxels = small_gicp.GaussianVoxelMap(1.0)
        self.voxels.insert(self.target)

    def align(self, method, sample, T_start, gate_m=1.0, max_steps=20):
        if method.endswith("GICP"):
            source, _ = small_gicp.preprocess_points(sample.points, VOXEL_M)
        else:
            source = small_gicp.voxelgrid_sampling(sample.points, VOXEL_M)
        start = T_start @ sample.T_body_sensor
        if method == "VGICP":
            result = small_gicp.align(self.voxels, source, start)
        else:
            result = small_gicp.align(
                self.target, source, self.tree, start, method, gate_m, 1, max_steps
            )
        return result.T_target_source @ se3.inverse(sample.T_body_sensor)


def thinned(sample, parameters):
    sweep = Sweep.of(sample, parameters, VOXELS, nearest_world_m(sample, parameters.min_range_m))
    return sweep, sweep.scan(parameters.max_points, None)


def our_pose(cloud_map, sample, T_start, parameters):
    """What the peer does: thinning and registration, with no checks."""
    start = SweepPose(T_start, np.zeros(6))
    found = register(cloud_map.surfels, thinned(sample, parameters)[1], start, levels=2)
    return found.placement.T_map_body


def ours(cloud_map, sample, T_start, parameters, levels=2):
    """All that the localizer does for a scan that it follows: thinning, checks and covariance."""
    (sweep, scan), start = thinned(sample, parameters), SweepPose(T_start, np.zeros(6))
    solution = Solution.of(cloud_map.surfels, scan, start, T_start, levels, parameters)
    if solution is None:
        return T_start
    flaw_of(solution, parameters)
    fix_of(solution, sweep, None, cloud_map)
    return solution.T_map_body


def problems():
    """By case: our map, the peer, and each sample with a start and its true pose.

    On `kitti` the peer gets our sharpened cloud, and each start is the last scan's true pose.
    """
    street, flight = (
        clouds.real_map(data_folder(), "kitti"),
        clouds.real_scans(data_folder(), "kitti"),
    )
    scans = [
        (flight[i][0], street.to_local(flight[i - 1][1]), flight[i][1]) for i in range(1, 56, 5)
    ]
    yield "kitti", street, Peer(street.surfels.points), scans
    target, source, T_true = clouds.scan_pair(data_folder())
    room = CloudMap.from_points(target, VOXEL_M)
    yield (
        "scan_pair",
        room,
        Peer(target - room.origin),
        [(source, room.to_local(np.eye(4)), T_true)] * 5,
    )


def speed_table():
    default, rows = CloudParameters(voxel_m=VOXEL_M), []
    every = replace(default, max_points=200_000)
    for case, cloud_map, peer, scans in problems():
        solvers = {
            "ours": partial(ours, cloud_map, parameters=default),
            "ours, every voxel": partial(ours, cloud_map, parameters=every),
            "ours, every voxel, no checks": partial(our_pose, cloud_map, parameters=every),
        } | {method: partial(peer.align, method) for method in METHODS}
        times_s, answers = in_turn(list(solvers.values()), [each[:2] for each in scans * 2])
        for name, each_s, poses in zip(solvers, times_s, answers, strict=True):
            errors_m = [
                np.linalg.norm((cloud_map.to_map(T) - true)[:3, 3])
                for T, (_, _, true) in zip(poses, scans * 2, strict=True)
            ]
            cells = f"{100 * clouds.rms(errors_m):.1f}", f"{1e3 * each_s:.1f}"
            rows.append([f"`{case}`", name, *cells, f"{each_s / times_s[0]:.1f}×"])
    print_table(
        f"CPU for a scan, thinning to {VOXEL_M} m included (real)",
        ["case", "method", "RMSE, cm", "CPU, ms", "times ours"],
        rows,
    )


def reach_table(tries=24):
    rows, parameters = [], CloudParameters(voxel_m=VOXEL_M)
    for case, cloud_map, peer, scans in problems():
        converged = np.zeros(2, dtype=int)
        for index in range(tries):
            sample, _, T_true = scans[index % len(scans)]
            bearing = 2 * np.pi * index / tries
            offset = [
                2 * np.cos(bearing),
                2 * np.sin(bearing),
                0,
                0,
                0,
                np.radians(20) * (-1) ** index,
            ]
            start = se3.perturbed(cloud_map.to_local(T_true), np.array(offset))
            found = (
                ours(cloud_map, sample, start, parameters, LEVELS),
                peer.align("GICP", sample, start, 2.0, 80),
            )
            errors = np.abs([se3.pose_error(T_true, cloud_map.to_map(T)) for T in found])
            converged += (errors < np.repeat([0.2, np.radians(1)], 3)).all(axis=1)
        rows.append([f"`{case}`", *converged])
    print_table(
        f"Runs of {tries} that converge from 2 m and 20° off (real)",
        ["case", "our ICP alone", "GICP with a 2 m gate"],
        rows,
    )
