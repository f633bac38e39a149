"""A fix as the filter sees it: only along the directions that it measured."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.arrays import Floats, Mask
from robust_pose_ros.fusion.state.motion import Motion, View
from robust_pose_ros.geometry import se3
from robust_pose_ros.records import DEFAULT_COVARIANCE, UNKNOWN_VARIANCE, Estimate, Fix

_LEAST_VARIANCE = 1e-10  # Keeps the covariance invertible beside the vastest variance.
_FARTHEST_M = 1e9  # Beyond any coordinates on Earth.


class Measurement(NamedTuple):
    stamp_ns: int
    T_map_body: Floats
    covariance: Floats
    whitening: Floats  # A row for each measured direction, scaled to give unit variance.
    free: Floats  # A unit row for each of the other directions.

    @classmethod
    def of(cls, fix: Fix) -> "Measurement | None":
        """None where the fix holds numbers that mean nothing, or measures nothing."""
        found = cls.of_pose(fix.stamp_ns, fix.T_map_body, fix.covariance)
        return found if found and len(found.whitening) else None

    @classmethod
    def of_pose(cls, stamp_ns: int, T: Floats, stated: Floats) -> "Measurement | None":
        covariance = np.array(stated, dtype=float)
        variances = covariance.diagonal().copy()
        if not (_is_rigid(T) and (variances >= 0).all()):
            return None
        vast = variances > 100 * UNKNOWN_VARIANCE
        covariance[vast] = covariance[:, vast] = 0.0
        variances[vast] = UNKNOWN_VARIANCE
        assumed = DEFAULT_COVARIANCE.diagonal()
        np.fill_diagonal(covariance, np.where(variances == 0, assumed, variances))
        if not (np.abs(covariance) <= 100 * UNKNOWN_VARIANCE).all():
            return None
        spread, axes = np.linalg.eigh((covariance + covariance.T) / 2)
        measured = spread < UNKNOWN_VARIANCE / 10
        if spread[0] < -1e-6 * spread[-1]:
            return None
        spread = np.clip(spread, _LEAST_VARIANCE, UNKNOWN_VARIANCE)
        whitening = (axes / np.sqrt(spread)).T[measured]
        return cls(int(stamp_ns), T, (axes * spread) @ axes.T, whitening, axes.T[~measured])

    def linearized(self, motion: Motion, error: Floats, view: View) -> tuple[Floats, Floats]:
        """The whitened residual of `motion` and its Jacobian, linearized `error` away from it."""
        T_expected, jacobian = (motion.corrected(error) if error.any() else motion).seen(view)
        jacobian = jacobian[:6]
        residual = se3.pose_error(self._slid_to(T_expected), T_expected)
        return self.whitening @ (residual + jacobian @ error), self.whitening @ jacobian

    def completed_by(self, hint: Estimate | None) -> tuple[Floats, Floats]:
        """The pose and covariance, with the free directions taken from `hint`."""
        if hint is None or not len(self.free):
            return self.T_map_body, self.covariance
        along_free = self.free.T @ self.free
        along_measured = np.eye(6) - along_free
        covariance = along_measured @ self.covariance @ along_measured
        covariance += along_free @ hint.covariance @ along_free
        return self._slid_to(hint.T_map_body, hint.known_axes), covariance

    def _slid_to(self, T_other: Floats, axes: Mask | bool = True) -> Floats:
        """The pose nearest to `T_other` that the fix allows."""
        T = self.T_map_body
        for _ in range(3 if len(self.free) else 0):  # Large turns do not add like vectors.
            T = se3.perturbed(T, (se3.pose_error(T_other, T) * axes) @ self.free.T @ self.free)
        return T


def _is_rigid(T: Floats) -> bool:
    if not (np.abs(T) < _FARTHEST_M).all():
        return False
    R = T[:3, :3]
    return bool(np.abs(R @ R.T - np.eye(3)).max() < 1e-3 and np.linalg.det(R) > 0)
