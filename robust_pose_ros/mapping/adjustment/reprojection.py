"""The term of bundle adjustment, with the landmarks eliminated by the Schur complement."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from robust_pose_ros.core.arrays import Floats, Ints, starts_of
from robust_pose_ros.core.threads import spread
from robust_pose_ros.mapping.adjustment import schur
from robust_pose_ros.mapping.adjustment.observations import Observations, sums_by_group
from robust_pose_ros.mapping.adjustment.solve import Variables, block_diagonal
from robust_pose_ros.optimize import LazyEquations, NormalEquations
from robust_pose_ros.optimize.equations import Matrix
from robust_pose_ros.robust.losses import LOSSES, Loss
from robust_pose_ros.robust.scale import norm_scale

# Before each round of adjustment, in σ. The first drops nothing, as the poses are still rough.
PRUNING_SIGMAS = (np.inf, 6.0, 3.0)
_SIGMA_LIMITS_PX = (0.1, 4.0)  # No detector is finer, and a rougher match is a wrong one.
_WORST_DEPTH_SHARE = 0.1  # Of its distance: how far one pixel of error may move a landmark.
_BEHIND_SIGMAS = 1e3  # The cost of a landmark behind its camera is that of such an outlier.


@dataclass(eq=False)
class ReprojectionTerm:
    """The observations' cost, in pixels of the smallest features. Views index the poses."""

    seen: Observations
    mounts: Floats = field(default_factory=lambda: np.eye(4))  # The camera in each pose's frame.
    weight: float = 1.0
    sigma_px: float = 1.0
    loss: Loss = LOSSES["cauchy"]

    def __len__(self) -> int:
        return len(self.seen.views)

    def __call__(self, variables: Variables) -> LazyEquations:
        errors, by_point, lengths = self.linearized(variables)
        sigmas = np.nan_to_num(lengths / self.sigma_px, nan=_BEHIND_SIGMAS)
        cost = 2 * self.weight * float(self.loss.rho(sigmas).sum())
        weights = self.weight / self.sigma_px**2 * self.loss.weight(sigmas) * np.isfinite(lengths)
        reduced = partial(self._reduced, variables, cost, by_point, errors, weights)
        return LazyEquations(cost, reduced)

    def linearized(self, variables: Variables) -> tuple[Floats, Floats, Floats]:
        """The errors, their Jacobians by the points and their lengths, as `schur.linearized`."""
        seen, cameras = self.seen, variables.poses @ self.mounts
        measured = seen.rays, seen.sigmas_rad, seen.ranges_m, seen.range_weights, seen.views
        return schur.linearized(*measured, cameras, seen.offsets(cameras, variables.points))

    def rescale(self, variables: Variables, *_: Any) -> bool:
        """Estimates `sigma_px` from the residuals. It suits `adjust`'s `between_steps`."""
        # A landmark that is seen once fits exactly, and says nothing of the noise.
        repeated = np.bincount(self.seen.landmarks)[self.seen.landmarks] > 1
        if repeated.any():
            lengths = self.linearized(variables)[2][repeated]
            self.sigma_px = float(np.clip(2 * norm_scale(lengths, 2), *_SIGMA_LIMITS_PX))
        return True

    def point_covariances(self, variables: Variables) -> Floats:
        """Each landmark's covariance with the poses held."""
        errors, by_point, _ = self.linearized(variables)
        return self._point_equations(by_point, errors, np.ones(len(self)))[0] * self.sigma_px**2

    def pruned(
        self, variables: Variables, worst_sigmas: float
    ) -> tuple["ReprojectionTerm", Variables]:
        """The term with its σ estimated afresh, and without the observations beyond
        `worst_sigmas` or the landmarks whose depth the rest leave loose; and its variables."""
        if not self:
            return self, variables
        self.rescale(variables)
        seen, (errors, by_point, lengths) = self.seen, self.linearized(variables)
        fitting = lengths < worst_sigmas * self.sigma_px

        covariances = self._point_equations(by_point, errors, fitting.astype(float))[0]
        offsets = seen.offsets(variables.poses @ self.mounts, variables.points)
        distances_m = seen.summed(np.linalg.norm(offsets, axis=1)) / np.bincount(seen.landmarks)
        firm = np.trace(covariances, axis1=1, axis2=2) < (_WORST_DEPTH_SHARE * distances_m) ** 2
        seen, kept = seen.where(fitting & firm[seen.landmarks])
        return replace(self, seen=seen), replace(variables, points=variables.points[kept])

    def _reduced(
        self, variables: Variables, cost: float, by_point: Floats, errors: Floats, weights: Floats
    ) -> NormalEquations:
        """The poses' normal equations, with the points eliminated."""
        seen, count = self.seen, len(variables.poses)
        covariances, point_gradients = self._point_equations(by_point, errors, weights)
        levers = seen.offsets(variables.poses, variables.points)
        blocks, gradients, couplings = schur.view_equations(
            by_point, errors, weights, levers, seen.views, count
        )
        shared = self._through_points(couplings, covariances, count)
        alone = np.einsum("nij,nj->ni", covariances, point_gradients)[seen.landmarks]
        gradients -= sums_by_group(seen.views, np.einsum("nij,ni->nj", couplings, alone), count)

        def point_steps(pose_steps: Floats) -> Floats:
            moved = np.einsum("nij,nj->ni", couplings, pose_steps.reshape(-1, 6)[seen.views])
            pulls = point_gradients + seen.summed(moved)
            return -np.einsum("nij,nj->ni", covariances, pulls).ravel()

        hessian = block_diagonal(blocks) - shared - shared.T
        return NormalEquations(cost, gradients.ravel(), hessian, point_steps)

    def _point_equations(
        self, by_point: Floats, errors: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        seen = self.seen
        return schur.point_equations(by_point, errors, weights, seen.landmarks, seen.landmark_count)

    def _through_points(self, couplings: Floats, covariances: Floats, count: int) -> Matrix:
        """The matrix that, with its transpose, eliminating the points takes from the Hessian."""
        seen, (order, places, pairs) = self.seen, self._sharing
        by_track = couplings.take(order, 0), covariances, seen.views[order], seen.landmarks[order]
        rows = list(zip(places, np.split(pairs.indices, pairs.indptr[1:-1]), strict=True))
        blocks = spread(lambda row: schur.through_points(*by_track, *row, count), rows)
        starts = np.pad(pairs.indptr, (0, count - len(rows)), "edge")
        return sparse.bsr_matrix((np.concatenate(blocks), pairs.indices, starts), (6 * count,) * 2)

    @cached_property
    def _sharing(self) -> tuple[Ints, Sequence[Ints], Matrix]:
        """The observations' order by landmark; each view's places in that order; and the pairs of
        views that share a landmark, as an upper triangle."""
        seen, shape = self.seen, (int(self.seen.views[-1]) + 1, self.seen.landmark_count)
        sees = sparse.csr_array((np.ones(len(seen.views)), (seen.views, seen.landmarks)), shape)
        order = np.argsort(seen.landmarks, kind="stable")
        places = np.split(np.argsort(order), starts_of(seen.views, shape[0])[1:-1])
        return order, places, sparse.triu(sees @ sees.T, format="csr").sorted_indices()
