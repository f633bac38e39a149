"""How well a rotation can line two sets of vectors up, for many sets at once (Wahba's problem)."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import exact_kernel
from robust_pose_ros.geometry.small_matrices import cross, dot, row


def traces(cross_moments: Floats) -> Floats:
    """For each 3 × 3 B, the most that tr(Qᵀ B) can be: over rotations, then over mirrorings too."""
    flat = np.ascontiguousarray(cross_moments).reshape(-1, 3, 3)
    return _traces(flat).reshape(2, *cross_moments.shape[:-2])


@exact_kernel
def _traces(matrices: Floats) -> Floats:
    """Sums of singular values, from the cubic of their squares. LAPACK takes 20 times as long."""
    sums = np.zeros((2, len(matrices)))
    for n in range(len(matrices)):
        a, b, c = row(matrices[n], 0), row(matrices[n], 1), row(matrices[n], 2)
        ab, bc, ca = cross(a, b), cross(b, c), cross(c, a)
        mean, determinant = (dot(a, a) + dot(b, b) + dot(c, c)) / 3, dot(ab, c)
        if not mean > 1e-50:
            continue
        pairs = dot(ab, ab) + dot(bc, bc) + dot(ca, ca)
        radius = math.sqrt(max(mean * mean - pairs / 3, 1e-30 * mean * mean))
        cosine = (mean**3 - mean * pairs / 2 + determinant**2 / 2) / radius**3
        largest = mean + 2 * radius * math.cos(math.acos(min(max(cosine, -1.0), 1.0)) / 3)
        # The other two come from their product and their squares' sum, which cancel nothing.
        product = determinant / math.sqrt(largest)
        squares = (pairs - product * product) / largest
        sums[0, n] = math.sqrt(largest) + math.sqrt(max(squares + 2 * product, 0.0))
        sums[1, n] = math.sqrt(largest) + math.sqrt(max(squares + 2 * abs(product), 0.0))
    return sums
