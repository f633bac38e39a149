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
    """One pose of an odometry, with all that is needed to judge it."""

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
        known = belief.odometries.get(name) or OdometryState.first(pose, self.frame)
        unfixed_s = (pose.stamp_ns - track.last_fix_ns) * 1e-9 if track else 0.0
        odometry, increment = known.heard(pose, self.frame, unfixed_s)

        if odometry.is_refuted:
            fixed = track if unfixed_s < _FIXED_WITHIN_S else None
            odometry = odometry.tried(fixed.motion.seen(fixed.body)[0] if fixed else None)
            return self._leaving_out(belief, odometry._replace(verdict=Verdict.OUTVOTED))
        if name in self.setup.barred:
            return self._leaving_out(belief, odometry._replace(verdict=Verdict.LEFT_OUT))

        increment = self._weighed(increment, belief)
        # A new rival does without it, since the odometry may be what has led the track astray.
        if rival and name in rival.clones:
            rival, _ = self._followed(rival, increment, odometry, belief)
        if track:
            track, odometry = self._followed(track, increment, odometry, belief)
        return belief._replace(
            track=track,
            rival=rival,
            odometries={**belief.odometries, name: odometry},
            increment=increment if odometry.verdict is Verdict.USED else None,
        )

    def _leaving_out(self, belief: Belief, odometry: OdometryState) -> Belief:
        return belief._replace(
            odometries={**belief.odometries, self.name: odometry}, increment=None
        )

    def _weighed(self, increment: RelativePose, belief: Belief) -> RelativePose:
        """The increment, weakened for what it has in common with the other inputs."""
        own, track = belief.sources.get(self.name), belief.track
        if own and own.verdict is Verdict.USED and own.latest.stamp_ns == increment.stamp_ns:
            increment = increment._replace(drift=_BESIDE_ITS_FIX * increment.drift)
        # One that is known to be made of the IMU is never corrected by it, so they count as one.
        with_imu = bool(track and not (track.motion.kinematic or self.is_inertial))
        others = [each for name, each in belief.odometries.items() if name != self.name]
        sharers = 1 + with_imu + sum(each.active(increment.stamp_ns) for each in others)
        return increment._replace(is_inertial=self.is_inertial, sharers=sharers)

    def _followed(
        self, track: Track, increment: RelativePose, odometry: OdometryState, belief: Belief
    ) -> tuple[Track, OdometryState]:
        name = self.name
        if name not in track.clones:
            track = track.with_clone(name)
        clone, view = track.clones[name], View() if self.is_inertial else track.view_of(name)
        afresh = RelativePose.afresh(increment.stamp_ns, increment.jitter)._replace(at=clone.at)
        increment = increment._replace(at=clone.at) if clone.leads_to(increment) else afresh

        def compared(increment: RelativePose, noise: float = 1.0) -> tuple[Track, Innovation]:
            moved = track._replace(motion=increment.applied(track.motion, view))
            return moved, moved.innovation(view, increment, noise * np.eye(6))

        moved, innovation = compared(increment)
        gates = innovation.squared_distance(1.0) / se3.GATE_CHI2
        odometry = odometry._replace(misses=odometry.misses + 1 if gates > 1 else 0)
        if self._has_broken(increment, innovation, gates, odometry.misses):
            increment, odometry = afresh, odometry._replace(verdict=Verdict.REJECTED)
            moved, innovation = compared(afresh)
        elif gates > 1:  # It is taken in over the next increments, if it lasts.
            moved, innovation = compared(increment, gates)

        moved = moved.updated(view, innovation, increment, belief.shared)
        clone, surprises = clone.after(increment, moved.motion, moved.bank.covariance)
        moved = moved._replace(clones={**moved.clones, name: clone})
        return moved, odometry.adapted(surprises)

    def _has_broken(
        self, increment: RelativePose, innovation: Innovation, gates: float, misses: int
    ) -> bool:
        """Whether the odometry has jumped, or keeps missing the gate as a runaway does."""
        apart = se3.sizes(innovation.residual) * np.sqrt(increment.jitter)
        jumped = gates > _JUMP_GATES and bool((apart > LEAST_JUMP).any())
        return jumped or (misses > 1 and not self.is_inertial)
