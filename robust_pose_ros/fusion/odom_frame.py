"""The body in `odom`: continuous, and never corrected by a fix (REP 105)."""

import math
from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.fusion.state.cloning import RelativePose
from robust_pose_ros.geometry import se3

_LARGEST_STEP = np.array([0.005, math.radians(0.2)])  # That an odometry's correction may add.
_LONGEST_CARRY_S = 0.5  # After a longer silence it goes on from where it stopped.
_LEVELLING_RAD_S = math.radians(2.0)
_LEVEL_RAD = 1e-6  # Less is rounding.
_UNSTATED = np.zeros((6, 6))  # The drift of this frame has no bound.


class OdomFrame:
    """The smooth pose, as `Estimate`s in `odom`. That frame starts at the body, level."""

    def __init__(self) -> None:
        self.latest: Estimate | None = None
        self._T_odom_map: Floats | None = None  # While it follows the filter.
        self.T_map_odom: Floats = np.eye(4)  # Its inverse, as of the last `follow`.

    def follow(self, estimate: Estimate, updated: bool, corrected: bool) -> Estimate | None:
        """Moves on by the filter's motion; where a fix has `corrected` it, by its velocities.

        Unless anything has `updated` it, it has moved by the IMU alone, which is smooth.
        """
        dt_s, T_odom_map = self._seconds_until(estimate.stamp_ns), self._T_odom_map
        if self.latest and dt_s <= 0:
            return None
        if updated or T_odom_map is None or dt_s > _LONGEST_CARRY_S or _is_tilted(T_odom_map):
            T_body = self._smoothly_to(estimate, dt_s, corrected)
            self._T_odom_map = T_odom_map = T_body @ se3.inverse(estimate.T_map_body)
            self.T_map_odom = se3.inverse(T_odom_map)
        self.latest = estimate.moved(T_odom_map, _UNSTATED)
        return self.latest

    def _smoothly_to(self, estimate: Estimate, dt_s: float, corrected: bool) -> Floats:
        last = self.latest
        T_body = self._first_pose(estimate.T_map_body[2, :3])
        if last:
            T_body = last.carried_to(estimate) if dt_s <= _LONGEST_CARRY_S else last.T_map_body
        if self._T_odom_map is not None and not corrected:
            T_followed = self._T_odom_map @ estimate.T_map_body
            if (se3.sizes(se3.pose_error(T_followed, T_body)) < _LARGEST_STEP).all():
                T_body = T_followed
        return _levelled(T_body, estimate.T_map_body[2, :3], dt_s)

    def reckon(self, increment: RelativePose, up_body: Floats | None) -> Estimate | None:
        """Moves on by an odometry's own motion, for as much of the increment as is new."""
        last, dt_s = self.latest, self._seconds_until(increment.stamp_ns)
        if len(increment.free) == 6 or (last and dt_s <= 0):
            return None
        T_body = self._first_pose(np.eye(3)[2] if up_body is None else up_body)
        if last:
            share = min(dt_s / increment.dt_s, 1.0)
            T_body = last.T_map_body @ se3.interpolate(np.eye(4), increment.T_before_after, share)
        if up_body is not None:
            T_body = _levelled(T_body, up_body, dt_s)
        backward = se3.pose_error(np.eye(4), se3.inverse(increment.T_before_after)) / increment.dt_s
        doubts = (2 * each / increment.dt_s**2 * np.eye(3) for each in increment.jitter)
        velocity = T_body[:3, :3] @ backward[:3]
        self.latest = Estimate(
            increment.stamp_ns, T_body, _UNSTATED, velocity, backward[3:], *doubts
        )
        self._T_odom_map = None
        return self.latest

    def begin_clock_epoch(self) -> None:
        """Lets its stamps start again, since the clock has gone back."""
        self.latest = self.latest and replace(self.latest, stamp_ns=0)

    def _seconds_until(self, stamp_ns: int) -> float:
        return (stamp_ns - self.latest.stamp_ns) * 1e-9 if self.latest else 0.0

    def _first_pose(self, up_body: Floats) -> Floats:
        return np.eye(4) if self.latest else se3.rigid(se3.rotation_between(up_body, se3.UP))


def _is_tilted(T_odom_map: Floats) -> bool:
    return math.hypot(T_odom_map[0, 2], T_odom_map[1, 2]) > _LEVEL_RAD


def _levelled(T_odom_body: Floats, up_body: Floats, dt_s: float) -> Floats:
    """The pose, turned a little toward the tilt that the map or the IMU gives it."""
    x, y, _ = (T_odom_body[:3, :3] @ up_body).tolist()
    share = min(_LEVELLING_RAD_S * min(dt_s, _LONGEST_CARRY_S) / (math.hypot(x, y) + 1e-12), 1.0)
    R = se3.rotation_from_vector((share * y, -share * x, 0.0)) @ T_odom_body[:3, :3]
    # Products of rotations stray from being one, and here they would feed on themselves.
    return se3.rigid(se3.straightened(R), T_odom_body[:3, 3])
