"""How one fix changes the fuser's belief: the vote, the gate, and the case for a reset."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from robust_pose_ros.core.records import Estimate
from robust_pose_ros.fusion.input_setup import Setup
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.state.belief import Belief, within_limits
from robust_pose_ros.fusion.state.noise_bank import Innovation
from robust_pose_ros.fusion.state.nominal import View
from robust_pose_ros.fusion.state.track import NO_DOUBT, Track
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.fusion.update.exclusion import Vote, compared
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.fusion.update.sources import SourceState, blended, shared_covariance
from robust_pose_ros.geometry import se3

_SPARSE_PERIOD_S = 1.5  # Fixes farther apart than this cannot check each other.
_JUMP_GATES = 4.0  # A drift leaves the gate at its edge, and a jump at least this far beyond.
_ABRUPT_NS = 1_000_000_000  # No drift leaves the gate so soon, so an odometry may have broken.
_IMU_FAULT_M_S = 0.7  # Noisy fixes give a young rival's velocity to about a third of this.
_DOUBT_MARGIN = 2.0  # A difference may keep growing until the next fix.
_REJOINING = (0.1, math.radians(3.0))  # A smaller step is like any other correction.
_GOOD_CASE = 3  # Any two fixes agree on some velocity, so it takes three to mean anything.


class FixUpdate(NamedTuple):
    """One fix, with all that is needed to judge it."""

    name: str
    measurement: Measurement
    hint: Estimate | None
    imu: ImuHistory
    parameters: FuserParameters
    keep_trail: bool
    setup: Setup

    def applied_to(self, belief: Belief) -> Belief:
        name, measurement = self.name, self.measurement
        belief = belief.advanced(measurement.stamp_ns, self.imu)
        known = belief.sources.get(name)
        source = known.heard(measurement) if known else SourceState(measurement)
        comparisons = compared(belief.comparisons, belief.sources, name, measurement, self.setup)
        belief = self._with_source(belief._replace(comparisons=comparisons), source)
        belief = belief._replace(sources=self._vote(belief).verified())
        source = belief.sources[name]
        if refusal := self._vote(belief).refusal(name, belief.track is not None):
            belief = self._with_source(belief, source._replace(verdict=refusal))
        elif belief.track:
            belief = self._gated(belief, self._calibrating(belief.track), source)
        else:
            track = self._started(self.hint, source)
            source = source._replace(verdict=Verdict.USED if track else Verdict.INCOMPLETE)
            belief = self._with_source(belief._replace(track=track), source)
        if belief.track:
            without_imu = belief.distrusts_imu(measurement.stamp_ns) or not self.setup.imu_in_use
            track = belief.track._replace(without_imu=without_imu, body=self._body(belief))
            belief = belief._replace(track=track)
        return self._with_doubt(belief)

    def _calibrating(self, track: Track) -> Track:
        """The track with this source's mount among its states, while the IMU can show it."""
        if self.name in track.mounts:
            return track.relinearized(self.name)
        if track.motion.kinematic or track.without_imu:
            return track
        role = self.setup.roles.get(self.name)
        T_body_sensor = role.T_body_sensor if role and self.setup.imu_defines_body else None
        pivot = None if T_body_sensor is None else tuple(T_body_sensor[:3, 3].tolist())
        return track.calibrating(self.name, pivot).relinearized(self.name)

    def _body(self, belief: Belief) -> View:
        """The view to give out: the IMU's, or else that of the first source still believed."""
        mounts = belief.track.mounts if belief.track and not self.setup.imu_defines_body else {}
        believed = (name for name in mounts if belief.sources[name].verdict is not Verdict.OUTVOTED)
        return next((mounts[name] for name in believed), View())

    def _gated(self, belief: Belief, track: Track, source: SourceState) -> Belief:
        """Gives the fix to the track, to its rival or to both."""
        gate = chdtri(len(self.measurement.whitening), 1 - self.parameters.gate_probability)
        noise = source.whitened_noise(track.motion.kinematic)
        if self._is_held_by_others(belief, track):
            covariance = track.estimate(belief.shared).covariance
            noise = noise + source.excess_noise(covariance, track.motion.kinematic)
        innovation = track.innovation(track.view_of(self.name), self.measurement, noise)
        distance = innovation.squared_distance(source.noise)
        if track.sharers > 1:
            distance /= track.overlap(track.bank.covariance).max()
        rival, claimed = None, False
        if belief.rival:
            rivals = belief.rival.innovation(
                belief.rival.view_of(self.name), self.measurement, noise
            )
            if rivals.squared_distance(source.noise) <= gate:
                rival = self._updated(belief.rival, rivals, belief)
                # With no IMU the gate soon widens, and would let a jump in as if it were motion.
                claimed = source.misses > 1 and rivals.log_likelihood > innovation.log_likelihood

        if distance > gate or claimed:
            jumped = source.jumped if source.misses else distance > _JUMP_GATES * gate
            jumped = jumped and source.adaptations > 0  # Else it has only come second.
            source = source._replace(verdict=Verdict.REJECTED, jumped=jumped)
            rival = rival or self._stands(belief.rival, source) or self._new_rival(belief, source)
            return self._contested(belief, track, rival, source)
        if self._too_lost_to_judge(track, source, innovation):
            trial = self._updated(track._replace(support=0, confirmed=False), innovation, belief)
            return self._contested(
                belief, track, rival or trial, source._replace(verdict=Verdict.ON_TRIAL)
            )

        # A fix that cannot tell them apart, as one along a corridor may not, settles nothing.
        if rival and belief.rival and not source.misses and self._apart(belief.rival, track) < gate:
            rival = rival._replace(support=belief.rival.support)
        else:
            rival = None
        belief = self._with_source(belief, source.adapted(innovation.noise_gradient()).used())
        shared = shared_covariance(self._supporters(belief), track.motion.kinematic)
        if belief.is_on_odometry(self.measurement.stamp_ns):  # It then rests on earlier fixes too.
            shared = blended(belief.shared, shared, innovation.gain())
        belief = belief._replace(rival=rival, shared=shared)
        return belief._replace(track=self._updated(track, innovation, belief))

    def _is_held_by_others(self, belief: Belief, track: Track) -> bool:
        """Whether odometry holds the pose with another sensor. This one's own shares its errors."""
        stamp_ns = self.measurement.stamp_ns
        others = (each for name, each in belief.odometries.items() if name != self.name)
        is_aided = not track.motion.kinematic or any(each.active(stamp_ns) for each in others)
        return is_aided and belief.is_on_odometry(stamp_ns)

    def _contested(
        self, belief: Belief, track: Track, rival: Track | None, source: SourceState
    ) -> Belief:
        belief = self._with_source(belief, source._replace(misses=source.misses + 1))
        if not (rival and self._replaces(rival, track, belief)):
            return belief._replace(rival=rival)
        if (
            belief.is_on_odometry(self.measurement.stamp_ns)
            and 0 < rival.born_ns - track.last_fix_ns < _ABRUPT_NS
        ):
            refuted = {
                name: each._replace(is_refuted=True) for name, each in belief.odometries.items()
            }
            belief = belief._replace(odometries=refuted)
        # A jump in the fixes leaves the velocity as it was; a fault in the IMU does not.
        slip = rival.motion.velocity_body_m_s - track.motion.velocity_body_m_s
        if track.confirmed and not track.motion.kinematic and math.hypot(*slip) > _IMU_FAULT_M_S:
            faults_ns = (*belief.imu_faults_ns[-1:], self.measurement.stamp_ns)
            belief = belief._replace(imu_faults_ns=faults_ns)
        return self._with_source(belief, source.used()).replaced_by(rival._replace(confirmed=True))

    def _replaces(self, rival: Track, track: Track, belief: Belief) -> bool:
        stamp_ns = self.measurement.stamp_ns
        if not self._unopposed(rival, belief, max(self.parameters.fixes_to_start, 2)):
            return False
        locked_out = [
            each
            for each in belief.sources.values()
            if each.verdict is Verdict.REJECTED and each.misses > 1 and each.active(stamp_ns)
        ]
        return (
            len(locked_out) > 1
            or (stamp_ns - rival.born_ns) * 1e-9 >= self.parameters.reset_after_s
            or not (track.confirmed and within_limits(track.estimate(), self.parameters))
        )

    def _apart(self, rival: Track, track: Track) -> float:
        """The squared distance between the rival and the track, as this fix would measure it."""
        return float(
            np.sum((self.measurement.whitening @ rival.offset_from(track, self.name)) ** 2)
        )

    def _unopposed(self, rival: Track, belief: Belief, support: int) -> bool:
        """Whether it has that much support, and every slower source has had its say."""
        others = self._supporters(belief)
        return rival.support >= support and all(s.latest.stamp_ns > rival.born_ns for s in others)

    def _stands(self, rival: Track | None, source: SourceState) -> Track | None:
        """The rival, if its support is good and recent enough to outlive one wild fix."""
        previous_ns = self.measurement.stamp_ns - round(1.5e9 * source.period_s)
        fresh = rival and rival.support >= _GOOD_CASE and rival.last_fix_ns >= previous_ns
        return rival if fresh else None

    def _too_lost_to_judge(self, track: Track, source: SourceState, innovation: Innovation) -> bool:
        """Whether fixes must agree afresh before the track takes one.

        After an outage the gate is too wide to stop a wild fix. A step that ends a stretch on
        odometry must be confirmed too, and is then announced.
        """
        silence_s = (self.measurement.stamp_ns - track.last_fix_ns) * 1e-9
        outage = 0 < source.period_s <= min(silence_s / 3, _SPARSE_PERIOD_S)
        if not (outage and self.parameters.fixes_to_start > 1):
            return False
        steps = (
            track.dead_reckoned_m > 0 and (se3.sizes(innovation.correction[:6]) > _REJOINING).any()
        )
        return bool(steps) or not within_limits(track.estimate(), self.parameters)

    def _new_rival(self, belief: Belief, source: SourceState) -> Track | None:
        """A rival at this fix. It does without the IMU, which may be what is wrong."""
        rival = self._started(belief.estimate(self.name), source)
        return rival._replace(without_imu=True) if rival else None

    def _started(self, hint: Estimate | None, source: SourceState) -> Track | None:
        track = Track.start(self.measurement, hint, self.imu, self.keep_trail)
        return self._confirmed_if_due(track, source) if track else None

    def _updated(self, track: Track, innovation: Innovation, belief: Belief) -> Track:
        track = track.updated(track.view_of(self.name), innovation, self.measurement, belief.shared)
        return self._confirmed_if_due(track, belief.sources[self.name])

    def _confirmed_if_due(self, track: Track, source: SourceState) -> Track:
        due = track.support >= self.parameters.fixes_to_start or source.period_s > _SPARSE_PERIOD_S
        return track._replace(confirmed=True) if due else track

    def _with_doubt(self, belief: Belief) -> Belief:
        """Widens the covariance to take in whatever else may well be the truth."""
        disputes = self._vote(belief).disputes()
        differences = list(disputes.values())
        track, rival = belief.track, belief.rival
        if track and rival and self._unopposed(rival, belief, _GOOD_CASE):
            differences.append(rival.offset_from(track, self.name))
        doubt = NO_DOUBT
        for difference in differences:
            sigmas = _DOUBT_MARGIN * np.linalg.norm(difference.reshape(2, 3), axis=1)
            doubt = doubt + np.diag(np.repeat(sigmas**2, 3))
        return belief._replace(doubt=doubt, disputed=tuple(sorted(set().union(*disputes))))

    def _supporters(self, belief: Belief) -> list[SourceState]:
        return [
            source
            for source in belief.sources.values()
            if source.verdict is Verdict.USED and source.active(self.measurement.stamp_ns)
        ]

    def _vote(self, belief: Belief) -> Vote:
        stamp_ns, preferred = self.measurement.stamp_ns, self.parameters.preferred_sources
        return Vote(belief.comparisons, belief.sources, stamp_ns, preferred, self.setup)

    def _with_source(self, belief: Belief, source: SourceState) -> Belief:
        return belief._replace(sources={**belief.sources, self.name: source})
