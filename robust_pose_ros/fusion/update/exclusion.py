"""Fault exclusion: sources are compared with each other, since the filter follows a slow drift.

Localizers know the map. Where there is one, an outside source has no say until it has agreed with
one, however early it began and however precise it claims to be.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.fusion.input_setup import Setup
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.fusion.update.sources import SourceState
from robust_pose_ros.geometry import se3

WINDOW = 9  # Its median outlasts four wild fixes.
AGREEMENT = 12.6  # χ² at 95 %. The median of a window of honest pairs is far below it.
FAR_APART = 8 * AGREEMENT  # No poor view explains this: one of the two is set up wrongly.
# Separate maps and mounts never agree better than this.
_TOLERANCE = np.diag(np.repeat([0.03, math.radians(0.6)], 3) ** 2)
_LONGEST_INTERPOLATION_S = 1.0  # Over more, the path bends too far to show anything.
_UNSEEN_ACCELERATION = 3.0  # m/s² and rad/s²
# How long an outvoted source stays out after those that outvoted it have fallen silent.
_HOLD_OFF_S = 10.0
_SILENCED = (Verdict.OUTVOTED, Verdict.UNVERIFIED, Verdict.LEFT_OUT)
_LOCALIZERS = FuserParameters().preferred_sources  # An outside topic may hold these words too.


class PairResidual(NamedTuple):
    """How two sources' poses differ at one time."""

    squared_distance: float
    difference: Floats
    poses: Mapping[str, Floats]  # By source.


Pair = frozenset[str]
Comparisons = Mapping[Pair, tuple[PairResidual, ...]]


def compared(
    comparisons: Comparisons,
    sources: Mapping[str, SourceState],
    name: str,
    new: Measurement,
    setup: Setup,
) -> Comparisons:
    """Adds how the others' latest fixes differ from the line between this source's last two."""
    if name not in sources:
        return comparisons
    old, updated = sources[name].latest, dict(comparisons)
    span_s = (new.stamp_ns - old.stamp_ns) * 1e-9
    for other, source in sources.items():
        between, pair = source.latest, frozenset((name, other))
        into_s = (between.stamp_ns - old.stamp_ns) * 1e-9
        if 0 < into_s <= span_s and (span_s <= _LONGEST_INTERPOLATION_S or into_s == span_s):
            T_line = se3.interpolate(old.T_map_body, new.T_map_body, into_s / span_s)
            poses = {other: between.T_map_body, name: T_line}
            difference = se3.pose_error(*(_calibrated(*each, setup) for each in poses.items()))
            bend = _UNSEEN_ACCELERATION * into_s * (span_s - into_s) / 2
            line_covariance = (old.covariance + new.covariance) / 2 + bend**2 * np.eye(6)
            covariance = between.covariance + line_covariance + _TOLERANCE
            weighted = np.linalg.solve(covariance, difference)
            # Along a direction that either left free, the difference means nothing.
            for free in (between.free, new.free):
                difference = difference - free.T @ (free @ difference)
            comparison = PairResidual(float(difference @ weighted), difference, poses)
            updated[pair] = (*updated.get(pair, ())[1 - WINDOW :], comparison)
    return updated


def median_of(window: Sequence[PairResidual]) -> PairResidual:
    return sorted(window, key=lambda each: each.squared_distance)[len(window) // 2]


def _calibrated(name: str, T_map_body: Floats, setup: Setup) -> Floats:
    """The pose without the turn that the IMU has shown in a localizer's mount."""
    if name not in setup.turns or not (setup.is_localizer(name) and setup.imu_defines_body):
        return T_map_body
    pivot = setup.mount(name)[:3, 3]
    return T_map_body @ se3.rigid(setup.turns[name], pivot - setup.turns[name] @ pivot)


class Vote(NamedTuple):
    """Decides from the pairwise residuals which sources to exclude, and which to readmit."""

    comparisons: Comparisons
    sources: Mapping[str, SourceState]
    stamp_ns: int
    preferred: Sequence[str]
    setup: Setup

    def verified(self) -> Mapping[str, SourceState]:
        """The sources, with those marked that have just agreed with a localizer."""
        agreeing = {
            name
            for pair, window in self.comparisons.items()
            if window[-1].squared_distance <= AGREEMENT and any(map(self.setup.is_localizer, pair))
            for name in pair
        }
        return {
            name: source._replace(verified=True) if name in agreeing else source
            for name, source in self.sources.items()
        }

    def refusal(self, name: str, is_tracking: bool) -> Verdict | None:
        """Why this source's fix may not be used."""
        if name in self.setup.barred:
            return Verdict.LEFT_OUT
        # A localizer that starts in flight does not take the pose away before it has a fix.
        carrying = is_tracking and not any(map(self.setup.is_localizer, self.sources))
        if not (self.has_a_say(name) or carrying):
            return Verdict.UNVERIFIED
        return Verdict.OUTVOTED if self._excludes(name) else None

    def standing(self, name: str) -> tuple[bool, float]:
        return self.sources[name].verdict not in _SILENCED, self._weight([name])

    def has_a_say(self, name: str) -> bool:
        vouched = any(word in name for word in self.preferred if word not in _LOCALIZERS)
        known = self.setup.is_localizer(name) or self.sources[name].verified or vouched
        return known or not self.setup.has_localizer

    def _excludes(self, name: str) -> bool:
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
            if source.verdict not in _SILENCED
        )

    def disputes(self) -> dict[Pair, Floats]:
        """The difference of each pair of sources that disagree, where the vote cannot settle it."""
        voters = set(self._voters())
        medians = {pair: self._median(pair) for pair in self.comparisons if pair <= voters}
        return {
            pair: median.difference
            for pair, median in medians.items()
            if median and median.squared_distance > AGREEMENT and not any(map(self._excludes, pair))
        }

    def _voters(self) -> list[str]:
        return [
            name
            for name, source in self.sources.items()
            if source.active(self.stamp_ns)
            and source.verdict not in _SILENCED
            and self.has_a_say(name)
        ]

    def _median(self, pair: Pair) -> PairResidual | None:
        window = self.comparisons.get(pair, ())
        # Two that have never been near each other need no full window to be in dispute.
        strangers = window and all(each.squared_distance > FAR_APART for each in window)
        return median_of(window) if len(window) == WINDOW or strangers else None

    def _agree(self, a: str, b: str) -> bool | None:
        median = self._median(frozenset((a, b)))
        return median and median.squared_distance <= AGREEMENT

    def _weight(self, names: Sequence[str]) -> float:
        """The sources' votes, one each. Fractions settle ties: by jumps, preference, localizers."""
        weight = 0.0
        for name in names:
            source = self.sources[name]
            if source.jumped and source.misses > 1:
                weight += 0.75
            else:
                weight += 1.25 if any(word in name for word in self.preferred) else 1.0
                weight += 0.125 * self.setup.is_localizer(name)
        return weight
