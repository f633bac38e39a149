"""Most maps are level and most mounts are right, but a few are degrees off. No Gaussian suits both.

So the filters allow for a tilt and for turned mounts, while the state that is given out also weighs
the chance that each claim is true: a spike-and-slab prior. Both follow from the filters' own
posterior, by the Savage-Dickey ratio (Dickey 1971). A right mount thus costs no accuracy, and what
the motion does not show stays as it was stated.
"""

import math
from functools import cache

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.fusion.state.kalman import chances_of, pulls_of
from robust_pose_ros.fusion.state.propagation import GRAVITY
from robust_pose_ros.geometry.small_matrices import inverted

# As 1σ if the claim is false, then if it is true, and the odds that it is.
# Of gravity's horizontal part: 1.5° for a map that was levelled by eye, or 0.06° by an IMU.
TILTED_SIGMA_M_S2, _LEVEL_SIGMA_M_S2, _ODDS_OF_LEVEL = 0.25, 0.01, 10.0
# Of a mount: by eye, so that 10° is within 2σ, or by a calibration.
ROUGH_SIGMA_RAD, _CALIBRATED_SIGMA_RAD, _ODDS_OF_CALIBRATED = *np.radians([5.0, 0.05]), 100.0
_NO_NEWS = 1e4  # Times the slab's σ: a measurement this vague changes nothing.


def weighed(x: Floats, covariance: Floats, mounts: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The error to add to the state `x`, and its covariance then. `mounts` are places in it."""
    claimed, noises, log_odds = _hypotheses(mounts)
    cross = covariance[claimed]
    inverses, log_determinants = inverted(np.ascontiguousarray(cross[:, claimed] + noises))
    pulls, distances = pulls_of(inverses, x[claimed] + np.zeros((len(noises), 1)))
    pull, change = _mixed(chances_of(log_odds, distances + log_determinants)[0], pulls, inverses)
    return -pull @ cross, covariance + cross.T @ change @ cross


@kernel
def _mixed(chances: Floats, pulls: Floats, inverses: Floats) -> tuple[Floats, Floats]:
    """The mean of the hypotheses' pulls, and the spread of those less the mean inverse."""
    count, size = pulls.shape
    mean, change = np.zeros(size), np.zeros((size, size))
    for k in range(count):
        for i in range(size):
            mean[i] += chances[k] * pulls[k, i]
    for k in range(count):
        for i in range(size):
            for j in range(size):
                spread = (pulls[k, i] - mean[i]) * (pulls[k, j] - mean[j])
                change[i, j] += chances[k] * (spread - inverses[k, i, j])
    return mean, change


@cache
def _hypotheses(places: tuple[int, ...]) -> tuple[Ints, Floats, Floats]:
    """Each takes some claims as measurements of zero: all mounts, all but one, or none."""
    mounts = len(places)
    calibrated = {(True,) * mounts, (False,) * mounts}
    calibrated |= {tuple(i != wrong for i in range(mounts)) for wrong in range(mounts)}
    held = np.array([(level, *each) for level in (True, False) for each in sorted(calibrated)])
    sizes = [2, *[3] * mounts]
    slabs = np.repeat([TILTED_SIGMA_M_S2, *[ROUGH_SIGMA_RAD] * mounts], sizes)
    spikes = np.repeat([_LEVEL_SIGMA_M_S2, *[_CALIBRATED_SIGMA_RAD] * mounts], sizes)
    variances = np.where(np.repeat(held, sizes, axis=1), spikes, _NO_NEWS * slabs) ** 2
    odds = held @ [math.log(_ODDS_OF_LEVEL), *[math.log(_ODDS_OF_CALIBRATED)] * mounts]
    # The ratio's denominator: how likely the prior found each measurement.
    log_odds = odds + np.log(slabs**2 + variances).sum(axis=1) / 2
    claimed = np.array([GRAVITY, GRAVITY + 1, *(at + axis for at in places for axis in range(3))])
    return claimed, variances[:, None] * np.eye(len(claimed)), log_odds
