"""What the fuser has learnt about each source of fixes."""

import math
import statistics
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.symmetric import power

_NOISE_LIMITS = (0.1, 100.0)  # A stated σ is believed to be within 3 times too large, 10 too small.
_SLOWEST_LEARNING = 0.03  # It forgets over some 30 fixes, as the view changes.
_STEEPEST_GRADIENT = 2.0  # So that one fix near the gate cannot raise the noise much.
_LEAST_PATIENCE_S = 0.5  # A fast source is not silent for missing three fixes.
_DIFFERENCES = 16  # The fewest second differences whose lower fifth is a steady figure.
# Motion only adds to them, so they bound the noise. A few may fall this short by chance.
_FEWEST_DIFFERENCES, _DIFFERENCE_MARGIN = 2, 5.0
_LONGEST_DIFFERENCE_S = 0.3  # Over longer steps, a manoeuvre looks like noise.
_SHARED_FOR_S = 10.0  # About how long the same part of a map stays in view.
_LEAST_SHARE = 1e-3  # Keeps the shared information finite.


class SecondDifference(NamedTuple):
    """Estimates of a source's white noise, as shares of its stated variance, from four fixes."""

    by_correlation: float  # Of two successive second differences.
    by_size: float
    in_position: float  # By size, of the position alone.


class SourceState(NamedTuple):
    """A source's latest fix, its rate and scatter, and the verdict on it."""

    latest: Measurement
    verdict: Verdict = Verdict.USED  # Of the latest fix.
    intervals_s: tuple[float, ...] = ()
    period_s: float = 0.0  # Their median.
    misses: int = 0  # Fixes in a row that the track did not take.
    jumped: bool = False  # Whether those began far outside the gate.
    verified: bool = False  # Whether it has ever agreed with a localizer.
    noise: float = 1.0  # How its fixes scatter, as a share of the covariance that it states.
    adaptations: int = 0
    rates: tuple[Floats, ...] = ()  # Of the pose, between its last few fixes.
    differences: tuple[SecondDifference, ...] = ()

    def noises(self, kinematic: bool) -> Floats:
        """`noise` on each axis of the pose.

        With no IMU, too much of it makes the pose lag in every turn. So there the position's is
        held to what the smoothness of the path leaves room for.
        """
        in_position = self.noise
        if kinematic and len(self.differences) >= _FEWEST_DIFFERENCES and not len(self.latest.free):
            most = _DIFFERENCE_MARGIN * statistics.fmean(d.in_position for d in self.differences)
            in_position = min(self.noise, max(most, _NOISE_LIMITS[0]))
        return np.array(3 * [in_position] + 3 * [self.noise])

    def whitened_noise(self, kinematic: bool) -> Floats:
        """The scatter of its latest fix, in units of the covariance that it states."""
        scaled = self.latest.whitening * np.sqrt(self.noises(kinematic))
        return scaled @ self.latest.covariance @ scaled.T

    def excess_noise(self, pose_covariance: Floats, kinematic: bool) -> Floats:
        """More noise for its latest fix, where the error that fixes share exceeds the pose's own.

        That error does not average out, so a run of poor fixes, as at the map's edge, must count
        as one. The worst direction sets it for all, since a pose's errors are coupled. The result
        is in the units of `whitened_noise`.
        """
        whitening = self.latest.whitening
        scaled = whitening * np.sqrt(self.shares(kinematic))
        of_fixes = power(scaled @ self.latest.covariance @ scaled.T, 0.5)
        of_pose = power(whitening @ pose_covariance @ whitening.T, 0.5)
        excess = max(np.linalg.eigvalsh(of_fixes - of_pose)[-1], 0.0)
        fixes = _SHARED_FOR_S / self.period_s if self.period_s > 0 else 1.0
        return fixes * excess**2 * np.eye(len(whitening))

    def shares(self, kinematic: bool) -> Floats:
        """On each axis, the share of the stated variance that is common from fix to fix."""
        return np.maximum((1 - self.noises(kinematic)) / (1 - _NOISE_LIMITS[0]), _LEAST_SHARE)

    def active(self, stamp_ns: int) -> bool:
        silence_s = (stamp_ns - self.latest.stamp_ns) * 1e-9
        return silence_s <= max(3 * self.period_s, _LEAST_PATIENCE_S)

    def heard(self, measurement: Measurement) -> "SourceState":
        interval_s = (measurement.stamp_ns - self.latest.stamp_ns) * 1e-9
        intervals_s = (*self.intervals_s[-4:], interval_s)
        source = self._replace(
            latest=measurement, intervals_s=intervals_s, period_s=statistics.median_low(intervals_s)
        )
        if not 0 < interval_s <= _LONGEST_DIFFERENCE_S:
            return source._replace(rates=())
        rate = se3.pose_error(measurement.T_map_body, self.latest.T_map_body) / interval_s
        return source._replace(rates=(*self.rates[-2:], rate))._with_second_difference()

    def _with_second_difference(self) -> "SourceState":
        """The state with `noise` raised to what its second differences show, if that is far more.

        The gate would only reject so noisy a source. White noise makes successive second
        differences anticorrelated; motion does not, so it can only hide noise.
        """
        if len(self.rates) < 3:
            return self
        first, second, third = np.array(self.rates) @ self.latest.whitening.T
        change, scale = second - first, self.intervals_s[-2] ** 2 / len(first)
        change_m = (self.rates[1] - self.rates[0])[:3] * self.intervals_s[-2]
        newest = SecondDifference(
            float(change @ (second - third) * scale / 4),
            float(change @ change * scale / 6),
            float(change_m @ change_m / self.latest.covariance.diagonal()[:3].sum() / 6),
        )
        kept = (*self.differences[1 - _DIFFERENCES :], newest)
        by_correlation, by_size, _ = zip(*kept, strict=True)
        # Wild fixes look like noise too, but leave smooth stretches between them.
        least = min(sorted(by_correlation)[len(kept) // 5], 2 * min(by_size), _NOISE_LIMITS[1])
        if len(kept) == _DIFFERENCES and least > 2 * self.noise:
            return self._replace(differences=kept, noise=least, adaptations=0)
        return self._replace(differences=kept)

    def used(self) -> "SourceState":
        return self._replace(verdict=Verdict.USED, misses=0, jumped=False)

    def adapted(self, gradient: float) -> "SourceState":
        """The state with `noise` one step up its likelihood. Steps are long at first."""
        rate = max(2 / (self.adaptations + 8), _SLOWEST_LEARNING)
        noise = self.noise * math.exp(rate * min(gradient, _STEEPEST_GRADIENT))
        noise = min(max(noise, _NOISE_LIMITS[0]), _NOISE_LIMITS[1])
        return self._replace(noise=noise, adaptations=self.adaptations + 1)


def blended(old: Floats, new: Floats, gain: float) -> Floats:
    """The shared error of a pose that has moved by that share from some fixes toward others."""
    root = (1 - gain) * power(old, 0.5) + gain * power(new, 0.5)
    return root @ root


def shared_covariance(sources: Iterable[SourceState], kinematic: bool) -> Floats:
    """The error that averaging fixes cannot remove.

    A source that scatters less than it states has the rest of its error in common from fix to fix,
    as a camera does while it sees the same landmarks.
    """
    information = np.zeros((6, 6))
    for source in sources:
        whitening = source.latest.whitening / np.sqrt(source.shares(kinematic))
        information += whitening.T @ whitening
    return power(information, -1.0)
