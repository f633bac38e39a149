"""What the fuser has learnt about each source of fixes."""

import math
import statistics
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.geometry import se3

_NOISE_LIMITS = (0.1, 100.0)
_SLOWEST_LEARNING = 0.03
_STEEPEST_GRADIENT = 2.0
_LEAST_PATIENCE_S = 0.5
_BENDS = 16
_LONGEST_ZIGZAG_S = 0.3
_LEAST_SHARE = 1e-3


class Source(NamedTuple):
    latest: Measurement
    verdict: Verdict = Verdict.USED  # Of the latest fix.
    intervals_s: tuple[float, ...] = ()
    misses: int = 0  # Fixes in a row that the track did not take.
    jumped: bool = False  # Whether those began far outside the gate.
    noise: float = 1.0  # How its fixes scatter, as a share of the covariance that it states.
    adaptations: int = 0
    rates: tuple[Floats, ...] = ()  # Of the pose, between its last few fixes.
    bends: tuple[tuple[float, float], ...] = ()

    @property
    def period_s(self) -> float:
        return statistics.median_low(self.intervals_s) if self.intervals_s else 0.0

    def active(self, stamp_ns: int) -> bool:
        silence_s = (stamp_ns - self.latest.stamp_ns) * 1e-9
        return silence_s <= max(3 * self.period_s, _LEAST_PATIENCE_S)

    def heard(self, measurement: Measurement) -> "Source":
        interval_s = (measurement.stamp_ns - self.latest.stamp_ns) * 1e-9
        source = self._replace(latest=measurement, intervals_s=(*self.intervals_s[-4:], interval_s))
        if not 0 < interval_s <= _LONGEST_ZIGZAG_S:
            return source._replace(rates=())
        rate = se3.pose_error(measurement.T_map_body, self.latest.T_map_body) / interval_s
        return source._replace(rates=(*self.rates[-2:], rate))._raised_to_its_zigzag()

    def _raised_to_its_zigzag(self) -> "Source":
        """Catches a source that is far noisier than it states, which the gate would only reject.

        Noise bends a path one way and then back; motion does not, so it can only hide noise.
        """
        if len(self.rates) < 3:
            return self
        first, second, third = np.array(self.rates) @ self.latest.whitening.T
        bend, scale = second - first, self.intervals_s[-2] ** 2 / len(first)
        # Under white noise, each of these two has the noise's variance as its mean.
        zigzag, size = bend @ (second - third) * scale / 4, bend @ bend * scale / 6
        bends = (*self.bends[1 - _BENDS :], (float(zigzag), float(size)))
        zigzags, sizes = zip(*bends, strict=True)
        # Wild fixes zigzag too, but leave smooth stretches between them.
        least = min(sorted(zigzags)[len(bends) // 5], 2 * min(sizes), _NOISE_LIMITS[1])
        if len(bends) == _BENDS and least > 2 * self.noise:
            return self._replace(bends=bends, noise=least, adaptations=0)
        return self._replace(bends=bends)

    def used(self) -> "Source":
        return self._replace(verdict=Verdict.USED, misses=0, jumped=False)

    def adapted(self, gradient: float) -> "Source":
        """One step up the likelihood of `noise`: long at first, then short."""
        rate = max(2 / (self.adaptations + 8), _SLOWEST_LEARNING)
        noise = self.noise * math.exp(rate * min(gradient, _STEEPEST_GRADIENT))
        noise = min(max(noise, _NOISE_LIMITS[0]), _NOISE_LIMITS[1])
        return self._replace(noise=noise, adaptations=self.adaptations + 1)


def shared_covariance(sources: Iterable[Source]) -> Floats:
    """The error that averaging fixes cannot remove.

    A source that scatters less than it states has the rest of its error in common from fix to fix,
    as a camera does while it sees the same landmarks.
    """
    information = np.zeros((6, 6))
    for source in sources:
        whitening = source.latest.whitening
        share = max((1 - source.noise) / (1 - _NOISE_LIMITS[0]), _LEAST_SHARE)
        information += whitening.T @ whitening / share
    strengths, axes = np.linalg.eigh(information)
    measured = strengths > 1e-12 * strengths[-1]
    return (axes[:, measured] / strengths[measured]) @ axes[:, measured].T
