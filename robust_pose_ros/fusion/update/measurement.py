"""A fix as the filter sees it: only along the directions that it measured."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.core.records import DEFAULT_COVARIANCE, UNKNOWN_VARIANCE, Estimate, Fix
from robust_pose_ros.fusion.state.nominal import NominalState, View
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.symmetric import eigen

_LEAST_VARIANCE = 1e-10  # Keeps the covariance invertible beside the vastest variance.
_VAST = 100 * UNKNOWN_VARIANCE
_ASSUMED_VARIANCES = DEFAULT_COVARIANCE.diagonal().copy()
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
        covariance = np.array(stated, dtype=float, order="C").reshape(6, 6)
        if not (_is_rigid(T) and _tame(covariance, _ASSUMED_VARIANCES)):
            return None
        variances, axes = eigen(covariance)
        if variances.min() < -1e-6 * variances.max():
            return None
        measured = variances < UNKNOWN_VARIANCE / 10
        sigmas = np.sqrt(variances.clip(_LEAST_VARIANCE, UNKNOWN_VARIANCE))[:, None]
        root = sigmas * axes
        return cls(int(stamp_ns), T, root.T @ root, (axes / sigmas)[measured], axes[~measured])

    def linearized(self, motion: NominalState, error: Floats, view: View) -> tuple[Floats, Floats]:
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


@kernel
def _tame(covariance: Floats, assumed_variances: Floats) -> bool:
    """Makes it symmetric, with no variance that is vast or zero. False if it means nothing."""
    for i in range(6):
        if covariance[i, i] > _VAST:
            for j in range(6):
                covariance[i, j] = covariance[j, i] = UNKNOWN_VARIANCE * (i == j)
        elif covariance[i, i] == 0:
            covariance[i, i] = assumed_variances[i]
    for i in range(6):
        for j in range(i + 1):
            a, b = covariance[i, j], covariance[j, i]
            if not (covariance[i, i] > 0 and abs(a) <= _VAST and abs(b) <= _VAST):
                return False
            covariance[i, j] = covariance[j, i] = (a + b) / 2
    return True


def _is_rigid(T: Floats) -> bool:
    R = T[:3, :3]
    return bool(np.abs(T).max() < _FARTHEST_M and np.abs(R - se3.straightened(R)).max() < 1e-3)
