"""Sources are compared with each other, since one that drifts slowly takes the filter with it."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.fusion.update.sources import Source
from robust_pose_ros.geometry import se3

_WINDOW = 9
_AGREEMENT = 12.6  # χ² at 95 %. The median of a window of honest pairs is far below it.
# Separate maps and mounts never agree better than this.
_TOLERANCE = np.diag(np.repeat([0.03, math.radians(0.6)], 3) ** 2)
_LONGEST_INTERPOLATION_S = 1.0
_UNSEEN_ACCELERATION = 3.0  # m/s² and rad/s²
# How long an outvoted source stays out after those that outvoted it have fallen silent.
_HOLD_OFF_S = 10.0


class Comparison(NamedTuple):
    squared_distance: float
    difference: Floats


Pair = frozenset[str]
Comparisons = Mapping[Pair, tuple[Comparison, ...]]


def compared(
    comparisons: Comparisons, sources: Mapping[str, Source], name: str, new: Measurement
) -> Comparisons:
    """Adds how the others' latest fixes differ from the line between this source's last two."""
    if name not in sources:
        return comparisons
    old, updated = sources[name].latest, dict(comparisons)
    span_s = (new.stamp_ns - old.stamp_ns) * 1e-9
    for other, source in sources.items():
        between, pair = source.latest, frozenset((name, other))
        into_s = (between.stamp_ns - old.stamp_ns) * 1e-9
        if 0 < into_s <= span_s <= _LONGEST_INTERPOLATION_S:
            T_line = se3.interpolate(old.T_map_body, new.T_map_body, into_s / span_s)
            difference = se3.pose_error(between.T_map_body, T_line)
            bend = _UNSEEN_ACCELERATION * into_s * (span_s - into_s) / 2
            line_covariance = (old.covariance + new.covariance) / 2 + bend**2 * np.eye(6)
            covariance = between.covariance + line_covariance + _TOLERANCE
            weighted = np.linalg.solve(covariance, difference)
            # Along a direction that either left free, the difference means nothing.
            for free in (between.free, new.free):
                difference = difference - free.T @ (free @ difference)
            comparison = Comparison(float(difference @ weighted), difference)
            updated[pair] = (*updated.get(pair, ())[1 - _WINDOW :], comparison)
    return updated


class Vote(NamedTuple):
    comparisons: Comparisons
    sources: Mapping[str, Source]
    stamp_ns: int
    preferred: Sequence[str]

    def excludes(self, name: str) -> bool:
        voters = [other for other in self._voters() if other != name]
        agreeing = [other for other in voters if self._agree(name, other)]
        dissenting = [other for other in voters if self._agree(name, other) is False]
        parties = ([a for a in dissenting if a == b or self._agree(a, b)] for b in dissenting)
        against = max(map(self._weight, parties), default=0.0)
        if self.sources[name].verdict is not Verdict.OUTVOTED:
            return against > self._weight([name, *agreeing])
        if voters:
            return self._weight(agreeing) <= against
        return any(
            (self.stamp_ns - source.latest.stamp_ns) * 1e-9 < _HOLD_OFF_S
            for source in self.sources.values()
            if source.verdict is not Verdict.OUTVOTED
        )

    def disputes(self) -> dict[Pair, Floats]:
        """How far apart are those sources that disagree and have not been outvoted."""
        voters = set(self._voters())
        medians = {pair: self._median(pair) for pair in self.comparisons if pair <= voters}
        return {
            pair: median.difference
            for pair, median in medians.items()
            if median and median.squared_distance > _AGREEMENT
        }

    def _voters(self) -> list[str]:
        return [
            name
            for name, source in self.sources.items()
            if source.active(self.stamp_ns) and source.verdict is not Verdict.OUTVOTED
        ]

    def _median(self, pair: Pair) -> Comparison | None:
        window = self.comparisons.get(pair, ())
        if len(window) < _WINDOW:
            return None
        return sorted(window, key=lambda each: each.squared_distance)[_WINDOW // 2]

    def _agree(self, a: str, b: str) -> bool | None:
        median = self._median(frozenset((a, b)))
        return median and median.squared_distance <= _AGREEMENT

    def _weight(self, names: Sequence[str]) -> float:
        """One each. The fractions settle ties: against a sudden jump, then by preference."""
        weight = 0.0
        for name in names:
            source = self.sources[name]
            if source.jumped and source.misses > 1:
                weight += 0.75
            else:
                weight += 1.25 if any(word in name for word in self.preferred) else 1.0
        return weight
