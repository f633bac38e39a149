"""One unbroken run of the iterated error-state Kalman filter."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.state.claims import ROUGH_SIGMA_RAD, TILTED_SIGMA_M_S2, weighed
from robust_pose_ros.fusion.state.cloning import ATTITUDE, BLOCK, RelativePose, StochasticClone
from robust_pose_ros.fusion.state.noise_bank import Innovation, NoiseBank
from robust_pose_ros.fusion.state.nominal import NominalState, View
from robust_pose_ros.fusion.state.propagation import GRAVITY, POSITION, ROTATION
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.small_matrices import Vector

# At the first fix, of velocity, turn rate, both biases and gravity: a start in mid-air.
_FIRST_SIGMAS = np.repeat([0.0, 0.0, 10.0, 2.0, 0.05, 0.15, 0.02], 3)
_FIRST_SIGMAS[GRAVITY : GRAVITY + 2] = TILTED_SIGMA_M_S2
# From a worse attitude than this, a linearized filter can settle confidently on a wrong one.
_WORST_FIRST_ROTATION_RAD = 0.6
_SMALL_TURN_RAD = 0.02  # Below this, linearizing again changes less than a fix's noise.
_TURNED_SIGMAS = 3.0  # Times a mount of 10°, what this leaves out is still under half the noise.
_MOST_ITERATIONS = 5  # Two or three reach it.

NO_DOUBT = np.zeros((6, 6))


class Knot(NamedTuple):
    """What the smoother needs of one fix or increment that was used."""

    previous: "Knot | Track"  # The chain ends at the track as it started.
    measurement: Measurement | RelativePose
    view: View
    noise: Floats
    factors: Floats
    shared: Floats
    without_imu: bool


class Track(NamedTuple):
    """The filter's state and covariances, and how it came by them."""

    motion: NominalState
    bank: NoiseBank  # As of the last fix.
    born_ns: int
    last_fix_ns: int
    support: int = 1  # Fixes that have agreed since it started, or was last lost.
    confirmed: bool = False
    without_imu: bool = False  # Whether it does without the IMU.
    trail: "Knot | Track | None" = None
    mounts: Mapping[str, View] = MappingProxyType({})  # Of the sources that it calibrates.
    body: View = View()  # Whose idea of the body it gives out.
    clones: Mapping[str, StochasticClone] = MappingProxyType(
        {}
    )  # Of the odometries that it follows.
    last_increment_ns: int = 0  # Of those that measured every direction.
    dead_reckoned_m: float = 0.0  # How far they have taken it since a fix did.
    sharers: int = 1  # The most inputs that have told of its motion at once, since then.
    variances_at_fix: Floats = np.zeros(2)  # Of position and of rotation.

    @classmethod
    def start(
        cls, measurement: Measurement, hint: Estimate | None, imu: ImuHistory, keep_trail: bool
    ) -> "Track | None":
        """A track at a first fix. None where the fix and the hint leave the attitude unknown."""
        T_map_body, pose_covariance = measurement.completed_by(hint)
        if pose_covariance.diagonal()[3:].max() > _WORST_FIRST_ROTATION_RAD**2:
            return None
        stamp_ns = measurement.stamp_ns
        covariance = np.diag(_FIRST_SIGMAS**2)
        lever_map = T_map_body[:3, :3] @ imu.lever_body_m
        covariance[:6, :6] = se3.shifted_covariance(pose_covariance, lever_map)
        motion = NominalState.at_rest(stamp_ns, T_map_body, imu)
        track = cls(motion, NoiseBank.undecided(covariance, False), stamp_ns, stamp_ns)
        return track._replace(trail=track) if keep_trail else track

    def calibrating(self, name: str, pivot_body_m: Vector | None) -> "Track":
        """The track with the error of that source's mount, against the IMU's, among its states."""
        motion, size = self.motion, len(self.motion.x)
        effect = np.zeros((size + 3, 3))
        effect[size:] = np.eye(3)
        if not self.mounts:  # So far it has followed the source's idea of the body, not the IMU's.
            R, lever = motion.R_map_body, motion.lever_body_m
            effect[ROTATION : ROTATION + 3] = -R
            reach = R @ np.subtract(pivot_body_m or lever, lever)
            effect[POSITION : POSITION + 3] = -se3.skew(reach) @ R
        return self._replace(
            motion=motion.extended(np.zeros(3), (size,)),
            bank=self.bank.extended(ROUGH_SIGMA_RAD**2 * effect @ effect.T),
            mounts={**self.mounts, name: View(size, pivot_body_m)},
        )

    def with_clone(self, name: str) -> "Track":
        """The track with a block for that odometry, which its first increment fills."""
        at = len(self.motion.x)
        motion = self.motion.extended(np.zeros(BLOCK), (at + ATTITUDE,))
        bank = self.bank.extended(np.zeros_like(motion.transition))
        clones = {
            **self.clones,
            name: StochasticClone.of(at, motion, bank.covariance)._replace(last_ns=0),
        }
        return self._replace(motion=motion, bank=bank, clones=clones)

    @property
    def mount_places(self) -> tuple[int, ...]:
        return tuple(view.mount for view in self.mounts.values() if view.mount)

    @property
    def aided_ns(self) -> int:
        """The stamp of its last fix or increment."""
        return max(self.last_fix_ns, self.last_increment_ns)

    def relinearized(self, name: str) -> "Track":
        """The track with that source's Jacobian renewed, if the body has clearly turned."""
        view, seen = self.mounts[name], self.estimate(source=name)
        R = seen.T_map_body[:3, :3].copy()
        if view.R_map_held is not None:
            turn = se3.vector_from_rotation(R @ view.R_map_held.T)
            if turn @ turn < _TURNED_SIGMAS**2 * seen.covariance[3:, 3:].trace():
                return self
        return self._replace(mounts={**self.mounts, name: view._replace(R_map_held=R)})

    def view_of(self, name: str | None) -> View:
        return self.body if name is None else self.mounts.get(name, self.body)

    def advanced(self, stamp_ns: int, imu: ImuHistory) -> "Track":
        return self._replace(motion=self.motion.advanced(stamp_ns, imu, self.without_imu))

    def estimate(self, unmodelled: Floats = NO_DOUBT, source: str | None = None) -> Estimate:
        """The body's pose, twist and covariances; as that source sees the body, if one is named."""
        factors = self.bank.variance_factors(self.motion.kinematic)
        covariance = self.motion.grown(self.bank.covariance, factors)
        if self.sharers > 1:
            widths = np.ones(len(covariance))
            widths[:6] = np.repeat(np.sqrt(self.overlap(covariance)), 3)
            covariance = covariance * np.outer(widths, widths)
        return self.motion.estimate(covariance, unmodelled, self.view_of(source))

    def overlap(self, covariance: Floats) -> Floats:
        """The factors by which the variances of position and of rotation may be understated.

        Inputs that tell of one motion may share a sensor, as a visual-inertial odometry shares the
        IMU. However n of them are correlated, the error is within n times what the filter finds
        (covariance intersection: Julier and Uhlmann 1997). That applies to all since the last fix.
        """
        grown = 1 - self.variances_at_fix / _variances(covariance)
        return 1 + (self.sharers - 1) * np.maximum(grown, 0.0)

    def offset_from(self, other: "Track", source: str) -> Floats:
        ours, theirs = (each.motion.seen(each.view_of(source))[0] for each in (self, other))
        return se3.pose_error(ours, theirs)

    def innovation(
        self, view: View, measurement: Measurement | RelativePose, noise: Floats
    ) -> Innovation:
        """The measurement's innovation, iterated while the correction turns the body much."""
        spared = None
        if isinstance(measurement, RelativePose) and not self.motion.kinematic:
            fixed_since = self.last_fix_ns > measurement.stamp_ns - measurement.dt_s * 1e9
            spared = slice(0) if fixed_since else measurement.spared
        linear, _ = self.bank.variance_factors(self.motion.kinematic)
        bank, error = (
            self.bank.predicted(self.motion.observable(linear)),
            np.zeros(len(self.motion.x)),
        )
        for _ in range(_MOST_ITERATIONS):
            linearized = measurement.linearized(self.motion, error, view)
            innovation = Innovation(bank, *linearized, noise, spared)
            turn, error = (innovation.correction - error)[3:6], innovation.correction
            if turn @ turn < _SMALL_TURN_RAD**2:
                break
        return innovation

    def updated(
        self,
        view: View,
        innovation: Innovation,
        measurement: Measurement | RelativePose,
        shared: Floats,
    ) -> "Track":
        bank, correction = innovation.posterior(), innovation.correction
        shift, covariance = weighed(self.motion.x + correction, bank.covariance, self.mount_places)
        trail = self.trail and Knot(
            self.trail, measurement, view, innovation.noise, bank.typical_factors(), shared,
            self.without_imu,
        )  # fmt: skip
        return self._counting(measurement, covariance)._replace(
            motion=self.motion.corrected(correction + shift),
            bank=bank._replace(means=bank.means - shift, covariance=covariance),
            trail=trail,
        )

    def _counting(self, measurement: Measurement | RelativePose, covariance: Floats) -> "Track":
        stamp_ns, partial = measurement.stamp_ns, len(measurement.free) > 0
        if isinstance(measurement, Measurement):
            track = self._replace(last_fix_ns=stamp_ns, support=self.support + 1)
            fresh = track._replace(
                dead_reckoned_m=0.0, sharers=1, variances_at_fix=_variances(covariance)
            )
            return track if partial else fresh
        track = self._replace(sharers=max(self.sharers, measurement.sharers))
        if partial:
            return track
        new_share = min((stamp_ns - self.aided_ns) * 1e-9 / measurement.dt_s, 1.0)
        dead_reckoned_m = self.dead_reckoned_m + new_share * measurement.length_m
        return track._replace(last_increment_ns=stamp_ns, dead_reckoned_m=dead_reckoned_m)


def _variances(covariance: Floats) -> Floats:
    return covariance.diagonal()[:6].reshape(2, 3).sum(axis=1)
