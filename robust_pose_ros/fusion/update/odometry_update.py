"""How one pose of an odometry changes the fuser's belief. It never starts or confirms a track."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.fusion.input_setup import Setup
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.state.belief import Belief
from robust_pose_ros.fusion.state.motion import View
from robust_pose_ros.fusion.state.reckoning import Stride
from robust_pose_ros.fusion.state.track import Track
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.fusion.update.odometer import LEAST_JUMP, Odometer
from robust_pose_ros.geometry import se3

# An odometry's own corrections are steps that the IMU does not feel, and they are worth having.
_JUMP_GATES = 4.0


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
        known = belief.odometers.get(name) or Odometer.first(pose, self.frame)
        unfixed_s = (pose.stamp_ns - belief.track.last_fix_ns) * 1e-9 if belief.track else 0.0
        odometer, stride = known.heard(pose, self.frame, unfixed_s)
        if name in self.setup.barred:
            odometer = odometer._replace(verdict=Verdict.LEFT_OUT)
            stride = Stride.afresh(pose.stamp_ns, odometer.jitter)

        track, rival = belief.track, belief.rival
        if track:
            track, surprises, jumped = self._followed(track, stride, belief)
            odometer = odometer.adapted(surprises)
            if jumped:
                odometer = odometer._replace(verdict=Verdict.REJECTED)
                stride = Stride.afresh(pose.stamp_ns, odometer.jitter)
        # A new rival does without it, since the odometry may be what has led the track astray.
        if rival and name in rival.reckoners:
            rival, _, _ = self._followed(rival, stride, belief)
        odometers = {**belief.odometers, name: odometer}
        return belief._replace(track=track, rival=rival, odometers=odometers, stride=stride)

    def _followed(self, track: Track, stride: Stride, belief: Belief) -> tuple[Track, Floats, bool]:
        """The track, the surprises at its drift, and whether the odometry has jumped."""
        name, afresh = self.name, Stride.afresh(stride.stamp_ns, stride.jitter)
        if name not in track.reckoners:
            track, stride = track.reckoning(name), afresh
        view = View() if self.is_inertial else track.view_of(name)
        others = [each for other, each in belief.odometers.items() if other != name]
        # One that is known to be made of the IMU is never corrected by it, so they count as one.
        with_imu = not (track.motion.kinematic or self.is_inertial)
        sharers = 1 + with_imu + sum(each.active(stride.stamp_ns) for each in others)
        at = track.reckoners[name].at
        stride = stride._replace(is_inertial=self.is_inertial, at=at, sharers=sharers)

        moved = track._replace(motion=stride.applied(track.motion, view))
        innovation = moved.innovation(view, stride, np.eye(6))
        apart = se3.sizes(innovation.residual) * np.sqrt(stride.jitter)
        gates = innovation.squared_distance(1.0) / se3.GATE_CHI2
        jumped = bool((apart > LEAST_JUMP).any()) and gates > _JUMP_GATES
        if jumped:
            stride = afresh._replace(at=at)
            moved = track._replace(motion=stride.applied(track.motion, view))
            innovation = moved.innovation(view, stride, np.eye(6))
        elif gates > 1:  # It is taken in over the next strides, if it lasts.
            innovation = moved.innovation(view, stride, gates * np.eye(6))

        track = moved.updated(view, innovation, stride, belief.shared)
        reckoner, surprises = track.reckoners[name].after(
            stride, track.motion, track.bank.covariance
        )
        return track._replace(reckoners={**track.reckoners, name: reckoner}), surprises, jumped
