"""The closed-form solution: the IMU's units, signs, rotation and clock offset that fit best.

Every candidate is scored by its χ², plus a penalty for each mistake that it supposes. So the stated
set-up stands until the motion refutes it, and the simplest mistake that fits is the one named.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robust_pose_ros.calibration.procrustes import traces
from robust_pose_ros.calibration.segments import (
    BIAS_SIGMAS,
    NO_OFFSET,
    OFFSET_STEP_S,
    OFFSETS_S,
    sums_of,
    without_bias,
)
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2
from robust_pose_ros.geometry import se3

# Each channel's wrong units, with the factor that makes them SI.
UNITS = (
    {"degrees a second": math.pi / 180, "mrad/s": 1e-3, "rad/s converted twice": 180 / math.pi},
    {"g": STANDARD_GRAVITY_M_S2, "mg": STANDARD_GRAVITY_M_S2 / 1e3, "ft/s²": 0.3048},
)
# The χ² by which a mistake must fit better: to keep an IMU from being admitted, and to exclude one
# and name the cause. The best of 200 offsets and any turn seldom gains the first by chance.
SUSPECT_CHI2, CONFIRM_CHI2 = 12.0, 24.0
NAMED_OFFSET_S = 0.01  # Less is corrected in silence.
_NAMED_TURN_RAD = math.radians(2)  # Good calibrations and maps add up to half of this.
_ROUGH_MOUNT_RAD = math.radians(6)  # As 1σ, of a mount that was measured by eye.
_ANY_MOUNT_RAD = math.radians(20)  # Beyond this, the first tenths of a second show it anyway.
_TIMED_S = 0.025  # An offset that is known this well is worth applying.
_WRONG_SCALE = 1.2  # Less is a sensor's own error, which the filter bears.
# In χ². A sign, or a scale that is no known unit, is rarer than a turn and often mimics one.
_RARER = 8.0
_FARTHER = 4.0 * np.abs(OFFSETS_S)  # Prefers the nearest of the offsets that a wobble allows.
_OFFSET_PENALTIES = 12.0 * (OFFSETS_S != 0) + _FARTHER  # The best of so many gains this by chance.
_NEARLY_STATED = np.eye(3) / (2 * _ROUGH_MOUNT_RAD**2)  # A matrix Fisher prior.
_UNTURNED = np.eye(3) * 1e-3  # Too weak to move anything but a turn that nothing has measured.

_SIGNS = np.array(list(itertools.product((1.0, -1.0), repeat=6))).reshape(-1, 2, 3)
# Those that no rotation could stand in for.
_FLIPS = _SIGNS[(_SIGNS[:, 0] != _SIGNS[:, 1]).any(axis=1) | (_SIGNS[:, 0].prod(axis=1) < 0)]


@dataclass(frozen=True, eq=False)
class ImuAlignment:
    """The IMU's calibration. In its stated axes, the truth is `R @ (factors * reading)`."""

    scales: Floats  # Of the gyroscope, then the accelerometer.
    signs: Floats  # 2 × 3
    R: Floats
    information: Floats  # Of an error in `R`, as a rotation vector before it.
    freely_turned: bool  # Whether a mount near the stated one was refuted.
    margin: float  # In χ²: how much better than the stated units, signs and mount it fits.
    offset_s: float  # How far the IMU's clock is ahead.
    offset_sigma_s: float
    offset_margin: float  # In χ²: how much better than no offset it fits.

    @property
    def factors(self) -> Floats:
        return self.scales[:, None] * self.signs

    @property
    def model(self) -> tuple[Floats, int]:
        """Each channel's matrix and the offset's index, as a `Segment`'s methods take them."""
        return self.R * self.factors[:, None], NO_OFFSET + round(self.offset_s / OFFSET_STEP_S)

    @property
    def is_timed(self) -> bool:
        return self.offset_sigma_s <= _TIMED_S

    @property
    def offset_is_significant(self) -> bool:
        return self.offset_margin > CONFIRM_CHI2

    @property
    def is_turned(self) -> bool:
        """Whether the mounts differ significantly, and by enough to report."""
        turn = self.turn_rad
        significant = turn @ self.information @ turn > CONFIRM_CHI2
        return bool(significant and math.hypot(*turn) > _NAMED_TURN_RAD)

    @cached_property
    def turn_rad(self) -> Floats:
        return se3.vector_from_rotation(self.R)

    @property
    def unshrunk_turn_rad(self) -> Floats:
        """The rotation with almost no prior towards the stated mount, as a vector."""
        rough = np.eye(3) * (not self.freely_turned) / _ROUGH_MOUNT_RAD**2
        vague = np.eye(3) / _ANY_MOUNT_RAD**2
        return np.linalg.solve(self.information + vague, (self.information + rough) @ self.turn_rad)

    @cached_property
    def covariance(self) -> Floats:
        return np.linalg.inv(self.information + np.eye(3) / math.pi**2)


class _Candidate(NamedTuple):
    score: float
    signs: Floats
    free: bool
    costs: Floats  # At each offset.


def align(evidence: Floats, penalty: float) -> ImuAlignment:
    """The best calibration for the sum of segments' evidence.

    `penalty` is the χ² by which a mistake must beat the stated set-up.
    """
    fixes, readings, cross = sums_of(without_bias(evidence, BIAS_SIGMAS**-2.0))
    reach = traces(cross)[1]
    choices = [_scale(fixes[:, c], readings[:, c], reach[:, c], c, penalty) for c in range(2)]
    scales, gains = np.transpose(choices)
    squares = (fixes + scales**2 * readings).sum(axis=1)
    cross = cross * scales[:, None, None]

    def scored(signs: Floats, free: bool, mistakes: float) -> _Candidate:
        costs = _costs(squares, (cross * signs[:, None]).sum(axis=1), free)
        return _Candidate((costs + _OFFSET_PENALTIES).min() + mistakes, signs, free, costs)

    best = stated = scored(_SIGNS[0], False, 0.0)
    bounds = squares - 2 * reach @ scales + _OFFSET_PENALTIES  # Which no candidate can beat.
    if bounds.min() + penalty < stated.score:
        candidates = [stated, scored(_SIGNS[0], True, penalty)]
        at = [NO_OFFSET, bounds.argmin()]
        flipped = np.einsum("dcij,fcj->fdij", cross[at], _FLIPS)
        for free in (False, True):
            costs = (_costs(squares[at], flipped, free) + _OFFSET_PENALTIES[at]).min(axis=1)
            signs = _FLIPS[np.argmin(costs + _oddness(_FLIPS))]
            candidates.append(scored(signs, free, penalty * (1 + free) + _RARER))
        best = min(candidates, key=lambda each: each.score)

    margin = max(*gains, 0.0 if best is stated else stated.score - best.score + penalty)
    B = (cross[np.argmin(best.costs + _OFFSET_PENALTIES)] * best.signs[:, None]).sum(axis=0)
    R = se3.nearest_rotation(B + (_UNTURNED if best.free else _NEARLY_STATED))
    lined_up = B @ R.T
    strengths, axes = np.linalg.eigh(np.trace(lined_up) * np.eye(3) - (lined_up + lined_up.T) / 2)
    information = (axes * np.maximum(strengths, 0.0)) @ axes.T
    return ImuAlignment(scales, best.signs, R, information, best.free, margin, *_offset(best.costs))


def _costs(squares: Floats, cross: Floats, free: bool) -> Floats:
    if free:
        return squares - 2 * traces(cross)[0]
    return squares - 2 * traces(cross + _NEARLY_STATED)[0] + 2 * np.trace(_NEARLY_STATED)


def _oddness(signs: Floats) -> Floats:
    """A penalty that settles ties, as at rest. A negated sensor is one mistake, as is one axis."""
    return np.array([0.0, 1.0, 2.0, 0.9])[(signs < 0).sum(axis=2)].sum(axis=1)


def _scale(
    fixes: Floats, readings: Floats, reach: Floats, channel: int, penalty: float
) -> tuple[float, float]:
    """One channel's scale whatever its axes, and the χ² by which that beats a scale of one."""

    def cost(scale: float) -> float:
        return float((fixes + scale**2 * readings - 2 * scale * reach + _OFFSET_PENALTIES).min())

    penalties = {1.0: 0.0} | dict.fromkeys(UNITS[channel].values(), penalty)
    at = np.argmin(fixes - reach**2 / np.maximum(readings, 1e-18) + _OFFSET_PENALTIES)
    if reach[at] > 0:
        # Noise in either variable biases its regression, so the truth lies between the two.
        low, high = reach[at] / readings[at], fixes[at] / reach[at]
        units = [*UNITS[channel].values()]
        known = any(low / _WRONG_SCALE < unit < high * _WRONG_SCALE for unit in units)
        if not known and (low > _WRONG_SCALE or high < 1 / _WRONG_SCALE):
            penalties[float(low)] = penalty + _RARER
    scale = min(penalties, key=lambda each: cost(each) + penalties[each])
    return scale, cost(1.0) - cost(scale)


def _offset(costs: Floats) -> tuple[float, float, float]:
    """The likeliest offset, its σ, and its margin. At the end of the range it is not known."""
    at = int(np.argmin(costs + _FARTHER))
    offset_s, least = float(OFFSETS_S[at]), float(costs[at])
    if not 0 < at < len(costs) - 1:
        return offset_s, float(OFFSETS_S[-1]), float(costs[NO_OFFSET] - least)
    chances = np.exp((costs.min() - costs) / 2)
    variance = chances @ (OFFSETS_S - offset_s) ** 2 / chances.sum()
    slope, bend = (costs[at + 1] - costs[at - 1]) / 2, costs[at + 1] + costs[at - 1] - 2 * least
    if bend > abs(slope):  # A parabola finds the minimum between two steps.
        offset_s, least = offset_s - slope / bend * OFFSET_STEP_S, least - slope**2 / (2 * bend)
        variance = max(variance, 2 * OFFSET_STEP_S**2 / bend)
    return offset_s, math.sqrt(variance), float(costs[NO_OFFSET] - least)
