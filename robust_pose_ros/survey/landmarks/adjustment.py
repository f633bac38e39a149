"""Triangulation, and bundle adjustment that holds each view near its surveyed pose."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, spsolve

from robust_pose_ros.arrays import Floats, starts_of
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.survey.landmarks.observations import Observations, sums_by_group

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
        first = np.cross(seen.rays, np.eye(3)[np.abs(seen.rays).argmin(axis=1)])
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        self.axes = np.stack([first, np.cross(seen.rays, first), seen.rays], axis=1)
        self.scale_px = 1.0

    def residuals(self, model: Structure) -> Floats:
        """NaN for a landmark behind its camera."""
        seen, T = self.seen, model.T_map_cameras[self.seen.views]
        self.offsets = model.points[seen.landmarks] - T[:, :3, 3]
        axes = self.axes @ T[:, :3, :3].transpose(0, 2, 1)
        local = np.einsum("nij,nj->ni", axes, self.offsets)
        depths = np.maximum(local[:, 2:], 1e-6)
        gains = 1 / (depths * seen.sigmas_rad[:, None])
        range_errors = seen.range_weights * np.nan_to_num(local[:, 2] - seen.ranges_m)
        self.errors = np.column_stack([local[:, :2] * gains, range_errors])
        sideways = axes[:, :2] - (local[:, :2] / depths)[:, :, None] * axes[:, 2:]
        lengthways = axes[:, 2:] * seen.range_weights[:, None, None]
        self.by_point = np.concatenate([sideways * gains[:, :, None], lengthways], axis=1)
        return np.where(local[:, 2] > 1e-6, np.linalg.norm(self.errors, axis=1), np.nan)

    def scale(self, residuals: Floats) -> float:
        # A landmark with a single sighting fits it exactly, and says nothing of the noise.
        repeated = np.bincount(self.seen.landmarks)[self.seen.landmarks] > 1
        if repeated.any():
            self.scale_px = float(np.clip(2 * norm_scale(residuals[repeated], 2), *_SCALE_PX))
        return self.scale_px

    def point_covariances(self, weights: Floats) -> Floats:
        """With the poses held, for errors of one pixel."""
        weighted = self.by_point.transpose(0, 2, 1) * weights[:, None, None]
        information = self.seen.summed(weighted @ self.by_point)
        damping = 1e-9 * np.trace(information, axis1=1, axis2=2) + 1e-9
        return np.linalg.inv(information + damping[:, None, None] * np.eye(3))

    def reduced(self, weights: Floats) -> tuple[Any, Floats, Callable[[Floats], Floats]]:
        """The views' information and gradient with the points eliminated (the Schur complement),
        and what gives the points' steps from the views'."""
        seen, views = self.seen, len(self.surveyed)
        weights = weights / self.scale_px**2
        by_pose = np.concatenate(
            [-self.by_point, np.cross(self.by_point, self.offsets[:, None])], 2
        )
        weighted = by_pose.transpose(0, 2, 1) * weights[:, None, None]
        pose_blocks = sums_by_group(seen.views, weighted @ by_pose, views)
        pose_pull = sums_by_group(seen.views, np.einsum("nij,nj->ni", weighted, self.errors), views)
        point_pull = seen.summed(np.einsum("n,nij,ni->nj", weights, self.by_point, self.errors))

        covariances = _block_diagonal(self.point_covariances(weights))
        blocks = (weighted @ self.by_point, seen.landmarks, starts_of(seen.views, views))
        coupling = sparse.bsr_array(blocks, shape=(6 * views, point_pull.size))
        gain = coupling @ covariances

        def point_steps(pose_steps: Floats) -> Floats:
            return (covariances @ (-point_pull.ravel() - coupling.T @ pose_steps)).reshape(-1, 3)

        information = _block_diagonal(pose_blocks) - gain @ coupling.T
        return information, pose_pull.ravel() - gain @ point_pull.ravel(), point_steps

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


def _solved(information: Any, pull: Floats) -> Floats:
    """A long survey's factors would not fit in memory, and its priors let iterating converge."""
    if len(pull) <= 6 * _MOST_VIEWS_FACTORED:
        return np.asarray(spsolve(information.tocsc(), pull))
    rows = np.repeat(np.arange(len(pull) // 6), np.diff(information.indptr))
    preconditioner = _block_diagonal(np.linalg.inv(information.data[rows == information.indices]))
    return np.asarray(cg(information, pull, atol=0.0, maxiter=300, M=preconditioner)[0])


def _block_diagonal(blocks: Floats) -> sparse.bsr_array:
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))
