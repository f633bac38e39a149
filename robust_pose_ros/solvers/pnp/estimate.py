"""`estimate_pose`: consensus, refinement, and the checks that keep a wrong pose from coming out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.arrays import Floats, Ints, Mask, as_rows, require_pairs
from robust_pose_ros.compiled import kernel
from robust_pose_ros.errors import InputError
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.geometry.lens import Lens
from robust_pose_ros.geometry.small_matrices import rotated
from robust_pose_ros.parameters import refuse_unknown
from robust_pose_ros.robust.losses import Loss, loss_named
from robust_pose_ros.solvers.pnp.consensus import CONSENSUS_METHODS, consensus_pose
from robust_pose_ros.solvers.pnp.planar import better_side
from robust_pose_ros.solvers.pnp.ransac import nearby_matches
from robust_pose_ros.solvers.pnp.refine import RefinedPose, reweighted
from robust_pose_ros.solvers.pnp.reprojection import match_table, pixel_errors

# Their mask, count and worst error, the area that they cover and their RMS radius.
Inliers = tuple[Mask, int, float, float, float]

_LOG_FALSE_ALARMS = math.log(1e-3)
_LOOSEST_TURN_RAD = 0.15


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    T_camera_world: Floats
    inliers: Mask
    # Of the camera in the world: its position, then its rotation about the world's axes.
    covariance: Floats


def estimate_pose(
    points: ArrayLike,
    pixels: ArrayLike,
    camera: Camera,
    threshold: float = 4.0,
    *,
    loss: str | Loss = "tukey",
    consensus: str = "ransac",
    max_trials: int = 100_000,
    seed: int = 0,
) -> PoseEstimate | None:
    """The pose from which `camera` sees N × 3 `points` at N × 2 `pixels`, despite wrong matches.

    Every inlier reprojects within `threshold` pixels. None where chance could explain the inliers,
    where they leave the pose free, or where they lie on a small plane that fits two poses.
    """
    points, pixels = as_rows(points, 3, "points"), as_rows(pixels, 2, "pixels")
    require_pairs(points=points, pixels=pixels)
    if not 0 < threshold < math.inf or max_trials < 1:
        raise InputError(f"threshold and max_trials must be above 0, not {threshold}, {max_trials}")
    if consensus not in CONSENSUS_METHODS:
        refuse_unknown([consensus], CONSENSUS_METHODS, "consensus method")
    losses, threshold, lens = (loss_named(loss),), float(threshold), camera.lens

    found = consensus_pose(points, pixels, camera, threshold, consensus, int(max_trials), seed)
    if found is None:
        return None
    T, centre, centred, rays, order, trials = found
    table, refined, (inliers, count, worst_px, area_px2, radius_px) = _refined(
        lens, centred, pixels, rays, order, T, losses[0].table, threshold
    )
    pose: RefinedPose | None = RefinedPose(*refined)
    if not (pose and pose.sigma >= 0):
        return None
    if _log_false_alarms(len(order), count, trials, worst_px, area_px2) > _LOG_FALSE_ALARMS:
        return None
    # Only perspective tells a plane from its mirror image, and little of it shows in a small one.
    if radius_px**2 / lens.fx < 10 * threshold:
        if (pose := better_side(table, pose, losses, threshold)) is None:
            return None
        inliers = inliers_of(lens, pose.T_camera_world, centred, pixels, threshold)[0]
    T, covariance = pose.T_camera_world, pose.covariance
    if not covariance[3, 3] + covariance[4, 4] + covariance[5, 5] < _LOOSEST_TURN_RAD**2:
        return None
    _uncentre(T, centre)
    return PoseEstimate(T, inliers, covariance)


@kernel
def _refined(
    lens: Lens, points: Floats, pixels: Floats, rays: Floats, order: Ints,
    T: Floats, loss: Floats, threshold: float,
) -> tuple[Floats, tuple[Floats, Floats, float, Floats], Inliers]:  # fmt: skip
    """The table of the matches near `T`, the fields of a `RefinedPose`, and its inliers."""
    near = nearby_matches(points, rays, order, T, 2 * threshold / lens.fx, len(order))
    table = match_table(lens, points, rays, near)
    refined = reweighted(table, T, loss, threshold)
    return table, refined, inliers_of(lens, refined[0], points, pixels, threshold)


@kernel
def _uncentre(T: Floats, centre: Floats) -> None:
    x, y, z = rotated(T, (centre[0], centre[1], centre[2]))
    T[0, 3], T[1, 3], T[2, 3] = T[0, 3] - x, T[1, 3] - y, T[2, 3] - z


@kernel
def inliers_of(lens: Lens, T: Floats, points: Floats, pixels: Floats, threshold: float) -> Inliers:
    errors, inliers = pixel_errors(lens, T, points, pixels), np.empty(len(points), dtype=np.bool_)
    count, worst, su, sv, suu, suv, svv = 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(errors)):
        inliers[i] = inlier = errors[i] <= threshold
        u, v, error = (pixels[i, 0], pixels[i, 1], errors[i]) if inlier else (0.0, 0.0, 0.0)
        count, worst = count + inlier, max(worst, error)
        su, sv, suu, suv, svv = su + u, sv + v, suu + u * u, suv + u * v, svv + v * v
    u, v = su / count, sv / count
    uu, uv, vv = suu / count - u * u, suv / count - u * v, svv / count - v * v
    area = 12.0 * math.sqrt(max(uu * vv - uv * uv, 0.0))
    return inliers, count, worst, area, math.sqrt(uu + vv)


def _log_false_alarms(
    matches: int, inliers: int, trials: int, worst_px: float, area_px2: float
) -> float:
    """How many poses this good the trials would be expected to find among random matches."""
    if inliers < 4 or not area_px2 > 0:
        return math.inf
    chance = math.pi * max(worst_px, 1e-6) ** 2 / area_px2
    ways = math.lgamma(matches - 2) - math.lgamma(inliers - 2) - math.lgamma(matches - inliers + 1)
    poses = 4 * min(trials, math.comb(matches, 3))
    return math.log(poses) + ways + (inliers - 3) * math.log(chance)
