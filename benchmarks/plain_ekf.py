"""The fuser's peer: a textbook 15-state EKF with a 99.9 % gate, tuned for these IMUs."""

from collections import deque

import numpy as np

from robust_pose_ros.core.records import Estimate, Fix, ImuSample
from robust_pose_ros.geometry import se3

_GRAVITY = np.array([0.0, 0.0, -9.80665])
_DENSITIES = np.repeat([0.0, 1e-3, 2e-2, 1e-4, 5e-3], 3)  # Position, rotation, velocity, biases.
_FIRST_SIGMAS = np.repeat([0.0, 0.0, 2.0, 0.05, 0.2], 3)
_GATE = 22.46


class PlainEkf:
    """It runs at the time of the last fix; its output is that state carried on by the IMU.

    The IMU must be at the body's origin. The output's covariance is not carried on.
    """

    def __init__(self) -> None:
        self._waiting: deque[ImuSample] = deque()
        self._state = self._ahead = None

    def add_imu(self, sample: ImuSample) -> Estimate | None:
        self._waiting.append(sample)
        if self._ahead is None:
            return None
        self._ahead, _ = _step(self._ahead, sample)
        return Estimate(sample.stamp_ns, self._ahead[1], self._P[:6, :6])

    def add_fix(self, fix: Fix) -> None:
        if self._state is None:
            self._state, self._P = (
                (fix.stamp_ns, fix.T_map_body, np.zeros(9)),
                np.diag(_FIRST_SIGMAS**2),
            )
            self._P[:6, :6] = fix.covariance
        else:
            self._predict_to(fix.stamp_ns)
            self._update(fix)
        self._ahead = self._state
        for sample in self._waiting:
            self._ahead, _ = _step(self._ahead, sample)

    def _predict_to(self, stamp_ns: int) -> None:
        while self._waiting and self._waiting[0].stamp_ns <= stamp_ns + 2_500_000:
            self._state, (R, force, dt) = _step(self._state, self._waiting.popleft())
            F = np.eye(15)
            F[0:3, 6:9], F[6:9, 3:6] = np.eye(3) * dt, -se3.skew(force) * dt
            F[3:6, 9:12] = F[6:9, 12:15] = -R * dt
            self._P = F @ self._P @ F.T + np.diag(_DENSITIES**2 * dt)

    def _update(self, fix: Fix) -> None:
        stamp_ns, T, rest = self._state
        residual, S = se3.pose_error(fix.T_map_body, T), self._P[:6, :6] + fix.covariance
        if residual @ np.linalg.solve(S, residual) <= _GATE:
            K = np.linalg.solve(S, self._P[:6]).T
            error, P = K @ residual, self._P - K @ S @ K.T
            self._state, self._P = (
                (stamp_ns, se3.perturbed(T, error[:6]), rest + error[6:]),
                (P + P.T) / 2,
            )


def _step(state, sample: ImuSample):
    """A state is its stamp, its pose, and its velocity and biases."""
    stamp_ns, T, rest = state
    dt, R, mount = max(sample.stamp_ns - stamp_ns, 0) * 1e-9, T[:3, :3], sample.T_body_imu[:3, :3]
    turn = R @ (mount @ sample.angular_velocity_rad_s - rest[3:6]) * dt
    force = R @ (mount @ sample.acceleration_m_s2 - rest[6:9])
    rest = np.concatenate([rest[:3] + (force + _GRAVITY) * dt, rest[3:]])
    move = (state[2][:3] + rest[:3]) / 2 * dt
    pose = se3.perturbed(T, np.concatenate([move, turn]))
    return (max(stamp_ns, sample.stamp_ns), pose, rest), (R, force, dt)
