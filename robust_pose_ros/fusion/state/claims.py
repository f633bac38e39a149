"""Most maps are level and most mounts are right, but a few are degrees off. No Gaussian suits both.

So the filters allow for a tilt and for turned mounts, while the state that is given out also weighs
the chance that each claim is true: a spike-and-slab prior. Both follow from the filters' own
posterior, by the Savage-Dickey ratio (Dickey 1971). A right mount thus costs no accuracy, and what
the motion does not show stays as it was stated.
"""

import math
from functools import cache

import numpy as np

from robust_pose_ros.arrays import Floats, Ints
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
    values, cross = x[claimed], covariance[:, claimed]
    inverses, log_determinants = inverted(np.ascontiguousarray(cross[claimed] + noises))
    pulls = inverses @ values
    scores = log_odds - (pulls @ values + log_determinants) / 2
    chances = np.exp(scores - scores.max())
    chances /= chances.sum()
    mean = chances @ pulls
    apart = pulls - mean
    change = (chances * apart.T) @ apart - inverses.T @ chances
    return -cross @ mean, covariance + cross @ change @ cross.T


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
