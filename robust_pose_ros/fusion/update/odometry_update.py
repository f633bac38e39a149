"""How one pose of an odometry changes the fuser's belief. It never starts or confirms a track."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.fusion.input_setup import Setup
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.state.belief import Belief
from robust_pose_ros.fusion.state.cloning import RelativePose
from robust_pose_ros.fusion.state.noise_bank import Innovation
from robust_pose_ros.fusion.state.nominal import View
from robust_pose_ros.fusion.state.track import Track
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.fusion.update.odometry_state import LEAST_JUMP, OdometryState
from robust_pose_ros.geometry import se3

# An odometry's own corrections are steps that the IMU does not feel, and they are worth having.
_JUMP_GATES = 4.0
_FIXED_WITHIN_S = 1.0  # Longer after a fix, the filter alone is too unsure to judge an odometry.
_BESIDE_ITS_FIX = 4.0  # On its drift. The two are of one frame, so they share its errors.


class OdometryUpdate(NamedTuple):
    name: str
    measurement: Measurement  # In the odometry's own frame.
    frame: str
    is_inertial: bool
    imu: ImuHistory
    setup: Setup

    def applied_to(self, belief: Belief) -> Belief:
        name, pose = self.name, self.measurement
        belief = belief.advanced(pose.stamp_ns, self.imu)
        track, rival = belief.track, belief.rival
        known = belief.odometers.get(name) or OdometryState.first(pose, self.frame)
        unfixed_s = (pose.stamp_ns - track.last_fix_ns) * 1e-9 if track else 0.0
        odometer, stride = known.heard(pose, self.frame, unfixed_s)

        if odometer.is_refuted:
            fixed = track if unfixed_s < _FIXED_WITHIN_S else None
            odometer = odometer.tried(fixed.motion.seen(fixed.body)[0] if fixed else None)
            return self._leaving_out(belief, odometer._replace(verdict=Verdict.OUTVOTED))
        if name in self.setup.barred:
            return self._leaving_out(belief, odometer._replace(verdict=Verdict.LEFT_OUT))

        stride = self._weighed(stride, belief)
        # A new rival does without it, since the odometry may be what has led the track astray.
        if rival and name in rival.reckoners:
            rival, _ = self._followed(rival, stride, odometer, belief)
        if track:
            track, odometer = self._followed(track, stride, odometer, belief)
        return belief._replace(
            track=track,
            rival=rival,
            odometers={**belief.odometers, name: odometer},
            stride=stride if odometer.verdict is Verdict.USED else None,
        )

    def _leaving_out(self, belief: Belief, odometer: OdometryState) -> Belief:
        return belief._replace(odometers={**belief.odometers, self.name: odometer}, stride=None)

    def _weighed(self, stride: RelativePose, belief: Belief) -> RelativePose:
        """For what it has in common with the other inputs."""
        own, track = belief.sources.get(self.name), belief.track
        if own and own.verdict is Verdict.USED and own.latest.stamp_ns == stride.stamp_ns:
            stride = stride._replace(drift=_BESIDE_ITS_FIX * stride.drift)
        # One that is known to be made of the IMU is never corrected by it, so they count as one.
        with_imu = bool(track and not (track.motion.kinematic or self.is_inertial))
        others = [each for name, each in belief.odometers.items() if name != self.name]
        sharers = 1 + with_imu + sum(each.active(stride.stamp_ns) for each in others)
        return stride._replace(is_inertial=self.is_inertial, sharers=sharers)

    def _followed(
        self, track: Track, stride: RelativePose, odometer: OdometryState, belief: Belief
    ) -> tuple[Track, OdometryState]:
        name = self.name
        if name not in track.reckoners:
            track = track.reckoning(name)
        reckoner, view = track.reckoners[name], View() if self.is_inertial else track.view_of(name)
        afresh = RelativePose.afresh(stride.stamp_ns, stride.jitter)._replace(at=reckoner.at)
        stride = stride._replace(at=reckoner.at) if reckoner.leads_to(stride) else afresh

        def compared(stride: RelativePose, noise: float = 1.0) -> tuple[Track, Innovation]:
            moved = track._replace(motion=stride.applied(track.motion, view))
            return moved, moved.innovation(view, stride, noise * np.eye(6))

        moved, innovation = compared(stride)
        gates = innovation.squared_distance(1.0) / se3.GATE_CHI2
        odometer = odometer._replace(misses=odometer.misses + 1 if gates > 1 else 0)
        if self._has_broken(stride, innovation, gates, odometer.misses):
            stride, odometer = afresh, odometer._replace(verdict=Verdict.REJECTED)
            moved, innovation = compared(afresh)
        elif gates > 1:  # It is taken in over the next strides, if it lasts.
            moved, innovation = compared(stride, gates)

        moved = moved.updated(view, innovation, stride, belief.shared)
        reckoner, surprises = reckoner.after(stride, moved.motion, moved.bank.covariance)
        moved = moved._replace(reckoners={**moved.reckoners, name: reckoner})
        return moved, odometer.adapted(surprises)

    def _has_broken(
        self, stride: RelativePose, innovation: Innovation, gates: float, misses: int
    ) -> bool:
        """It has jumped, or it keeps on missing, as one that runs away does."""
        apart = se3.sizes(innovation.residual) * np.sqrt(stride.jitter)
        jumped = gates > _JUMP_GATES and bool((apart > LEAST_JUMP).any())
        return jumped or (misses > 1 and not self.is_inertial)
