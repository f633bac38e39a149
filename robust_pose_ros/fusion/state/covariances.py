"""Kernels for the bank's stack of covariances.

Between an update and the mixing that follows it, each is packed: one row, of its lower triangle.
"""

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.compiled import kernel

_MOST_ROWS = 6  # Of a measurement. Padded to a constant, the sum over them is unrolled.


def joseph_moments(
    covariances: Floats, gains: Floats, crosses: Floats, spreads: Floats, means: Floats
) -> Floats:
    """(I − K H) P (I − K H)ᵀ + K R Kᵀ, which holds for any K, from P, K, P Hᵀ and H P Hᵀ + R.

    Packed, and as second moments: each has the outer product of its mean added.
    """
    count, size, rows = gains.shape
    factors = np.zeros((count, 2, _MOST_ROWS, size))
    factors[:, 0, :rows] = gains.swapaxes(1, 2)
    factors[:, 1, :rows] = (gains @ spreads / 2 - crosses).swapaxes(1, 2)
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
