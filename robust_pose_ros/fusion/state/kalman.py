"""Kernels for one measurement in a stack of Kalman filters.

Gains and cross covariances have a row for each row of the measurement. Between an update and the
mixing that follows it, a covariance is packed: one row, of its lower triangle.
"""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel

_MOST_ROWS = 6  # Of a measurement. Padded to a constant, the sum over them is unrolled.


@kernel
def projected(jacobian: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """H P and H P Hᵀ, of each P. Most columns of H are zero."""
    count, (rows, size) = len(covariances), jacobian.shape
    crosses, spreads = np.zeros((count, rows, size)), np.empty((count, rows, rows))
    for k in range(count):
        for m in range(rows):
            for i in range(size):
                slope = jacobian[m, i]
                if slope != 0.0:
                    for j in range(size):
                        crosses[k, m, j] += slope * covariances[k, i, j]
            for n in range(m + 1):
                total = 0.0
                for j in range(size):
                    total += crosses[k, m, j] * jacobian[n, j]
                spreads[k, m, n] = spreads[k, n, m] = total
    return crosses, spreads


@kernel
def pulls_of(inverses: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """S⁻¹ r, and the squared distance rᵀ S⁻¹ r, of each."""
    count, rows = residuals.shape
    pulls, distances = np.zeros((count, rows)), np.zeros(count)
    for k in range(count):
        for m in range(rows):
            for n in range(rows):
                pulls[k, m] += inverses[k, m, n] * residuals[k, n]
            distances[k] += pulls[k, m] * residuals[k, m]
    return pulls, distances


@kernel
def chances_of(log_weights: Floats, costs: Floats) -> tuple[Floats, float]:
    """Bayes' rule, for likelihoods of exp(−cost / 2). With the whole's log likelihood."""
    chances, best, total = np.empty(len(costs)), -math.inf, 0.0
    for k in range(len(costs)):
        best = max(best, log_weights[k] - costs[k] / 2)
    for k in range(len(costs)):
        chances[k] = math.exp(log_weights[k] - costs[k] / 2 - best)
        total += chances[k]
    for k in range(len(costs)):
        chances[k] /= total
    return chances, best + math.log(total)


def joseph_moments(
    covariances: Floats, gains: Floats, crosses: Floats, spreads: Floats, means: Floats
) -> Floats:
    """(I − K H) P (I − K H)ᵀ + K R Kᵀ, which holds for any K, from P, Kᵀ, H P and H P Hᵀ + R.

    Packed, and as second moments: each has the outer product of its mean added.
    """
    count, rows, size = gains.shape
    factors = np.zeros((count, 2, _MOST_ROWS, size))
    factors[:, 0, :rows], factors[:, 1, :rows] = gains, spreads / 2 @ gains - crosses
    return _packed_sums(covariances, factors, means)


@kernel
def _packed_sums(symmetric: Floats, factors: Floats, means: Floats) -> Floats:
    """Each matrix, plus Aᵀ B + Bᵀ A of its own two factors, plus its mean's outer product."""
    count, size = means.shape
    packed = np.empty((count, size * (size + 1) // 2))
    for k in range(count):
        a, b = factors[k, 0], factors[k, 1]
        for i in range(size):
            start = np.uint64(i * (i + 1) // 2)
            for j in range(np.uint64(i + 1)):
                total = symmetric[k, i, j] + means[k, i] * means[k, j]
                for m in range(_MOST_ROWS):
                    total += a[m, i] * b[m, j] + b[m, i] * a[m, j]
                packed[k, start + j] = total
    return packed


@kernel
def covariances_of(moments: Floats, means: Floats) -> Floats:
    """Whole, from packed second moments."""
    count, size = means.shape
    covariances = np.empty((count, size, size))
    for k in range(count):
        for i in range(size):
            start, mean = np.uint64(i * (i + 1) // 2), means[k, i]
            for j in range(np.uint64(i + 1)):
                covariance = moments[k, start + j] - mean * means[k, j]
                covariances[k, i, j] = covariances[k, j, i] = covariance
    return covariances
