"""A smooth path that a quadrotor could fly."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2, Estimate

START_NS = 1_700_000_000_000_000_000
_STEP_S = 1e-3  # Of the differences that give rates.


class Flight:
    """A quintic spline from rest to rest, through waypoints (x, y, z, yaw) evenly spaced in time.

    The body tilts so that its thrust gives the path's acceleration, as a quadrotor must.
    """

    def __init__(self, waypoints: ArrayLike, duration_s: float, start_ns: int = START_NS) -> None:
        points = np.asarray(waypoints, dtype=float)
        at_rest = [(order, np.zeros(4)) for order in (1, 2)]
        times_s = np.linspace(0.0, duration_s, len(points))
        self._spline = make_interp_spline(times_s, points, k=5, bc_type=(at_rest, at_rest))
        self.duration_s = duration_s
        self.start_ns = start_ns

    def time_s(self, stamp_ns: int) -> float:
        return (stamp_ns - self.start_ns) * 1e-9

    def stamps_ns(self, rate_hz: float) -> list[int]:
        count = round(self.duration_s * rate_hz)
        return [self.start_ns + round(index * 1e9 / rate_hz) for index in range(count)]

    def pose(self, stamp_ns: int) -> Floats:
        """The true `T_map_body`."""
        return self.poses(np.array([self.time_s(stamp_ns)]))[0]

    def state(self, stamp_ns: int, sigma: float = 0.01) -> Estimate:
        """The true pose and motion as a prior, which claims `sigma` on every axis."""
        times_s = np.array([self.time_s(stamp_ns)])
        velocity, turn_rate = self._spline(times_s, 1)[0, :3], self.motion(times_s, np.eye(4))[0][0]
        variances = sigma**2 * np.eye(6)
        pose = self.pose(stamp_ns)
        of_rates = variances[:3, :3]
        return Estimate(stamp_ns, pose, variances, velocity, turn_rate, of_rates, of_rates)

    def poses(self, times_s: Floats) -> Floats:
        """The true `T_map_body` at each time since the start."""
        path = self._spline(times_s)
        up = self._spline(times_s, 2)[:, :3] + (0.0, 0.0, STANDARD_GRAVITY_M_S2)
        heading = np.column_stack([np.cos(path[:, 3]), np.sin(path[:, 3]), np.zeros(len(path))])
        left = np.cross(up, heading)
        axes = np.stack([np.cross(left, up), left, up], axis=2)
        T_map_body = np.tile(np.eye(4), (len(path), 1, 1))
        T_map_body[:, :3, :3] = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        T_map_body[:, :3, 3] = path[:, :3]
        return T_map_body

    def motion(self, times_s: Floats, T_body_part: Floats) -> tuple[Floats, Floats, Floats]:
        """A body-fixed frame's angular rates (in it), accelerations (in the map) and attitudes."""
        before, now, after = (self.poses(times_s + k * _STEP_S) @ T_body_part for k in (-1, 0, 1))
        turns = Rotation.from_matrix(before[:, :3, :3].transpose(0, 2, 1) @ after[:, :3, :3])
        accelerations = (before - 2 * now + after)[:, :3, 3] / _STEP_S**2
        return turns.as_rotvec() / (2 * _STEP_S), accelerations, now[:, :3, :3]
