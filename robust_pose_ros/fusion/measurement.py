"""A fix as the filter sees it: only along the directions that it measured."""

import math
from typing import NamedTuple

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.fusion.motion import Motion
from robust_pose_ros.geometry import se3
from robust_pose_ros.records import UNKNOWN_VARIANCE, Estimate, Fix

_ASSUMED_VARIANCES = np.repeat([0.05, math.radians(2.0)], 3) ** 2  # Where a fix states none.
_LEAST_VARIANCE = 1e-10
_FARTHEST_M = 1e9


class Measurement(NamedTuple):
    stamp_ns: int
    T_map_body: Floats
    covariance: Floats
    whitening: Floats  # A row for each measured direction, scaled to give unit variance.
    free: Floats  # A unit row for each of the other directions.

    @classmethod
    def of(cls, fix: Fix) -> "Measurement | None":
        """None where the fix holds numbers that mean nothing."""
        T, covariance = fix.T_map_body, np.array(fix.covariance, dtype=float)
        variances = covariance.diagonal().copy()
        if not (_is_rigid(T) and (variances >= 0).all()):
            return None
        vast = variances > 100 * UNKNOWN_VARIANCE
        covariance[vast] = covariance[:, vast] = 0.0
        variances[vast] = UNKNOWN_VARIANCE
        np.fill_diagonal(covariance, np.where(variances == 0, _ASSUMED_VARIANCES, variances))
        if not (np.abs(covariance) <= 100 * UNKNOWN_VARIANCE).all():
            return None
        spread, axes = np.linalg.eigh((covariance + covariance.T) / 2)
        measured = spread < UNKNOWN_VARIANCE / 10
        if spread[0] < -1e-6 * spread[-1] or not measured.any():
            return None
        spread = np.clip(spread, _LEAST_VARIANCE, UNKNOWN_VARIANCE)
        whitening = (axes / np.sqrt(spread)).T[measured]
        return cls(int(fix.stamp_ns), T, (axes * spread) @ axes.T, whitening, axes.T[~measured])

    def linearized(self, motion: Motion, error: Floats) -> tuple[Floats, Floats]:
        """The whitened residual of `motion` and its Jacobian, linearized `error` away from it."""
        moved = motion.corrected(error)
        residual = se3.pose_error(self.T_map_body, moved.T_map_body)
        jacobian = moved.body_jacobian()[:6]
        jacobian[:, 3:6] = jacobian[:, 3:6] @ _left_jacobian(error[3:6])
        jacobian[3:, 3:6] = np.linalg.solve(_left_jacobian(-residual[3:]), jacobian[3:, 3:6])
        return self.whitening @ (residual + jacobian @ error), self.whitening @ jacobian

    def completed_by(self, hint: Estimate | None) -> tuple[Floats, Floats]:
        """The pose and covariance, with the free directions taken from `hint`."""
        if hint is None or not len(self.free):
            return self.T_map_body, self.covariance
        along_free = self.free.T @ self.free
        along_measured = np.eye(6) - along_free
        T = self.T_map_body
        for _ in range(3):  # Large turns do not add like vectors.
            T = se3.perturbed(
                T, along_free @ (se3.pose_error(hint.T_map_body, T) * hint.known_axes)
            )
        measured = along_measured @ self.covariance @ along_measured
        return T, measured + along_free @ hint.covariance @ along_free


def _is_rigid(T: Floats) -> bool:
    if not (np.abs(T) < _FARTHEST_M).all():
        return False
    R = T[:3, :3]
    return bool(np.abs(R @ R.T - np.eye(3)).max() < 1e-3 and np.linalg.det(R) > 0)


def _left_jacobian(vector_rad: Floats) -> Floats:
    """J such that exp(v + ε) = exp(J ε) exp(v), for small ε."""
    angle, cross = max(math.hypot(*vector_rad.tolist()), 1e-4), se3.skew(vector_rad)
    first, second = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    return np.eye(3) + first * cross + second * cross @ cross
