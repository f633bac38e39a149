"""The covariance of a registration, and what it owes to each point."""

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import row
from robust_pose_ros.robust.regression import LEAST_REDUNDANCY, Influence, inverse_of
from robust_pose_ros.solvers.cloud.hashing import cell_of
from robust_pose_ros.solvers.cloud.icp import Registration
from robust_pose_ros.solvers.cloud.observability import Freedom

_PATCHES = 127
_PATCHES_IN_RANGE = 4


def covariance_of(registration: Registration, freedom: Freedom) -> Floats:
    """12 × 12, of the pose and then the twist in the map's axes. It is zero where the pose is free.

    Neighbouring points share the map's errors and the sensor's, so whole patches of the scan are
    taken as the independent measurements, and their scatter as the noise (a sandwich estimate).
    """
    scan, information = registration.scan, registration.information.copy()
    basis = np.zeros((12, len(information) - freedom.count))
    basis[:6, : 6 - freedom.count] = freedom.held
    if scan.twist_sigmas is not None:
        information[6:, 6:] += np.diag((registration.scale_m / scan.twist_sigmas) ** 2)
        basis[6:, -6:] = np.eye(6)
    used = basis[: len(information)]
    gain = basis @ np.linalg.solve(used.T @ information @ used, used.T)

    _, distances_m, gradients, _ = registration.pairing
    forces, patches_per_m = registration.weights * distances_m, _PATCHES_IN_RANGE / scan.range_m
    pulls = _patch_pulls(scan.points, gradients, forces, patches_per_m)[:, : scan.unknowns]
    # A direction held by one patch shows no scatter, so the points' own noise is counted as well.
    scatter = pulls.T @ pulls + registration.scale_m**2 * information
    unsettled = gain @ pulls.sum(axis=0)  # Far from zero only after point-to-point steps.
    return gain @ scatter @ gain.T + np.outer(unsettled, unsettled)


def influence_on(registration: Registration, freedom: Freedom) -> Influence | None:
    """`robust.regression.influence_of` along the held directions, fast enough for every scan."""
    (_, distances_m, gradients, _), held = registration.pairing, freedom.held
    spare = np.count_nonzero(registration.weights) - held.shape[1]
    inverse = inverse_of(held.T @ registration.information[:6, :6] @ held)
    if inverse is None or spare <= 0:
        return None
    gains = held @ inverse @ held.T @ gradients
    leverage, studentized = _deletions(gains, gradients, distances_m, registration.weights, spare)
    return Influence(leverage, studentized, gains.T)


@kernel
def _deletions(
    gains: Floats, gradients: Floats, distances: Floats, weights: Floats, spare: int
) -> tuple[Floats, Floats]:
    """Leverages and studentized residuals. It turns `gains` into the shifts."""
    leverage, deleted, total = np.zeros(len(weights)), np.empty(len(weights)), 1e-300
    for k in range(len(gains)):
        for i in range(len(weights)):
            leverage[i] += weights[i] * gains[k, i] * gradients[k, i]
    squares = np.empty(len(weights))
    for i in range(len(weights)):
        distance = distances[i] if weights[i] > 0.0 else 0.0
        deleted[i] = weights[i] * distance / max(1.0 - leverage[i], LEAST_REDUNDANCY)
        squares[i], total = deleted[i] * distance, total + weights[i] * distance * distance
    for k in range(len(gains)):
        for i in range(len(weights)):
            gains[k, i] *= deleted[i]
    for i in range(len(weights)):
        squares[i] = np.sqrt(squares[i] * spare / total)
    return leverage, squares


@kernel
def _patch_pulls(points: Floats, gradients: Floats, forces: Floats, patches_per_m: float) -> Floats:
    """The sum of force times gradient over each patch, by the pose and then by the twist.

    Patches far apart may share a row.
    """
    pulls = np.zeros((_PATCHES, 12))
    for i in range(len(points)):
        if abs(forces[i]) > 0.0:
            x, y, z = cell_of(row(points, i), patches_per_m)
            patch, force, time = (
                np.uint64((x + 11 * y + 53 * z) % _PATCHES),
                forces[i],
                points[i, 3],
            )
            for k in range(6):
                pull = force * gradients[k, i]
                pulls[patch, k] += pull
                pulls[patch, 6 + k] += pull * time
    return pulls
