"""Most maps are level and a few are degrees off, and no one Gaussian suits both.

So the filters allow for a tilt, while the state that is given out also weighs the chance that
there is none. Both follow from the filters' own posterior, by the Savage-Dickey ratio.
"""

import math

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.fusion.state.propagation import GRAVITY

# Of gravity's horizontal part.
TILTED_SIGMA_M_S2 = 0.25
_LEVEL_SIGMA_M_S2 = 0.01
_ODDS_OF_LEVEL = 10.0
_SIDEWAYS = slice(GRAVITY, GRAVITY + 2)


def levelled(x: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The error to add to the state `x`, and its covariance then."""
    sideways, cross = x[_SIDEWAYS], covariance[:, _SIDEWAYS]
    (a, b), (_, d) = (cross[_SIDEWAYS] + _LEVEL_SIGMA_M_S2**2 * np.eye(2)).tolist()
    determinant = a * d - b * b
    inverse = np.array([[d, -b], [-b, a]]) / determinant
    odds = _ODDS_OF_LEVEL * TILTED_SIGMA_M_S2**2 / math.sqrt(determinant)
    odds *= math.exp(-(sideways @ inverse @ sideways) / 2)
    chance, gain = odds / (1 + odds), cross @ inverse
    shift = -gain @ sideways
    spread = (1 - chance) * np.outer(shift, shift)
    return chance * shift, covariance + chance * (spread - gain @ cross.T)
