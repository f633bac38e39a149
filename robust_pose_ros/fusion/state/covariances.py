"""Kernels for the bank's stack of covariances, which take each through the cache only once."""

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.compiled import kernel

_MOST_ROWS = 6  # Of a measurement. Padded to a constant, the sum over them is unrolled.


def joseph_updates(covariances: Floats, gains: Floats, crosses: Floats, spreads: Floats) -> Floats:
    """(I − K H) P (I − K H)ᵀ + K R Kᵀ, which holds for any K, from P, K, P Hᵀ and H P Hᵀ + R."""
    count, size, rows = gains.shape
    factors = np.zeros((count, 2, _MOST_ROWS, size))
    factors[:, 0, :rows] = gains.swapaxes(1, 2)
    factors[:, 1, :rows] = (gains @ spreads / 2 - crosses).swapaxes(1, 2)
    return _plus_both_products(np.require(covariances, float, ["C", "W"]), factors)


@kernel
def _plus_both_products(symmetric: Floats, factors: Floats) -> Floats:
    """Each matrix, plus Aᵀ B + Bᵀ A of its own two factors."""
    sums = np.empty(symmetric.shape)
    for k in range(len(sums)):
        a, b, before, after = factors[k, 0], factors[k, 1], symmetric[k], sums[k]
        for i in range(len(after)):
            for j in range(i + 1):
                total = before[i, j]
                for m in range(_MOST_ROWS):
                    total += a[m, i] * b[m, j] + b[m, i] * a[m, j]
                after[i, j] = total
        for i in range(len(after)):
            for j in range(i):
                after[j, i] = after[i, j]
    return sums


@kernel
def add_outer_products(matrices: Floats, rows: Floats, sign: float) -> None:
    """To each matrix, that of its row with itself."""
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            factor = sign * rows[k, i]
            for j in range(rows.shape[1]):
                matrices[k, i, j] += factor * rows[k, j]
