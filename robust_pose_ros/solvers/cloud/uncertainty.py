"""The covariance of a registration."""

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.solvers.cloud.icp import Registration, motion_gradients
from robust_pose_ros.solvers.cloud.observability import Freedom

_PATCHES = 127
_PATCHES_IN_RANGE = 4


def covariance_of(registration: Registration, freedom: Freedom) -> Floats:
    """12 × 12, of the pose and then the twist in the map's axes. It is zero where the pose is free.

    Neighbouring points share the map's errors and the sensor's, so whole patches of the scan are
    taken as the independent measurements, and their scatter as the noise (a sandwich estimate).
    """
    scan, weights = registration.scan, registration.weights
    gradients = motion_gradients(scan, registration.pairing.gradients)
    weighted = gradients * weights
    information = weighted @ gradients.T
    basis = np.zeros((12, 6 - freedom.count + len(gradients) - 6))
    basis[:6, : 6 - freedom.count] = freedom.held
    if scan.twist_sigmas is not None:
        information[6:, 6:] += np.diag((registration.scale_m / scan.twist_sigmas) ** 2)
        basis[6:, -6:] = np.eye(6)
    used = basis[: len(gradients)]
    gain = basis @ np.linalg.solve(used.T @ information @ used, used.T)

    pulls = weighted * np.where(weights, registration.pairing.distances_m, 0.0)
    cells = np.floor(scan.points[:, :3] * (_PATCHES_IN_RANGE / scan.range_m))
    patches = (cells @ (1.0, 11.0, 53.0)).astype(np.int64) % _PATCHES
    patch_pulls = np.array([np.bincount(patches, pull, _PATCHES) for pull in pulls])
    # A direction held by one patch shows no scatter, so the points' own noise is counted as well.
    scatter = patch_pulls @ patch_pulls.T + registration.scale_m**2 * information
    unsettled = gain @ patch_pulls.sum(axis=1)  # Far from zero only after point-to-point steps.
    return gain @ scatter @ gain.T + np.outer(unsettled, unsettled)
