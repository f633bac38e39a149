"""All that the fuser believes at one time.

A belief is never changed in place. A late fix goes back to the belief before it, so the gate, the
vote and any reset come out as if it had arrived in order.
"""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.state.cloning import RelativePose
from robust_pose_ros.fusion.state.nominal import triple
from robust_pose_ros.fusion.state.propagation import ACCEL_BIAS, GYRO_BIAS
from robust_pose_ros.fusion.state.track import NO_DOUBT, Track
from robust_pose_ros.fusion.update.exclusion import Comparisons
from robust_pose_ros.fusion.update.odometry_state import OdometryState
from robust_pose_ros.fusion.update.sources import SourceState

_FORGET_AFTER_S = 60.0  # A track with no fix and no odometry for this long is worth nothing.
_IMU_PROBATION_S = 60.0  # Two faults within this time are no accident.


class Belief(NamedTuple):
    """The tracks, and what has been learnt of each source and odometry."""

    track: Track | None = None
    rival: Track | None = None  # Follows the fixes that the track does not take.
    sources: Mapping[str, SourceState] = MappingProxyType({})
    comparisons: Comparisons = MappingProxyType({})
    disputed: tuple[str, ...] = ()
    shared: Floats = NO_DOUBT  # Pose covariance from errors that fixes have in common.
    doubt: Floats = NO_DOUBT  # Pose covariance from disputes, and from a rival with a good case.
    imu_faults_ns: tuple[int, ...] = ()  # The last two times that the IMU led the track astray.
    generation: int = 0  # Rises whenever the track is replaced.
    retired: tuple[Track, ...] = ()  # Earlier tracks, if they are kept for smoothing.
    odometries: Mapping[str, OdometryState] = MappingProxyType({})
    increment: RelativePose | None = None  # The last of any of them.

    def advanced(self, stamp_ns: int, imu: ImuHistory) -> "Belief":
        track, rival = (
            each.advanced(stamp_ns, imu)
            if each and (stamp_ns - each.aided_ns) * 1e-9 < _FORGET_AFTER_S
            else None
            for each in (self.track, self.rival)
        )
        if self.track and not track:
            return self.replaced_by(None)
        return self._replace(track=track, rival=rival)

    def replaced_by(self, track: Track | None) -> "Belief":
        continued = track and self.track and track.born_ns == self.track.born_ns
        retired = self.retired if continued else self.tracks()
        return self._replace(
            track=track, rival=None, generation=self.generation + 1, retired=retired
        )

    def distrusts_imu(self, stamp_ns: int) -> bool:
        faults_ns = self.imu_faults_ns
        return len(faults_ns) == 2 and (stamp_ns - faults_ns[0]) * 1e-9 < _IMU_PROBATION_S

    def is_on_odometry(self, stamp_ns: int) -> bool:
        """Whether an odometry has recently measured the track's motion in every direction."""
        last_ns = self.track.last_increment_ns if self.track else 0
        return any(stamp_ns - last_ns <= each.patience_ns for each in self.odometries.values())

    def tracks(self) -> tuple[Track, ...]:
        """The tracks that have left a trail to smooth, oldest first."""
        return (*self.retired, self.track) if self.track and self.track.trail else self.retired

    def afresh(self) -> "Belief":
        """The belief without what was learnt under a set-up that has proved wrong."""
        sources = {
            name: SourceState(s.latest, verified=s.verified) for name, s in self.sources.items()
        }
        return Belief(sources=sources, generation=self.generation, retired=self.tracks())

    def estimate(self, source: str | None = None) -> Estimate | None:
        return self.track.estimate(self.shared + self.doubt, source) if self.track else None

    def details(self) -> dict[str, float]:
        """Figures for diagnostics."""
        details = {f"{name} scatter": each.noise**0.5 for name, each in self.sources.items()}
        for name, odometry in self.odometries.items():
            details[f"{name} odometry drift level"] = math.sqrt(odometry.levels.max())
        if self.track and (estimate := self.estimate()):
            sigmas, x = np.sqrt(estimate.covariance.diagonal()), self.track.motion.x
            linear, angular = np.sqrt(self.track.bank.typical_factors())
            details |= {
                "position sigma (m)": sigmas[:3].max(),
                "rotation sigma (deg)": math.degrees(sigmas[3:].max()),
                "linear noise level": linear,
                "angular noise level": angular,
                "accelerometer bias (m/s²)": math.hypot(*x[triple(ACCEL_BIAS)]),
                "gyroscope bias (rad/s)": math.hypot(*x[triple(GYRO_BIAS)]),
            }
            for name, view in self.track.mounts.items():
                turn_rad = math.hypot(*x[triple(view.mount or 0)])
                details[f"{name} turn from the IMU (deg)"] = math.degrees(turn_rad)
        return details


def within_limits(
    estimate: Estimate, parameters: FuserParameters, dead_reckoned_m: float = 0.0
) -> bool:
    variances = estimate.covariance.diagonal().tolist()
    limits = [
        (parameters.max_position_sigma_m + parameters.max_drift_share * dead_reckoned_m) ** 2
    ] * 3
    limits += [math.radians(parameters.max_rotation_sigma_deg) ** 2] * 3
    return all(variance <= limit for variance, limit in zip(variances, limits, strict=True))
