"""The nominal state, and how errors have grown since it was last corrected."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2, Estimate
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.state.body import NO_MOUNT, body_estimate, body_pose
from robust_pose_ros.fusion.state.propagation import (
    GRAVITY,
    LINEAR,
    POSITION,
    ROTATION,
    SIZE,
    TURN_RATE,
    VELOCITY,
    corrected_state,
    grown_covariances,
    propagate,
    toward_hovering,
)
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.small_matrices import Vector


def triple(at: int) -> slice:
    return slice(at, at + 3)


_NOISE_CHI2 = 11.3  # Of three freedoms, at 99 %.

_NOT_HELD = np.empty((0, 3))
_POSITION, _ROTATION, _VELOCITY, _TURN_RATE = map(triple, (POSITION, ROTATION, VELOCITY, TURN_RATE))


@cache
def _unchanged(size: int) -> tuple[Floats, Floats]:
    """The transition and the noise of no time at all."""
    return np.eye(size), np.zeros((3, size, size))


class View(NamedTuple):
    """The body as one source sees it, through the error of its mount. By default, the IMU's."""

    mount: int | None = None  # Where that error starts in the state: a rotation vector in the body.
    pivot_body_m: Vector | None = None  # The sensor, which that error leaves in place.
    # The attitude that the Jacobian takes. It stands still in a hover, where the estimate's wobble
    # would otherwise pass for the turning that shows a mount.
    R_map_held: Floats | None = None


class NominalState(NamedTuple):
    """The state that errors are about. It is immutable, so the fuser can return to any."""

    stamp_ns: int
    # Laid out as in `propagation`, then blocks. `R_map_body` stands in for its rotation triple.
    x: Floats
    R_map_body: Floats
    lever_body_m: Vector  # The point of the body that `x` describes.
    transition: Floats
    noise: Floats
    kinematic: bool = False  # Whether the IMU was missing at any time since the correction.
    turns: Ints = np.empty(0, np.int64)  # Where the blocks hold rotation vectors.

    @classmethod
    def at_rest(cls, stamp_ns: int, T_map_body: Floats, imu: ImuHistory) -> "NominalState":
        x = np.zeros(SIZE)
        x[_POSITION] = T_map_body[:3, 3] + T_map_body[:3, :3] @ imu.lever_body_m
        x[GRAVITY + 2] = -STANDARD_GRAVITY_M_S2
        R = se3.straightened(T_map_body[:3, :3])
        return cls(stamp_ns, x, R, imu.lever_body_m, *_unchanged(SIZE))

    def extended(self, more: Floats, turns: Iterable[int]) -> "NominalState":
        """The state with more entries, constant in time. `turns` are rotation vectors there."""
        size = len(self.x)
        transition, noise = (each.copy() for each in _unchanged(size + len(more)))
        transition[:size, :size], noise[:, :size, :size] = self.transition, self.noise
        x, places = np.append(self.x, more), np.array([*self.turns, *turns], np.int64)
        return self._replace(x=x, transition=transition, noise=noise, turns=places)

    def advanced(self, stamp_ns: int, imu: ImuHistory, without_imu: bool = False) -> "NominalState":
        if stamp_ns <= self.stamp_ns:
            return self
        x, R = self.x.copy(), self.R_map_body.copy()
        transition, noise = self.transition.copy(), self.noise.copy()
        if imu.lever_body_m != self.lever_body_m:  # The IMU has come after the first fix.
            shift = R @ np.subtract(imu.lever_body_m, self.lever_body_m)
            x[_POSITION] += shift
            x[_VELOCITY] += np.cross(x[_TURN_RATE], shift)
        kinematic = self.kinematic | propagate(
            x, R, transition, noise, imu.stamps_ns[: 0 if without_imu else None], imu.rows,
            self.stamp_ns, stamp_ns, imu.timeout_ns, imu.densities,
        )  # fmt: skip
        return NominalState(
            stamp_ns, x, R, imu.lever_body_m, transition, noise, kinematic, self.turns
        )

    def corrected(self, error: Floats) -> "NominalState":
        """The state moved by an error state. Errors grow afresh from there."""
        x, R = corrected_state(self.x, self.R_map_body, error, self.turns)
        return NominalState(
            self.stamp_ns, x, R, self.lever_body_m, *_unchanged(len(x)), False, self.turns
        )

    def error_to(self, other: "NominalState") -> Floats:
        """The inverse of `corrected`."""
        error = other.x - self.x
        error[_ROTATION] = se3.vector_from_rotation(other.R_map_body @ self.R_map_body.T)
        for at in map(triple, self.turns):
            ours, theirs = map(se3.rotation_from_vector, (self.x[at], other.x[at]))
            error[at] = se3.vector_from_rotation(ours.T @ theirs)
        return error

    def grown(self, covariance: Floats, factors: Floats) -> Floats:
        """What has become of `covariance`, with the linear and the angular noise variances scaled
        by `factors`. Both may be stacks."""
        stack = np.ascontiguousarray(covariance).reshape(-1, *self.transition.shape)
        grown = grown_covariances(self.transition, self.noise, stack, factors.reshape(-1, 2))
        return grown.reshape(covariance.shape)

    def observable(self, linear: float) -> "NominalState":
        """The state with a Jacobian that leaves out the acceleration that noise explains.

        Acceleration shows how the IMU is turned. In a hover, noise in the Jacobian would seem to as
        well, and the mounts would wander.
        """
        if self.kinematic:
            return self
        explained = _NOISE_CHI2 * linear * self.noise[LINEAR, VELOCITY, VELOCITY]
        return self._replace(transition=toward_hovering(self.transition, self.x, explained))

    @property
    def velocity_body_m_s(self) -> Floats:
        return self.x[_VELOCITY] @ self.R_map_body

    def seen(self, view: View) -> tuple[Floats, Floats]:
        """`T_map_body`, and the Jacobian from an error state to its error and the velocity's."""
        lever, held = self.lever_body_m, _NOT_HELD if view.R_map_held is None else view.R_map_held
        mount, pivot = view.mount or NO_MOUNT, view.pivot_body_m or lever
        return body_pose(self.x, self.R_map_body, lever, mount, pivot, held)

    def estimate(self, covariance: Floats, unmodelled: Floats, view: View) -> Estimate:
        """The body's estimate, given the error state's covariance and more for the pose."""
        T_map_body, jacobian = self.seen(view)
        rest = body_estimate(self.x, T_map_body, jacobian, covariance, unmodelled)
        return Estimate(self.stamp_ns, T_map_body, *rest)
