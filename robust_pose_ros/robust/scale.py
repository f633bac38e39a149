"""Robust estimates of the noise's standard deviation. Residuals that are not finite are skipped."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel

MAD_TO_SIGMA = 1.4826
LENGTHS = (1e-4, 1e4)  # Between which `median_length` looks.

# The median length of a unit Gaussian vector, by its dimension.
_MEDIAN_NORM = {1: 0.67449, 2: 1.17741, 3: 1.53817}


def median(values: Floats) -> float:
    """As `np.median` of the finite values, at a tenth of its overhead; 0 where there are none."""
    finite = values[np.isfinite(values)]
    middle = len(finite) // 2
    if not len(finite):
        return 0.0
    finite.partition(middle)
    return float(
        finite[middle] if len(finite) % 2 else (finite[middle] + finite[:middle].max()) / 2
    )


@kernel
def median_length(lengths: Floats) -> float:
    """The median of the lengths that are not NaN, to 1 %. Bisection outruns a sort."""
    (low, high), count = LENGTHS, 0
    for i in range(len(lengths)):
        count += lengths[i] >= 0.0
    for _ in range(11):
        middle, below = math.sqrt(low * high), 0
        for i in range(len(lengths)):
            below += lengths[i] < middle
        low, high = (middle, high) if 2 * below <= count else (low, middle)
    return math.sqrt(low * high)


def norm_scale(norms: Floats, dimension: int, floor: float = 0.0) -> float:
    """σ along one axis, from the lengths of zero-mean residuals with `dimension` components."""
    return max(median(norms) / _MEDIAN_NORM[dimension], floor)
