"""Turns the fuser's estimates into the steady, jump-free stream that an autopilot needs."""

import math

import numpy as np

from robust_pose_ros.config import AutopilotParameters
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.geometry import se3

_LONGEST_CARRY_NS = 300_000_000
_LEAST_STEP_NS = 1_000_000
# After a longer silence an autopilot has stopped fusing, and takes the next pose as a new start.
_LONGEST_GAP_S = 1.5
_UNSEEN_ACCELERATION = 3.0  # m/s² and rad/s²
# On rejoining the map, a step between these sizes is blended. A larger one is another place.
_LEAST_BLENDED, _MOST_BLENDED = (0.01, math.radians(0.3)), (3.0, math.radians(20.0))
_BLEND_RAD_S = math.radians(2.0)
_REJOINING_NS = 1_000_000_000  # The first fixes' corrections are over by then.
_FAR_M = 10_000.0  # Up to here, float32 holds a millimetre.


class Relay:
    """Turns the fuser's estimates into what an autopilot can take. `now_ns` may be on any clock."""

    def __init__(self, parameters: AutopilotParameters) -> None:
        self.parameters = parameters
        self.jumps = 0
        self.origin_m = np.array(parameters.origin) if parameters.origin else None
        self.T_shifted_map = np.eye(4)  # The jumps that were hidden: a yaw and a translation.
        self._T_blended_map: Floats = np.eye(4)  # Likewise what is left of rejoining the map.
        self._rejoined_ns: float = 0  # When that will be over. Off the map, never.
        self._newest: Estimate | None = None
        self._checked: Estimate | None = None
        self._arrival_ns = self._sent_ns = 0
        self._forewarned = self._announced = False
        self._resets: int | None = None

    def add(self, estimate: Estimate, now_ns: int) -> None:
        if self._newest and estimate.stamp_ns < self._newest.stamp_ns:  # The clock went back.
            self._sent_ns = 0
        if self.origin_m is None:
            position = estimate.T_map_body[:3, 3]
            self.origin_m = position.round() if np.abs(position).max() > _FAR_M else np.zeros(3)
        self._newest, self._arrival_ns = estimate, now_ns
        self._announced, self._forewarned = self._announced or self._forewarned, False

    def count_resets(self, resets: int) -> None:
        """If the fuser's count has changed, the next estimate is a jump, however near it is."""
        self._forewarned |= self._resets not in (None, resets)
        self._resets = resets

    def set_on_odometry(self, on_odometry: bool, now_ns: int) -> None:
        self._rejoined_ns = (
            math.inf if on_odometry else min(self._rejoined_ns, now_ns + _REJOINING_NS)
        )

    def realign(self) -> None:
        self.T_shifted_map, self._T_blended_map = np.eye(4), np.eye(4)

    @property
    def T_autopilot_map(self) -> Floats:
        origin_m = np.zeros(3) if self.origin_m is None else self.origin_m
        return se3.rigid(None, -origin_m) @ self.T_shifted_map @ self._T_blended_map

    def next(self, now_ns: int) -> Estimate | None:
        """What to send now, in the autopilot's frame but with z up. Its stamps rise."""
        estimate = self._newest
        if estimate is None:
            return None
        if self._checked and estimate is not self._checked:
            self._check(self._checked, estimate, now_ns < self._rejoined_ns)
        self._checked = estimate
        waited_ns = now_ns - self._arrival_ns
        if not 0 <= waited_ns <= _LONGEST_CARRY_NS:
            return None
        if estimate.stamp_ns < self._sent_ns + _LEAST_STEP_NS:  # The fuser is slower than we are.
            stamp_ns = max(estimate.stamp_ns + waited_ns, self._sent_ns + _LEAST_STEP_NS)
            if stamp_ns - estimate.stamp_ns > _LONGEST_CARRY_NS:
                return None
            estimate = estimate.at(stamp_ns)
        self._blend(estimate.T_map_body, min(estimate.stamp_ns - self._sent_ns, _LONGEST_CARRY_NS))
        self._sent_ns = estimate.stamp_ns
        return estimate.moved(self.T_autopilot_map)

    def _check(self, old: Estimate, new: Estimate, rejoining: bool) -> None:
        announced, self._announced = self._announced, False
        dt_s = (new.stamp_ns - old.stamp_ns) * 1e-9
        if not 0 < dt_s <= _LONGEST_GAP_S:
            self.jumps += 1
            return
        T_expected = old.carried_to(new)
        miss = se3.sizes(se3.pose_error(new.T_map_body, T_expected))
        sigmas = np.sqrt(new.covariance.diagonal().reshape(2, 3).max(axis=1))
        allowed = np.array([self.parameters.jump_m, math.radians(self.parameters.jump_deg)])
        unseen = _UNSEEN_ACCELERATION * dt_s**2 / 4
        jumped = bool(announced or (miss > allowed + 3 * sigmas + unseen).any())
        self.jumps += jumped
        if jumped and self.parameters.mode == "px4":  # MAVROS has no way to announce it.
            self._T_blended_map = np.eye(4)
        elif rejoining and (miss < _MOST_BLENDED).all():
            if (miss - unseen > _LEAST_BLENDED).any():
                self._T_blended_map = self._T_blended_map @ _level_shift(T_expected, new.T_map_body)
        elif jumped:
            T_sent, self._T_blended_map = self._T_blended_map @ T_expected, np.eye(4)
            self.T_shifted_map = self.T_shifted_map @ _level_shift(T_sent, new.T_map_body)

    def _blend(self, T_map_body: Floats, elapsed_ns: int) -> None:
        """Lets a little more of the step through, about the body."""
        if (self._T_blended_map == np.eye(4)).all():
            return
        left = se3.pose_error(self._T_blended_map @ T_map_body, T_map_body)
        through = np.array([self.parameters.blend_m_s, _BLEND_RAD_S]) * elapsed_ns * 1e-9
        kept = 1 - through / np.maximum(se3.sizes(left), through)
        T_blended = se3.perturbed(T_map_body, left * np.repeat(kept, 3))
        self._T_blended_map = _level_shift(T_blended, T_map_body) if kept.any() else np.eye(4)


def _level_shift(T_to: Floats, T_from: Floats) -> Floats:
    """The yaw and translation that best take one pose to the other. Down stays down."""
    turn = T_to[:3, :3] @ T_from[:3, :3].T
    yaw_rad = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
    R = se3.rotation_from_rpy(0.0, 0.0, yaw_rad)
    return se3.rigid(R, T_to[:3, 3] - R @ T_from[:3, 3])
