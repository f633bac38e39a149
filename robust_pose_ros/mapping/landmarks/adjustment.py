"""Triangulation, and bundle adjustment that holds each view near its surveyed pose."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, spsolve

from robust_pose_ros.core.arrays import Floats, Ints, starts_of
from robust_pose_ros.core.threads import spread
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.landmarks import schur
from robust_pose_ros.mapping.landmarks.observations import Observations, sums_by_group
from robust_pose_ros.robust.scale import norm_scale

_SCALE_PX = (0.1, 4.0)
_MOST_VIEWS_FACTORED = 500


@dataclass(frozen=True, eq=False)
class Structure:
    T_map_cameras: Floats
    points: Floats


def triangulate(seen: Observations, T_map_cameras: Floats) -> Floats:
    """The point nearest to each landmark's rays and to the ends of its ranges."""
    origins = T_map_cameras[seen.views, :3, 3]
    rays = np.einsum("nij,nj->ni", T_map_cameras[seen.views, :3, :3], seen.rays)
    along = rays[:, :, None] * rays[:, None, :]
    range_shares = np.nan_to_num(seen.range_weights * seen.ranges_m * seen.sigmas_rad) ** 2
    matrices = np.eye(3) - along * (1 - range_shares[:, None, None])
    ends = origins + rays * np.nan_to_num(seen.ranges_m)[:, None]
    vectors = seen.summed(matrices @ ends[:, :, None])
    return np.linalg.solve(seen.summed(matrices) + 1e-12 * np.eye(3), vectors)[:, :, 0]


class Adjustment:
    """A problem for `irls`. Residuals are in pixels of the smallest features.

    `pose_sigmas` says how far a view may stray from its surveyed pose, in metres and radians.
    """

    def __init__(self, seen: Observations, surveyed: Floats, pose_sigmas: Floats) -> None:
        self.seen, self.surveyed = seen, surveyed
        self.pose_information = np.repeat(pose_sigmas, 3) ** -2.0
        self.scale_px, self._range_weights = 1.0, seen.range_weights

    def residuals(self, model: Structure) -> Floats:
        """NaN for a landmark behind its camera."""
        seen, poses = self.seen, np.ascontiguousarray(model.T_map_cameras)
        self._offsets = model.points.take(seen.landmarks, 0) - poses[:, :3, 3].take(seen.views, 0)
        sightings = seen.rays, seen.sigmas_rad, seen.ranges_m, self._range_weights, seen.views
        self.errors, self._by_point, lengths = schur.linearized(*sightings, poses, self._offsets)
        return lengths

    def scale(self, residuals: Floats) -> float:
        # A landmark with a single sighting fits it exactly, and says nothing of the noise.
        repeated = np.bincount(self.seen.landmarks)[self.seen.landmarks] > 1
        if repeated.any():
            self.scale_px = float(np.clip(2 * norm_scale(residuals[repeated], 2), *_SCALE_PX))
        return self.scale_px

    def point_covariances(self, weights: Floats) -> Floats:
        """With the poses held, for errors of one pixel."""
        return self._point_equations(weights)[0]

    def reduced(self, weights: Floats) -> tuple[Any, Floats, Callable[[Floats], Floats]]:
        """The views' information and gradient with the points eliminated (the Schur complement),
        and what gives the points' steps from the views'."""
        seen, views = self.seen, len(self.surveyed)
        weights = weights / self.scale_px**2
        covariances, point_pull = self._point_equations(weights)
        blocks, pose_pull, couplings = schur.view_equations(
            self._by_point, self.errors, weights, self._offsets, seen.views, views
        )
        shared = self._through_points(couplings, covariances)
        information = _block_diagonal(blocks) - shared - shared.T

        def point_steps(pose_steps: Floats) -> Floats:
            moved = np.einsum("nij,nj->ni", couplings, pose_steps.reshape(-1, 6)[seen.views])
            return -np.einsum("nij,nj->ni", covariances, point_pull + seen.summed(moved))

        alone = np.einsum("nij,nj->ni", covariances, point_pull)[seen.landmarks]
        pose_pull -= sums_by_group(seen.views, np.einsum("nij,ni->nj", couplings, alone), views)
        return information, pose_pull.ravel(), point_steps

    def refit(self, model: Structure, weights: Floats) -> tuple[Structure, bool]:
        """One Gauss-Newton step."""
        information, gradient, point_steps = self.reduced(weights)
        stiffness = np.tile(self.pose_information, len(self.surveyed))
        pull = -gradient - stiffness * self.strays(model).ravel()
        steps = _solved(
            information + _block_diagonal(np.eye(6) * stiffness.reshape(-1, 6, 1)), pull
        )
        poses = np.array(list(map(se3.perturbed, model.T_map_cameras, steps.reshape(-1, 6))))
        settled = np.mean(steps**2 * stiffness) < 1e-4
        return Structure(poses, model.points + point_steps(steps)), bool(settled)

    def strays(self, model: Structure) -> Floats:
        """From each surveyed pose to the adjusted one."""
        return np.array(list(map(se3.pose_error, model.T_map_cameras, self.surveyed)))

    def _point_equations(self, weights: Floats) -> tuple[Floats, Floats]:
        seen = self.seen
        return schur.point_equations(
            self._by_point, self.errors, weights, seen.landmarks, seen.landmark_count
        )

    def _through_points(self, couplings: Floats, covariances: Floats) -> sparse.bsr_array:
        """With its transpose, what eliminating the points takes from the views' information."""
        seen, count = self.seen, len(self.surveyed)
        order, places, pairs = self._sharing
        by_track = couplings.take(order, 0), covariances, seen.views[order], seen.landmarks[order]
        rows = list(zip(places, np.split(pairs.indices, pairs.indptr[1:-1]), strict=True))
        blocks = spread(lambda row: schur.through_points(*by_track, *row, count), rows)
        layout = np.concatenate(blocks), pairs.indices, pairs.indptr
        return sparse.bsr_array(layout, (6 * count, 6 * count))

    @cached_property
    def _sharing(self) -> tuple[Ints, Sequence[Ints], sparse.csr_array]:
        """The sightings' order by track; each view's places in that; and its later partners."""
        seen, shape = self.seen, (len(self.surveyed), self.seen.landmark_count)
        sees = sparse.csr_array((np.ones(len(seen.views)), (seen.views, seen.landmarks)), shape)
        order = np.argsort(seen.landmarks, kind="stable")
        places = np.split(np.argsort(order), starts_of(seen.views, shape[0])[1:-1])
        return order, places, sparse.triu(sees @ sees.T, format="csr").sorted_indices()


def _solved(information: Any, pull: Floats) -> Floats:
    """A long survey's factors would not fit in memory, and its priors let iterating converge."""
    if len(pull) <= 6 * _MOST_VIEWS_FACTORED:
        return np.asarray(spsolve(information.tocsc(), pull))
    rows = np.repeat(np.arange(len(pull) // 6), np.diff(information.indptr))
    preconditioner = _block_diagonal(np.linalg.inv(information.data[rows == information.indices]))
    return np.asarray(cg(information, pull, atol=0.0, maxiter=300, M=preconditioner)[0])


def _block_diagonal(blocks: Floats) -> sparse.bsr_array:
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))
