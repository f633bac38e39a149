"""How well a placed scan agrees with the map."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from robust_pose_ros.arrays import Floats, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.solvers.cloud.icp import Pairing, Placement, pair
from robust_pose_ros.solvers.cloud.matching import seen_through
from robust_pose_ros.solvers.cloud.scan import Scan, deskewed
from robust_pose_ros.solvers.cloud.surfels import Surfels

_ON_SURFACE_VOXELS = 0.6


class Evidence(NamedTuple):
    """Shares of the scan, from 0 to 1."""

    fitting: float  # On the map's surfaces.
    weakest: float  # The same, of the surfaces that face the way in which fewest fit.
    piercing: float  # Seen through the map's surfaces.

    @property
    def score(self) -> float:
        """1 for a perfect fit. Clutter can explain a point off the map, but not one behind it."""
        return (self.fitting + self.weakest) / 2 - 4 * self.piercing


def evidence_for(surfels: Surfels, scan: Scan, normals: Floats, placement: Placement) -> Evidence:
    """`normals` are the scan's own, in the body's frame; zero where it is not flat."""
    pairing = pair(surfels, scan, placement)
    fits = on_surface(surfels, pairing)
    # The ground fits almost anywhere, so each direction is judged by the surfaces that face it.
    # The slack keeps a direction that no surface faces from counting against the pose.
    slack = (0.01 * np.vdot(normals, normals) + 1) * np.eye(3)
    shares = eigh(normals[fits].T @ normals[fits] + slack, normals.T @ normals + slack)[0]
    return Evidence(float(fits.mean()), float(shares[0]), piercing_share(surfels, scan, placement))


def on_surface(surfels: Surfels, pairing: Pairing) -> Mask:
    return np.abs(pairing.distances_m) < _ON_SURFACE_VOXELS * surfels.voxel_m


def piercing_share(surfels: Surfels, scan: Scan, placement: Placement) -> float:
    T_map_body, twist = placement
    ends = se3.transform_points(T_map_body, deskewed(scan.points, twist))
    sensor = se3.transform_points(T_map_body, scan.sensor)
    return seen_through(*surfels.grid, surfels.rows, sensor, ends) / len(ends)
