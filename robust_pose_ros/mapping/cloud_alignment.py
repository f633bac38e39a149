"""Measures how well a survey's scans agree with each other, and moves them until they do."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.cloud_scans import KeptScan, ScanStore
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import convex_then
from robust_pose_ros.solvers.cloud.icp import SweepPose, register
from robust_pose_ros.solvers.cloud.observability import freedom_of
from robust_pose_ros.solvers.cloud.scan import Scan
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.uncertainty import covariance_of
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans, spread_evenly

_CONSIDERED = 32
_FURTHEST_RANGES = 0.9
_UPPER_QUARTILE_SIGMAS = 1.15  # Of the size of a Gaussian.
_POINTS = 2000
_LEAST_OVERLAP = 0.25


class ScanConstraint(NamedTuple):
    """How one scan must move to fit another."""

    moved: int
    fixed: int
    step: Floats  # (δp, δθ)
    covariance: Floats  # Zero along what the pair leaves free, as is `step`.
    whitening: Floats  # Takes an error in `step` to standard deviations.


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


def links_to(
    store: ScanStore, scans: Sequence[KeptScan], fixed: int, others: list[int], voxel_m: float
) -> Iterator[ScanConstraint | None]:
    """None for another scan that cannot be made to fit."""
    target = scans[fixed]
    voxels = VoxelMeans(voxel_m).add(store.points_body(target) @ target.T_map_body[:3, :3].T)
    surfels = Surfels.fit(voxels.points, voxels.counts, voxel_m)
    for moved in others:
        source = scans[moved]
        T = se3.rigid(translation=-target.T_map_body[:3, 3]) @ source.T_map_body
        points = VoxelMeans(voxel_m).add(store.points_body(source)).points
        points = points[spread_evenly(len(points), _POINTS)]
        scan = Scan(np.hstack([points, np.zeros((len(points), 1))]), source.range_m)
        found = register(surfels, scan, SweepPose(T, np.zeros(6)), levels=2)
        if found is None or np.count_nonzero(found.weights) < _LEAST_OVERLAP * len(points):
            yield None
            continue
        freedom = freedom_of(surfels, found)
        covariance = covariance_of(found, freedom)[:6, :6]
        step = freedom.onto_held @ se3.pose_error(found.placement.T_map_body, T)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance + freedom.unknown))
        yield ScanConstraint(moved, fixed, step, covariance, whitening)


def disagreement(links: Sequence[ScanConstraint]) -> Floats:
    """The σ of one pose, along each axis, that the noise of registration does not explain."""
    steps = np.abs([link.step for link in links])
    noise = np.median([link.covariance.diagonal() for link in links], axis=0)
    variances = (np.percentile(steps, 75, axis=0) / _UPPER_QUARTILE_SIGMAS) ** 2
    return np.sqrt(np.maximum(variances - noise, 0.0) / 2)


def moves_that_agree(
    scans: Sequence[KeptScan], links: Sequence[ScanConstraint], sigmas: Floats
) -> Floats:
    """A move for each scan, as small as the links allow; `sigmas` is how large it may well be."""
    fit = irls(_Graph(scans, links, sigmas), np.zeros(6 * len(scans)), convex_then("cauchy"), 4)
    return (fit.model if fit else np.zeros(6 * len(scans))).reshape(-1, 6)


class _Graph:
    """A pose graph, linear since the moves are small."""

    def __init__(
        self, scans: Sequence[KeptScan], links: Sequence[ScanConstraint], sigmas: Floats
    ) -> None:
        blocks = []
        for link in links:
            carried = np.eye(6)  # The fixed scan's move, as felt where the moved one stands.
            lever = scans[link.moved].T_map_body[:3, 3] - scans[link.fixed].T_map_body[:3, 3]
            carried[:3, 3:] = -se3.skew(lever)
            blocks += [link.whitening, -link.whitening @ carried]
        layout = [index for link in links for index in link[:2]], 2 * np.arange(len(links) + 1)
        shape = (6 * len(links), 6 * len(scans))
        self._rows = sparse.bsr_matrix((np.array(blocks), *layout), shape=shape).tocsr()
        self._targets = np.concatenate([link.whitening @ link.step for link in links])
        self._stiffness = sparse.diags(np.tile(sigmas**-2.0, len(scans)))

    def residuals(self, model: Floats) -> Floats:
        return np.sqrt(np.mean((self._rows @ model - self._targets).reshape(-1, 6) ** 2, axis=1))

    def scale(self, residuals: Floats) -> float:
        self._variance = max(float(np.median(residuals)), 1.0) ** 2
        return self._variance**0.5

    def refit(self, model: Floats, weights: Floats) -> tuple[Floats, bool]:
        weighted = self._rows.T @ sparse.diags(np.repeat(weights / self._variance, 6))
        information = (weighted @ self._rows + self._stiffness).tocsc()
        return spsolve(information, weighted @ self._targets), False
