"""Poses from points on a plane: by homography, and the mirror pose that fits nearly as well."""

import math
from collections.abc import Sequence

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.losses import LOSSES, Loss
from robust_pose_ros.solvers.pnp.refine import RefinedPose, refine_pose
from robust_pose_ros.solvers.pnp.reprojection import POINT, error_lengths

_DECISIVE_CHI2 = 20.0  # A likelihood ratio above 20,000.


def homography_pose(points_xy: Floats, rays: Floats) -> Floats:
    """`T_camera_plane` from four or more points of the plane z = 0 and their rays."""
    centre = points_xy.mean(axis=0)
    size = np.abs(points_xy - centre).mean()
    plane = np.column_stack([(points_xy - centre) / size, np.ones(len(rays))])
    # ray × (H · point) = 0, three equations for each point.
    equations = np.concatenate([np.kron(se3.skew(r), p) for r, p in zip(rays, plane, strict=True)])
    H = np.linalg.svd(equations, full_matrices=False)[2][-1].reshape(3, 3)
    H *= np.sign(H[:, 2] @ rays.mean(axis=0)) / np.linalg.norm(H[:, :2], 2)
    R = se3.nearest_rotation(np.column_stack([H[:, 0], H[:, 1], np.cross(H[:, 0], H[:, 1])]))
    return se3.rigid(R, size * H[:, 2] - R[:, :2] @ centre)


def mirror_pose(T_camera_world: Floats, points: Floats) -> Floats:
    """The pose that tilts the points' plane the other way about the line of sight."""
    centre = points.mean(axis=0)
    normal = np.linalg.svd(points - centre, full_matrices=False)[2][-1]
    seen_centre = se3.transform_points(T_camera_world, centre)
    R = _reflection(seen_centre) @ T_camera_world[:3, :3] @ _reflection(normal)
    return se3.rigid(R, seen_centre - R @ centre)


def _reflection(normal: Floats) -> Floats:
    return np.eye(3) - 2 * np.outer(normal, normal) / (normal @ normal)


def plausible_sides(
    table: Floats, pose: RefinedPose, least_sigma: float = 0.0
) -> list[RefinedPose]:
    """Of `pose` and its mirror pose, those that the matches do not rule out; the better first."""
    table = np.ascontiguousarray(table[:, pose.weights > 0])
    start = mirror_pose(pose.T_camera_world, table[POINT : POINT + 3].T)
    mirror = refine_pose(table, start, (LOSSES["l2"],))
    if mirror is None:
        return [pose]
    apart = se3.pose_error(se3.inverse(mirror.T_camera_world), se3.inverse(pose.T_camera_world))
    variance = max(min(pose.sigma, mirror.sigma), least_sigma) ** 2
    turn_covariance = pose.covariance[3:, 3:] * variance / pose.sigma**2
    if apart[3:] @ np.linalg.solve(turn_covariance, apart[3:]) < se3.GATE_CHI2:
        return [pose]
    own, other = (
        np.sum(error_lengths(table, side.T_camera_world, math.inf) ** 2) / variance
        for side in (pose, mirror)
    )
    sides = [mirror, pose] if other < own else [pose, mirror]
    return sides if abs(other - own) < _DECISIVE_CHI2 else sides[:1]


def better_side(
    table: Floats, pose: RefinedPose, losses: Sequence[Loss], threshold: float
) -> RefinedPose | None:
    """`pose` or its mirror pose; None where the matches cannot tell them apart."""
    # A few matches say little of their own noise; the threshold says what the caller expects.
    few = np.count_nonzero(pose.weights) < 12
    best, *rivals = plausible_sides(table, pose, threshold / 8 if few else 0.0)
    if rivals:
        return None
    return pose if best is pose else refine_pose(table, best.T_camera_world, losses, threshold)
