"""The nominal state, and how errors have grown since it was last corrected."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.fusion.inputs.imu_history import STANDARD_GRAVITY_M_S2, ImuHistory
from robust_pose_ros.fusion.state.propagation import (
    ANGULAR,
    FIXED,
    GRAVITY,
    LINEAR,
    POSITION,
    ROTATION,
    SIZE,
    TURN_RATE,
    VELOCITY,
    propagate,
)
from robust_pose_ros.geometry import se3
from robust_pose_ros.records import Estimate


def triple(at: int) -> slice:
    return slice(at, at + 3)


# Sensors' clocks agree no better than this, which blurs the attitude in a fast turn.
_TIMING_S = 0.002

_IDENTITY = np.eye(SIZE)
_NO_NOISE = np.zeros((3, SIZE, SIZE))
_POSITION, _ROTATION, _VELOCITY, _TURN_RATE = map(triple, (POSITION, ROTATION, VELOCITY, TURN_RATE))


class Motion(NamedTuple):
    """Never changed in place, so that the fuser can go back to any earlier one."""

    stamp_ns: int
    x: Floats  # Laid out as in `propagation`; `R_map_body` stands in for its rotation triple.
    R_map_body: Floats
    lever_body_m: tuple[float, ...]  # The point of the body that `x` describes.
    transition: Floats = _IDENTITY
    noise: Floats = _NO_NOISE
    kinematic: bool = False  # Whether the IMU was missing at any time since the correction.

    @classmethod
    def at_rest(cls, stamp_ns: int, T_map_body: Floats, imu: ImuHistory) -> "Motion":
        x = np.zeros(SIZE)
        x[_POSITION] = T_map_body[:3, 3] + T_map_body[:3, :3] @ imu.lever_body_m
        x[GRAVITY + 2] = -STANDARD_GRAVITY_M_S2
        return cls(stamp_ns, x, se3.nearest_rotation(T_map_body[:3, :3]), imu.lever_body_m)

    def advanced(self, stamp_ns: int, imu: ImuHistory, without_imu: bool = False) -> "Motion":
        """`without_imu` leaves the IMU's readings out."""
        if stamp_ns <= self.stamp_ns:
            return self
        x, R = self.x.copy(), self.R_map_body.copy()
        transition, noise = self.transition.copy(), self.noise.copy()
        if imu.lever_body_m != self.lever_body_m:  # The IMU has come after the first fix.
            shift = R @ np.subtract(imu.lever_body_m, self.lever_body_m)
            x[_POSITION] += shift
            x[_VELOCITY] += np.cross(x[_TURN_RATE], shift)
        kinematic = propagate(
            x, R, transition, noise, imu.stamps_ns[: 0 if without_imu else None], imu.readings,
            self.stamp_ns, stamp_ns, imu.timeout_ns, imu.densities,
        )  # fmt: skip
        return Motion(
            stamp_ns, x, R, imu.lever_body_m, transition, noise, kinematic or self.kinematic
        )

    def corrected(self, error: Floats) -> "Motion":
        """Moved by an error state. Errors grow afresh from here."""
        R = se3.rotation_from_vector(error[_ROTATION]) @ self.R_map_body
        x = self.x + error
        x[_ROTATION] = 0.0
        return Motion(self.stamp_ns, x, R, self.lever_body_m)

    def error_to(self, other: "Motion") -> Floats:
        """The inverse of `corrected`."""
        error = other.x - self.x
        error[_ROTATION] = se3.vector_from_rotation(other.R_map_body @ self.R_map_body.T)
        return error

    def grown(self, covariance: Floats, linear: Floats, angular: Floats) -> Floats:
        """What has become of `covariance`, with the noise variances scaled by these factors."""
        noise = linear * self.noise[LINEAR] + angular * self.noise[ANGULAR] + self.noise[FIXED]
        return self.transition @ covariance @ self.transition.T + noise

    @property
    def T_map_body(self) -> Floats:
        return se3.rigid(self.R_map_body, self.x[_POSITION] - self.R_map_body @ self.lever_body_m)

    @property
    def velocity_body_m_s(self) -> Floats:
        return self.x[_VELOCITY] @ self.R_map_body

    def body_jacobian(self) -> Floats:
        """Takes an error state to the error of the body's pose and velocity: 9 × `SIZE`."""
        jacobian = _IDENTITY[:9].copy()
        lever = se3.skew(self.R_map_body @ self.lever_body_m)
        jacobian[_POSITION, _ROTATION] = jacobian[_VELOCITY, _TURN_RATE] = lever
        return jacobian

    def estimate(self, covariance: Floats, unmodelled: Floats) -> Estimate:
        """The body's estimate, given the error state's covariance and more for the pose."""
        jacobian = self.body_jacobian()
        body = jacobian @ covariance @ jacobian.T
        body = (body + body.T) / 2
        turn_rate = self.x[_TURN_RATE]
        body[_ROTATION, _ROTATION] += _IDENTITY[:3, :3] * (turn_rate @ turn_rate * _TIMING_S**2)
        return Estimate(
            self.stamp_ns,
            self.T_map_body,
            body[:6, :6] + unmodelled,
            self.x[_VELOCITY] + jacobian[_VELOCITY, _TURN_RATE] @ turn_rate,
            turn_rate @ self.R_map_body,
            body[6:, 6:].copy(),
            covariance[_TURN_RATE, _TURN_RATE].copy(),
        )
