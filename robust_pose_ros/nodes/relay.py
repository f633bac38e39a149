"""Turns the fuser's estimates into the steady, jump-free stream that an autopilot needs."""

import math
from dataclasses import replace

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.config import AutopilotParameters
from robust_pose_ros.geometry import se3
from robust_pose_ros.records import Estimate

_LONGEST_CARRY_NS = 300_000_000
_LEAST_STEP_NS = 1_000_000
# After a longer silence an autopilot has stopped fusing, and takes the next pose as a new start.
_LONGEST_GAP_S = 1.5
_UNSEEN_ACCELERATION = 3.0  # m/s² and rad/s²
_FAR_M = 10_000.0  # Up to here, float32 holds a millimetre.


class Relay:
    """It reads no clock: `now_ns` may be on any."""

    def __init__(self, parameters: AutopilotParameters) -> None:
        self.parameters = parameters
        self.jumps = 0
        self.origin_m = np.array(parameters.origin) if parameters.origin else None
        self.T_shifted_map = np.eye(4)  # The jumps that were hidden: a yaw and a translation.
        self._newest: Estimate | None = None
        self._checked: Estimate | None = None
        self._arrival_ns = self._sent_ns = 0
        self._forewarned = self._announced = False

    def add(self, estimate: Estimate, now_ns: int) -> None:
        if self._newest and estimate.stamp_ns < self._newest.stamp_ns:  # The clock went back.
            self._sent_ns = 0
        if self.origin_m is None:
            position = estimate.T_map_body[:3, 3]
            self.origin_m = position.round() if np.abs(position).max() > _FAR_M else np.zeros(3)
        self._newest, self._arrival_ns = estimate, now_ns
        self._announced, self._forewarned = self._announced or self._forewarned, False

    def announce_jump(self) -> None:
        """The next estimate does not follow from the last, however near it is."""
        self._forewarned = True

    def realign(self) -> None:
        self.T_shifted_map = np.eye(4)

    @property
    def T_autopilot_map(self) -> Floats:
        origin_m = np.zeros(3) if self.origin_m is None else self.origin_m
        return se3.rigid(None, -origin_m) @ self.T_shifted_map

    def next(self, now_ns: int) -> Estimate | None:
        """What to send now, in the autopilot's frame but with z up. Its stamps rise."""
        estimate = self._newest
        if estimate is None:
            return None
        if self._checked and estimate is not self._checked:
            self._check(self._checked, estimate)
        self._checked = estimate
        waited_ns = now_ns - self._arrival_ns
        if not 0 <= waited_ns <= _LONGEST_CARRY_NS:
            return None
        if estimate.stamp_ns < self._sent_ns + _LEAST_STEP_NS:  # The fuser is slower than we are.
            stamp_ns = max(estimate.stamp_ns + waited_ns, self._sent_ns + _LEAST_STEP_NS)
            if stamp_ns - estimate.stamp_ns > _LONGEST_CARRY_NS:
                return None
            estimate = estimate.at(stamp_ns)
        self._sent_ns = estimate.stamp_ns
        return _moved(estimate, self.T_autopilot_map)

    def _check(self, old: Estimate, new: Estimate) -> None:
        announced, self._announced = self._announced, False
        dt_s = (new.stamp_ns - old.stamp_ns) * 1e-9
        if not 0 < dt_s <= _LONGEST_GAP_S:
            self.jumps += 1
            return
        T_expected = _reckoned(old, new, dt_s)
        miss = np.linalg.norm(se3.pose_error(new.T_map_body, T_expected).reshape(2, 3), axis=1)
        sigmas = np.sqrt(new.covariance.diagonal().reshape(2, 3).max(axis=1))
        allowed = np.array([self.parameters.jump_m, math.radians(self.parameters.jump_deg)])
        if announced or (miss > allowed + 3 * sigmas + _UNSEEN_ACCELERATION * dt_s**2 / 4).any():
            self.jumps += 1
            if self.parameters.mode != "px4":  # MAVROS has no way to announce it.
                self.T_shifted_map = self.T_shifted_map @ _level_shift(T_expected, new.T_map_body)


def _reckoned(old: Estimate, new: Estimate, dt_s: float) -> Floats:
    """Where the twists lead from the old pose. They are the body's, so a jump leaves them be."""
    R_old = old.T_map_body[:3, :3]
    turn = (old.angular_velocity_body_rad_s + new.angular_velocity_body_rad_s) / 2 * dt_s
    R = R_old @ se3.rotation_from_vector(turn)
    velocity = (old.velocity_map_m_s + R @ (new.velocity_map_m_s @ new.T_map_body[:3, :3])) / 2
    return se3.rigid(R, old.T_map_body[:3, 3] + velocity * dt_s)


def _level_shift(T_to: Floats, T_from: Floats) -> Floats:
    """The yaw and translation that best take one pose to the other. Down stays down."""
    turn = T_to[:3, :3] @ T_from[:3, :3].T
    yaw_rad = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
    R = se3.rotation_from_rpy(0.0, 0.0, yaw_rad)
    return se3.rigid(R, T_to[:3, 3] - R @ T_from[:3, 3])


def _moved(estimate: Estimate, T: Floats) -> Estimate:
    R = T[:3, :3]
    both = np.kron(np.eye(2), R)
    return replace(
        estimate,
        T_map_body=T @ estimate.T_map_body,
        covariance=both @ estimate.covariance @ both.T,
        velocity_map_m_s=R @ estimate.velocity_map_m_s,
        velocity_covariance=R @ estimate.velocity_covariance @ R.T,
        angular_velocity_covariance=R @ estimate.angular_velocity_covariance @ R.T,
    )
