"""How well a placed scan agrees with the map.

A point that is off the map's surfaces contradicts the map if it is near one, or if its ray meets
one, before the point or behind it. Any other point is somewhere that was not surveyed.
"""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.solvers.cloud.grid import NONE
from robust_pose_ros.solvers.cloud.icp import Correspondences, SweepPose, pair
from robust_pose_ros.solvers.cloud.probing import cast_rays
from robust_pose_ros.solvers.cloud.scan import Scan, placed
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

_ON_SURFACE_VOXELS = 0.6
_FEW_RAYS = 100
_PARALLEL_COSINE = 0.7  # A surface that crosses the map's is on it only along a line.
# Some small part of a scan fits any map, so what was not surveyed still counts this much against a
# pose: in the share that fits, and in the weakest direction.
_UNSURVEYED_WEIGHT, _UNSURVEYED_FACING_WEIGHT = 0.25, 0.05
_LEAST_COUNTED = 0.5  # So a sliver at the map's edge is never enough, however well it fits.


class Coverage(NamedTuple):
    """Shares of the scan, from 0 to 1."""

    inlier_share: float  # On the map's surfaces.
    surveyed: float  # Of which the map has anything to say.
    pierced: float  # Seen through the map's surfaces.

    @property
    def piercing(self) -> float:
        """The share of the surveyed part that is seen through the map's surfaces."""
        return self.pierced / max(self.surveyed, 1e-9)

    @property
    def agreement(self) -> float:
        """The share of the surveyed part that is on the map's surfaces."""
        return self.inlier_share / max(self.surveyed, 1e-9)

    @property
    def fitting(self) -> float:
        """The share on the map's surfaces, with what was not surveyed counting only in part."""
        counted = self.surveyed + _UNSURVEYED_WEIGHT * (1 - self.surveyed)
        return self.inlier_share / max(counted, _LEAST_COUNTED)


class Evidence(NamedTuple):
    """How well a placed scan fits the map, as a search judges it."""

    coverage: Coverage
    weakest: float  # The share that fits, of the surfaces that face the way in which fewest do.

    @property
    def score(self) -> float:
        """The fit, 1 at best. Piercing costs most, since no clutter can explain it."""
        return (self.coverage.fitting + self.weakest) / 2 - 4 * self.coverage.piercing


def evidence_for(surfels: Surfels, scan: Scan, normals: Floats, placement: SweepPose) -> Evidence:
    """The evidence for a placement. `normals` are the scan's, in the body; zero if not flat."""
    pairing = pair(surfels, scan, placement)
    cosines = np.sum(
        normals @ placement.T_map_body[:3, :3].T * surfels.normals[pairing.partners], 1
    )
    crossing = (
        normals.any(axis=1)
        & surfels.flat_at(pairing.partners)
        & (np.abs(cosines) < _PARALLEL_COSINE)
    )
    fits = on_surface(surfels, pairing) & ~crossing
    pierced, surveyed = _cast(surfels, scan.points, scan, placement, pairing.partners != NONE)

    # The ground fits almost anywhere, so each direction is judged by the surfaces that face it.
    # The slack keeps a direction that no surface faces from counting against the pose.
    facing = normals.T * np.where(surveyed, 1.0, _UNSURVEYED_FACING_WEIGHT) @ normals
    slack = (0.01 * facing.trace() + 1) * np.eye(3)
    whitening = np.linalg.inv(np.linalg.cholesky(facing + slack))
    shares = np.linalg.eigvalsh(whitening @ (normals[fits].T @ normals[fits] + slack) @ whitening.T)
    coverage = Coverage(*(float(each.mean()) for each in (fits, surveyed, pierced)))
    return Evidence(coverage, float(shares[0]))


def coverage_of(
    surfels: Surfels, scan: Scan, placement: SweepPose, pairing: Correspondences
) -> Coverage:
    """The coverage of a placed scan, estimated from a few of its rays."""
    near, chosen = pairing.partners != NONE, spread_evenly(len(scan.points), _FEW_RAYS)
    pierced, surveyed = _cast(surfels, scan.points[chosen], scan, placement, near[chosen])
    others = surveyed[~near[chosen]]
    share = near.mean() + (1 - near.mean()) * (others.mean() if len(others) else 1.0)
    return Coverage(float(on_surface(surfels, pairing).mean()), float(share), float(pierced.mean()))


def on_surface(surfels: Surfels, pairing: Correspondences) -> Mask:
    """Which points lie on their surfels."""
    return np.abs(pairing.distances_m) < _ON_SURFACE_VOXELS * surfels.voxel_m


def _cast(
    surfels: Surfels, points: Floats, scan: Scan, placement: SweepPose, near: Mask
) -> tuple[Floats, Mask]:
    """How much each of those points' rays pierces the map, and whether the point was surveyed."""
    T_map_body, twist = placement
    ends = placed(points, T_map_body, twist)
    sensor = se3.transform_points(T_map_body, scan.sensor)
    pierced, met = cast_rays(*surfels.grid, surfels.rows, sensor, ends, ~near)
    return pierced, near | met
