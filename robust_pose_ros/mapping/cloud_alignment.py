"""Measures how well a survey's scans agree with each other, and moves them until they do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import rotations, se3
from robust_pose_ros.mapping.adjustment.links import Link, LinkTerm
from robust_pose_ros.mapping.adjustment.solve import PosePrior, Variables, adjust
from robust_pose_ros.mapping.cloud_scans import KeptScan, ScanStore
from robust_pose_ros.robust.losses import convex_then
from robust_pose_ros.solvers.cloud.icp import SweepPose, register
from robust_pose_ros.solvers.cloud.observability import freedom_of
from robust_pose_ros.solvers.cloud.scan import Scan
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.uncertainty import covariance_of
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans, spread_evenly

_CONSIDERED = 32  # Nearest scans, among which the neighbours are chosen.
_FURTHEST_RANGES = 0.9  # Of its range. Scans further apart hardly overlap.
_UPPER_QUARTILE_SIGMAS = 1.15  # Of the size of a Gaussian.
_POINTS = 2000  # Of a scan. More slow a registration, and hardly sharpen it.
_LEAST_OVERLAP = 0.25  # Of those points. With less, a wrong fit looks as good.
_STEPS = 4  # Under each loss. The moves are small, so only the weights need them.


class ScanMatch(NamedTuple):
    """The registration of scan `link.b` against scan `link.a`."""

    link: Link  # Its covariance is vast along what the pair leaves free.
    step: Floats  # (δp, δθ), by which b must move to fit.
    covariance: Floats  # Zero along what the pair leaves free, as is `step`.


def neighbours_of(scans: Sequence[KeptScan]) -> list[list[int]]:
    """For each scan the next, the nearest, and two that are further off but see the same things.

    Poses that wander slowly agree well from one scan to the next, and only the far ones show it.
    """
    places = np.array([[*scan.T_map_body[:3, 3], *scan.centre_map] for scan in scans])
    distances_m, nearest = cKDTree(places).query(places, k=_CONSIDERED)
    neighbours = []
    for index, scan in enumerate(scans):
        last = np.count_nonzero(distances_m[index] <= _FURTHEST_RANGES * scan.range_m) - 1
        chosen = {*nearest[index, [0, 1, (last + 1) // 2, last]].tolist(), index + 1}
        neighbours.append(sorted(chosen - {index, len(scans)}))
    return neighbours


def matches_to(
    store: ScanStore, scans: Sequence[KeptScan], fixed: int, others: list[int], voxel_m: float
) -> list[ScanMatch | None]:
    """Each other scan's registration against the fixed one; None where it does not fit."""
    target = scans[fixed]
    voxels = VoxelMeans(voxel_m).add(store.points_body(target) @ target.T_map_body[:3, :3].T)
    surfels = Surfels.fit(voxels.points, voxels.counts, voxel_m)

    def match(moved: int) -> ScanMatch | None:
        source = scans[moved]
        T = se3.rigid(translation=-target.T_map_body[:3, 3]) @ source.T_map_body
        points = VoxelMeans(voxel_m).add(store.points_body(source)).points
        points = points[spread_evenly(len(points), _POINTS)]
        scan = Scan(np.hstack([points, np.zeros((len(points), 1))]), source.range_m)
        found = register(surfels, scan, SweepPose(T, np.zeros(6)), levels=2)
        if found is None or np.count_nonzero(found.weights) < _LEAST_OVERLAP * len(points):
            return None
        freedom = freedom_of(surfels, found)
        covariance = covariance_of(found, freedom)[:6, :6]
        step = freedom.onto_held @ se3.pose_error(found.placement.T_map_body, T)
        T_a_b = se3.inverse(target.T_map_body) @ se3.perturbed(source.T_map_body, step)
        turn = se3.in_both(target.T_map_body[:3, :3])
        link = Link(fixed, moved, T_a_b, turn.T @ (covariance + freedom.unknown) @ turn)
        return ScanMatch(link, step, covariance)

    return [match(each) for each in others]


def disagreement(matches: Sequence[ScanMatch]) -> Floats:
    """The σ of one pose, along each axis, that the noise of registration does not explain."""
    steps = np.abs([each.step for each in matches])
    noise = np.median([each.covariance.diagonal() for each in matches], axis=0)
    variances = (np.percentile(steps, 75, axis=0) / _UPPER_QUARTILE_SIGMAS) ** 2
    return np.sqrt(np.maximum(variances - noise, 0.0) / 2)


def moves_that_agree(
    scans: Sequence[KeptScan], matches: Sequence[ScanMatch], sigmas: Floats
) -> Floats:
    """A move for each scan, as small as the links allow; `sigmas` is how large it may well be."""
    prior = PosePrior(np.array([scan.T_map_body for scan in scans]), sigmas)
    variables = Variables(prior.poses)
    for loss in convex_then("cauchy") if matches else ():
        term = LinkTerm([each.link for each in matches], loss)
        term.rescale(variables)
        variables = adjust([term, prior], variables, _STEPS, term.rescale).state
    return rotations.pose_errors(variables.poses, prior.poses)
