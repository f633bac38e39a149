"""The term of a pose graph: measured motions between pairs of poses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import rotations
from robust_pose_ros.mapping.adjustment.solve import Variables
from robust_pose_ros.optimize import Residuals, columns_of
from robust_pose_ros.robust.losses import LOSSES, Loss

_REPLACED_WEIGHT = 1e-4  # Enough to hold a pose that has lost all its observations.


class Link(NamedTuple):
    """The pose of b relative to a, where both are indices of poses."""

    a: int
    b: int
    T_a_b: Floats
    covariance: Floats  # Of b's pose, in a's axes.
    is_provisional: bool = False  # It comes of observations or readings that have their own term.
    unmeasured_m: float = 0.0  # How much of it is a guess, as along a bare corridor.


class LinkTerm:
    """The links' cost. With `replaced`, provisional ones give way to their data's own terms."""

    def __init__(
        self, links: Sequence[Link], loss: Loss = LOSSES["cauchy"], replaced: bool = False
    ) -> None:
        self._a, self._b, self._T, covariances, provisional, _ = map(
            np.array, zip(*links, strict=True)
        )
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariances))
        self._weights = np.where(provisional & replaced, _REPLACED_WEIGHT, 1.0)
        self._loss, self._scale = loss, 1.0

    def __call__(self, variables: Variables) -> Residuals:
        errors, jacobians = self.linearized(variables.poses)
        whitening = self._whitening / self._scale
        columns = np.hstack([columns_of(self._a, 6), columns_of(self._b, 6)])
        whitened = (whitening @ errors[..., None])[..., 0]
        return Residuals(whitened, whitening @ jacobians, columns, self._loss, self._weights)

    def linearized(self, poses: Floats) -> tuple[Floats, Floats]:
        """Each link's error in a's axes, and its Jacobian by a and b."""
        R_a_map = poses[self._a, :3, :3].swapaxes(1, 2)
        offsets = poses[self._b, :3, 3] - poses[self._a, :3, 3]
        turns = R_a_map @ poses[self._b, :3, :3] @ self._T[:, :3, :3].swapaxes(1, 2)
        moves = (R_a_map @ offsets[..., None])[..., 0] - self._T[:, :3, 3]
        jacobians = np.zeros((len(offsets), 6, 12))
        jacobians[:, :3, :3] = jacobians[:, 3:, 3:6] = -R_a_map
        jacobians[:, :3, 6:9] = jacobians[:, 3:, 9:] = R_a_map
        jacobians[:, :3, 3:6] = R_a_map @ rotations.skews(offsets)
        return np.hstack([moves, rotations.to_vectors(turns)]), jacobians

    def rescale(self, variables: Variables, *_: Any) -> bool:
        """Widens the links' σ to their median residual. It suits `adjust`'s `between_steps`."""
        self._scale = max(self._scale * float(np.median(self(variables).rms)), 1.0)
        return True
