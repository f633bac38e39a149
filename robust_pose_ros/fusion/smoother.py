"""A Rauch-Tung-Striebel smoother over the fixes and increments that were used, a track at a time.

The filter runs again with the noise levels that the bank found, stopping at each fix and at short
intervals between them. The IMU fills in from each smoothed stop to the next.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.state.cloning import RelativePose
from robust_pose_ros.fusion.state.kalman import covariances_of, joseph_moments
from robust_pose_ros.fusion.state.nominal import NominalState, View, triple
from robust_pose_ros.fusion.state.propagation import ROTATION, SIZE
from robust_pose_ros.fusion.state.track import Knot, Track

_LONGEST_LEG_NS = 120_000_000  # Just over the usual time between fixes, which need no stop.
_HELD_RAD = 1e-4  # As good as constant, yet the covariance can be inverted.
_HINDSIGHT = 3  # The bank takes about this many fixes to notice that the noise has changed.


class _Stop(NamedTuple):
    motion: NominalState
    covariance: Floats
    knot: Knot  # The fix at this stop, or else the next; it gives the noise on the way here.
    is_increment: bool = (
        False  # Whether it is that of an increment, at the time of the stop before.
    )


def smoothed(tracks: Iterable[Track], imu: ImuHistory) -> Iterator[Estimate]:
    """Smoothed poses in order: at the IMU's stamps, or at the fixes' where there is no IMU."""
    newest_ns = 0
    for track in tracks:
        start, knots = _unwound(track)
        if knots and (track.confirmed or len(knots) > 1):
            stops = _filtered(_first_stop(start, track, knots[0]), knots, imu)
            _smooth(stops, imu)
            for estimate in _filled_in(stops, imu, track.body):
                if estimate.stamp_ns > newest_ns:
                    newest_ns = estimate.stamp_ns
                    yield estimate


def _unwound(track: Track) -> tuple[Track, list[Knot]]:
    knots, link = [], track.trail
    while isinstance(link, Knot):
        knots.append(link)
        link = link.previous
    knots.reverse()
    return link or track, [
        knot._replace(factors=np.max([k.factors for k in knots[i : i + _HINDSIGHT]], axis=0))
        for i, knot in enumerate(knots)
    ]


def _first_stop(start: Track, end: Track, knot: Knot) -> _Stop:
    """The track's start, with the mounts held where it left them, which may turn its attitude."""
    blocks = end.motion.x[SIZE:]
    covariance = np.pad(start.bank.covariance, (0, len(blocks)))
    covariance[SIZE:, SIZE:] = _HELD_RAD**2 * np.eye(len(blocks))
    for turn in (end.motion.x[triple(at)] for at in end.mount_places):
        covariance[triple(ROTATION), triple(ROTATION)] += turn @ turn * np.eye(3)
    return _Stop(start.motion.extended(blocks, end.motion.turns), covariance, knot)


def _filtered(first: _Stop, knots: list[Knot], imu: ImuHistory) -> list[_Stop]:
    stops, no_error = [first], np.zeros(len(first.covariance))
    for knot in knots:
        motion, covariance, *_ = stops[-1]
        fix_ns = knot.measurement.stamp_ns
        for stamp_ns in _stops_until(motion.stamp_ns, fix_ns, imu):
            motion = motion.advanced(stamp_ns, imu, knot.without_imu)
            motion, covariance = motion.corrected(no_error), motion.grown(covariance, knot.factors)
            stops.append(_Stop(motion, covariance, knot))
        if isinstance(knot.measurement, RelativePose):
            motion = knot.measurement.applied(motion, knot.view)
            motion, covariance = motion.corrected(no_error), motion.grown(covariance, knot.factors)
            stops.append(_Stop(motion, covariance, knot, is_increment=True))
        error = no_error
        for _ in range(2):
            residual, jacobian = knot.measurement.linearized(motion, error, knot.view)
            cross = jacobian @ covariance
            spread = cross @ jacobian.T + knot.noise
            gain = np.linalg.solve(spread, cross)
            error = residual @ gain
        parts = covariance[None], gain[None], cross[None], spread[None]
        (covariance,) = covariances_of(joseph_moments(*parts, no_error[None]), no_error[None])
        stops[-1] = stops[-1]._replace(motion=motion.corrected(error), covariance=covariance)
    return stops


def _stops_until(from_ns: int, to_ns: int, imu: ImuHistory) -> list[int]:
    """Where to stop after `from_ns`, up to and including `to_ns`."""
    first, end = np.searchsorted(imu.stamps_ns, [from_ns + 1, to_ns])
    between = imu.stamps_ns[first:end]
    _, firsts = np.unique((between - from_ns) // _LONGEST_LEG_NS, return_index=True)
    stamps_ns = between[firsts].tolist()
    if stamps_ns and stamps_ns[0] - from_ns < _LONGEST_LEG_NS:
        del stamps_ns[0]
    return [*stamps_ns, to_ns] if to_ns > from_ns else []


def _smooth(stops: list[_Stop], imu: ImuHistory) -> None:
    for index in range(len(stops) - 2, -1, -1):
        (motion, covariance, *_), later = stops[index], stops[index + 1]
        ahead = motion.advanced(later.motion.stamp_ns, imu, later.knot.without_imu)
        if later.is_increment and isinstance(increment := later.knot.measurement, RelativePose):
            ahead = increment.applied(ahead, later.knot.view)
        predicted = ahead.grown(covariance, later.knot.factors)
        gain = np.linalg.solve(predicted, ahead.transition @ covariance).T
        covariance = covariance + gain @ (later.covariance - predicted) @ gain.T
        motion = motion.corrected(gain @ ahead.error_to(later.motion))
        stops[index] = stops[index]._replace(motion=motion, covariance=covariance)


def _filled_in(stops: list[_Stop], imu: ImuHistory, body: View) -> Iterator[Estimate]:
    for stop, later in zip(stops, [*stops[1:], stops[-1]], strict=True):
        motion, from_ns = stop.motion, stop.motion.stamp_ns
        to_ns = max(later.motion.stamp_ns, from_ns + 1)
        first, end = np.searchsorted(imu.stamps_ns, [from_ns, to_ns])
        stamps_ns = imu.stamps_ns[first:end].tolist()
        if not stamps_ns and (first == 0 or from_ns - imu.stamps_ns[first - 1] > imu.timeout_ns):
            stamps_ns = [from_ns]
        for stamp_ns in stamps_ns:
            motion = motion.advanced(stamp_ns, imu, later.knot.without_imu)
            yield motion.estimate(stop.covariance, stop.knot.shared, body)
