"""`estimate_pose`: consensus, refinement, and the checks that keep a wrong pose from coming out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats, Ints, Mask, as_rows, require_pairs
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.parameters import refuse_unknown
from robust_pose_ros.geometry.camera import Camera, require_camera
from robust_pose_ros.geometry.lens import Lens
from robust_pose_ros.geometry.small_matrices import rotated
from robust_pose_ros.robust.losses import Loss, loss_named
from robust_pose_ros.robust.sampling import random_state
from robust_pose_ros.solvers.pnp.consensus import (
    CONSENSUS_METHODS,
    Found,
    consensus_pose,
    ransac_consensus,
)
from robust_pose_ros.solvers.pnp.planar import better_side
from robust_pose_ros.solvers.pnp.ransac import nearby_matches
from robust_pose_ros.solvers.pnp.refine import RefinedPose, reweighted
from robust_pose_ros.solvers.pnp.reprojection import match_table, pixel_errors

# Their mask, count and worst error, the area that they cover and their RMS radius.
Inliers = tuple[Mask, int, float, float, float]
# Whether chance cannot explain the pose, and whether its inliers are close together; the pose, its
# covariance and inliers; and the near matches' table, its centre, and the rest of a `RefinedPose`.
Verdict = tuple[bool, bool, Floats, Floats, Mask, tuple[Floats, Floats, float, Floats]]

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
    require_camera(camera)
    if not 0 < threshold < math.inf or max_trials < 1:
        raise InputError(f"threshold and max_trials must be above 0, not {threshold}, {max_trials}")
    if consensus not in CONSENSUS_METHODS:
        refuse_unknown([consensus], CONSENSUS_METHODS, "consensus method")
    final, threshold, lens = loss_named(loss), float(threshold), camera.lens

    if consensus == "ransac":
        options = threshold, int(max_trials), random_state(seed)
        verdict = _by_ransac(lens, points, pixels, final.table, *options)
    elif found := consensus_pose(points, pixels, camera, threshold, consensus, max_trials, seed):
        verdict = _judged(lens, pixels, found[:], final.table, threshold)
    else:
        return None
    is_sound, is_small, T, covariance, inliers, workings = verdict
    if is_sound and is_small:
        table, centre, sigma, weights = workings
        pose = RefinedPose(recentred(T, -centre), covariance, sigma, weights)
        if (side := better_side(table, pose, (final,), threshold)) is None:
            return None
        T, covariance = recentred(side.T_camera_world, centre), side.covariance
        inliers = inliers_of(lens, T, points, pixels, threshold)[0]
    is_firm = is_sound and sum(covariance.diagonal().tolist()[3:]) < _LOOSEST_TURN_RAD**2
    return PoseEstimate(T, inliers, covariance) if is_firm else None


@kernel
def _by_ransac(
    lens: Lens, points: Floats, pixels: Floats, loss: Floats,
    threshold: float, max_trials: int, state: Ints,
) -> Verdict:  # fmt: skip
    """Consensus and its checks in one kernel, as a call from Python costs a tenth of both."""
    count, found = ransac_consensus(lens, points, pixels, threshold, max_trials, state)
    T, centre, centred, rays, order, trials = found
    usable = order[: len(order) * (count >= 4)]
    return _judged(lens, pixels, (T, centre, centred, rays, usable, trials), loss, threshold)


@kernel
def _judged(lens: Lens, pixels: Floats, found: Found, loss: Floats, threshold: float) -> Verdict:
    T, centre, points, rays, order, trials = found
    near = nearby_matches(points, rays, order, T, 2 * threshold / lens.fx, len(order))
    table = match_table(lens, points, rays, near)
    T, covariance, sigma, weights = reweighted(table, T, loss, threshold)
    inliers, count, worst_px, area_px2, radius_px = inliers_of(lens, T, points, pixels, threshold)
    false_alarms = _log_false_alarms(len(order), count, trials, worst_px, area_px2)
    is_sound = sigma >= 0 and false_alarms <= _LOG_FALSE_ALARMS
    # Only perspective tells a plane from its mirror image, and little of it shows in a small one.
    is_small = radius_px**2 / lens.fx < 10 * threshold
    workings = table, centre, sigma, weights
    return is_sound, is_small, recentred(T, centre), covariance, inliers, workings


@kernel
def recentred(T_camera_centre: Floats, centre: Floats) -> Floats:
    """The same camera, in a frame in which the old origin lies at `centre`."""
    T = T_camera_centre.copy()
    x, y, z = rotated(T, (centre[0], centre[1], centre[2]))
    T[0, 3], T[1, 3], T[2, 3] = T[0, 3] - x, T[1, 3] - y, T[2, 3] - z
    return T


@kernel
def inliers_of(lens: Lens, T: Floats, points: Floats, pixels: Floats, threshold: float) -> Inliers:
    errors, inliers = pixel_errors(lens, T, points, pixels), np.empty(len(points), dtype=np.bool_)
    count, worst, su, sv, suu, suv, svv = 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(errors)):
        inliers[i] = errors[i] <= threshold
    chosen = np.empty(len(errors), np.uint32)
    for i in range(len(errors)):  # With no branch, as which match is right cannot be foretold.
        chosen[np.uint64(count)], count = i, count + inliers[i]
    for i in chosen[:count]:
        u, v, worst = pixels[i, 0], pixels[i, 1], max(worst, errors[i])
        su, sv, suu, suv, svv = su + u, sv + v, suu + u * u, suv + u * v, svv + v * v
    u, v = su / count, sv / count
    uu, uv, vv = suu / count - u * u, suv / count - u * v, svv / count - v * v
    area = 12.0 * math.sqrt(max(uu * vv - uv * uv, 0.0))
    return inliers, count, worst, area, math.sqrt(uu + vv)


@kernel
def _log_false_alarms(
    matches: int, inliers: int, trials: int, worst_px: float, area_px2: float
) -> float:
    """How many poses this good the trials would be expected to find among random matches."""
    if inliers < 4 or not area_px2 > 0:
        return math.inf
    chance = math.pi * max(worst_px, 1e-6) ** 2 / area_px2
    ways = math.lgamma(matches - 2) - math.lgamma(inliers - 2) - math.lgamma(matches - inliers + 1)
    poses = 4 * min(trials, float(matches) * (matches - 1) * (matches - 2) / 6)
    return math.log(poses) + ways + (inliers - 3) * math.log(chance)
