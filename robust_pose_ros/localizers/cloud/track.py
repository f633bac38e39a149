"""What the cloud localizer remembers from one scan to the next."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud.candidates import has_place
from robust_pose_ros.localizers.cloud.solution import Solution

_RECENT_NS = 600_000_000
# A slow search leaves a gap, which would call for another search, and so on for ever.
_AFTER_SEARCH_NS = 2_500_000_000
_RECHECK_NS = 2_000_000_000  # How often a partial fix looks for something to complete it.
_SUDDEN_DROP, _SLOW_DROP, _DROP_OVER_A_GAP = 0.07, 0.15, 0.02  # In the share of the scan that fits.
_FITS_WELL = 0.85  # Of its surveyed part, as a view does where neither it nor the map is bent.
_TURN_RADIUS_M = 2.0  # Relates the doubt in the turn rate to that in the speed.
_LONGEST_STEP_S = 2.0  # Over which a change of pose is taken for a velocity.
_SPEED_SIGMA_M_S, _SPEED_DRIFT_M_S2, _UNKNOWN_SPEED_M_S = 0.15, 1.5, 5.0


@dataclass(frozen=True)
class Verification:
    """The last search of the whole map."""

    stamp_ns: int
    agreement: float
    tied: bool  # Whether it took a belief to choose this place over another.


class ScanMotion(NamedTuple):
    """The pose and twist from successive scans, in the surfels' frame, at the last one's middle."""

    estimate: Estimate
    acceleration_map: Floats | None = None  # From the skew of two sweeps in a row.
    solution: Solution | None = None

    @classmethod
    def of(cls, solution: Solution, stamp_ns: int, last: "ScanMotion | None") -> "ScanMotion":
        T, twist = solution.registration.placement
        covariance = solution.covariance[:6, :6] + solution.freedom.unknown
        estimate = Estimate(stamp_ns, T, covariance, solution.twist_map[:3], twist[3:])
        speed_sigma, acceleration = _UNKNOWN_SPEED_M_S, None
        if last and 0 < (dt_s := (stamp_ns - last.estimate.stamp_ns) * 1e-9) < _LONGEST_STEP_S:
            measured = solution.freedom.onto_held @ (last.solution or solution).freedom.onto_held
            rates = measured @ se3.pose_error(T, last.estimate.T_map_body) / dt_s
            estimate = Estimate(stamp_ns, T, covariance, rates[:3], rates[3:] @ T[:3, :3])
            speed_sigma = _SPEED_SIGMA_M_S + _SPEED_DRIFT_M_S2 * dt_s
            if last.solution and last.is_recent(stamp_ns):
                acceleration = measured @ (solution.twist_map - last.solution.twist_map) / dt_s
        doubt = speed_sigma**2 * np.eye(3)
        estimate = replace(
            estimate,
            velocity_covariance=doubt,
            angular_velocity_covariance=doubt / _TURN_RADIUS_M**2,
        )
        return cls(estimate, acceleration, solution)

    @property
    def is_steady(self) -> bool:
        """Whether it comes of two scans in quick succession, and so foresees the next well."""
        return self.acceleration_map is not None

    def is_recent(self, stamp_ns: int) -> bool:
        return abs(stamp_ns - self.estimate.stamp_ns) <= _RECENT_NS


@dataclass(frozen=True, eq=False)
class ScanTrack:
    """The last fix, the motion up to it, and the search that it rests on."""

    solution: Solution
    motion: ScanMotion
    verification: Verification

    @classmethod
    def of(
        cls, solution: Solution, stamp_ns: int, verification: Verification, last: "ScanTrack | None"
    ) -> "ScanTrack":
        """The track at that solution. `last` is the track that led here, if one did."""
        return cls(
            solution, ScanMotion.of(solution, stamp_ns, last.motion if last else None), verification
        )

    @property
    def estimate(self) -> Estimate:
        return self.motion.estimate

    def reaches(self, stamp_ns: int) -> bool:
        """Whether a scan of that time may be followed from here with no sure prior."""
        searched = (
            self.verification.stamp_ns == self.estimate.stamp_ns and not self.verification.tied
        )
        return abs(stamp_ns - self.estimate.stamp_ns) <= (
            _AFTER_SEARCH_NS if searched else _RECENT_NS
        )

    def is_due_a_search(self, stamp_ns: int) -> bool:
        partial = self.solution.freedom.count > 0
        return partial and abs(stamp_ns - self.verification.stamp_ns) > _RECHECK_NS

    def least_agreement(self, stamp_ns: int) -> float:
        """The agreement with which a scan of that time continues this, if a search confirms it."""
        is_recent = self.motion.is_recent(stamp_ns)
        return self.solution.coverage.agreement - _SLOW_DROP if is_recent else np.inf

    def is_continued_by(self, solution: Solution, stamp_ns: int) -> bool:
        """Whether a solution is so like the last, in fit and free directions, as to need no search.

        A view that fits well may hold fewer directions than the last, as it claims only less. One
        that holds more may have locked on to a look-alike while it was free.
        """
        is_recent, agreement = self.motion.is_recent(stamp_ns), solution.coverage.agreement
        drop = _SUDDEN_DROP if is_recent else _DROP_OVER_A_GAP
        least = max(
            self.solution.coverage.agreement - drop, self.verification.agreement - _SLOW_DROP
        )
        freed = solution.freedom.count - self.solution.freedom.count
        alike = freed == 0 or (freed > 0 and is_recent and agreement >= _FITS_WELL)
        return alike and agreement >= least


def is_usable(prior: Estimate) -> bool:
    """Whether all of the prior's numbers are finite and of a sane size."""
    motion = (prior.velocity_map_m_s, prior.angular_velocity_body_rad_s)
    doubts = (prior.covariance, prior.velocity_covariance, prior.angular_velocity_covariance)
    parts = (prior.T_map_body, *motion, *doubts)
    return bool(np.abs(np.concatenate(parts, axis=None)).max() < 1e12)


def surest_motion(*beliefs: Estimate | None) -> Estimate | None:
    """Of the beliefs that have a place, the one that knows its velocity best."""
    known = [each for each in beliefs if each and has_place(each)]
    return min(known, key=lambda each: each.velocity_covariance.trace(), default=None)


def blended(track: Estimate, prior: Estimate) -> Floats:
    """The track's pose, moved to the prior's along each axis that the prior knows."""
    error = se3.pose_error(prior.T_map_body, track.T_map_body)
    return se3.perturbed(track.T_map_body, error * prior.known_axes)
