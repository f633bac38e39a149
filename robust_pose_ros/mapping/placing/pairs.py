"""The relative pose of two keyframes, from their features."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.landmarks.keyframes import Keyframe
from robust_pose_ros.mapping.landmarks.matching import match_pair, ranges_of
from robust_pose_ros.mapping.placing.camera_log import TrackedKeyframe
from robust_pose_ros.mapping.placing.corners import LEAST_PARALLAX_RAD
from robust_pose_ros.solvers.pnp import estimate_pose
from robust_pose_ros.solvers.two_view import estimate_motion

_BAND_PX = 4.0
_THRESHOLD_PX, _TRIALS = 6.0, 3000  # The threshold leaves room for the ranges' errors.
_FEWEST_INLIERS = 15
_RIVAL_SHARE = 0.5  # A second pose with this share of the first's matches is a repeated texture.
_REGIONS, _FEWEST_IN_A_REGION = (4, 3), 8
_SEED_PARALLAX_RAD, _FEWEST_IN_A_SEED = 0.03, 30


class TwoViewPose(NamedTuple):
    T_a_b: Floats  # Of the cameras.
    covariance: Floats
    range_m: float
    breadth: float  # Of the regions that both should see, the share in which something matches.


def triangulated(a: Keyframe, b: Keyframe) -> tuple[Ints, Floats, Floats]:
    """The features of `a` that two posed views triangulate, their ranges and their parallax."""
    matches = match_pair(a, b, _BAND_PX / a.camera.focal_px)
    ranges_m, parallax = ranges_of(a, b, matches)
    sound = (parallax > LEAST_PARALLAX_RAD) & (ranges_m > 0)
    return matches.first[sound], ranges_m[sound], parallax[sound]


def by_ranged_features(
    a: TrackedKeyframe, ranges_m: Floats, b: TrackedKeyframe
) -> TwoViewPose | None:
    """The relative pose by PnP on a's ranged features. None where no pose fits, or two do."""
    first, second = a.view, b.view
    if np.count_nonzero(ranges_m > 0) < _FEWEST_INLIERS:
        return None
    matches = match_pair(first, second)
    ranged = ranges_m[matches.first] > 0
    own, pixels = matches.first[ranged], second.features.pixels[matches.second[ranged]]
    points = first.features.rays * ranges_m[:, None]
    found = estimate_pose(points[own], pixels, second.camera, _THRESHOLD_PX, max_trials=_TRIALS)
    if not found or (count := found.inliers.sum()) < _FEWEST_INLIERS:
        return None
    landed = second.camera.project(se3.transform_points(found.T_camera_world, points))
    left = ~(np.linalg.norm(landed[own] - pixels, axis=1) < 3 * _THRESHOLD_PX)
    if left.sum() > _RIVAL_SHARE * count:
        rest = points[own[left]], pixels[left], second.camera, _THRESHOLD_PX
        rival = estimate_pose(*rest, max_trials=_TRIALS)
        if rival and rival.inliers.sum() > _RIVAL_SHARE * count:
            return None
    inliers = own[found.inliers]
    range_m, breadth = float(np.median(ranges_m[inliers])), _breadth(landed, inliers, b.size_px)
    return TwoViewPose(se3.inverse(found.T_camera_world), found.covariance, range_m, breadth)


def _breadth(landed: Floats, inliers: Ints, size_px: tuple[int, int]) -> float:
    """The share of the picture's regions with an inlier. A look-alike poster fills few."""
    inside = np.flatnonzero(np.all((landed >= 0) & (landed < size_px), axis=1))
    columns, rows = (landed[inside] * _REGIONS // size_px).astype(int).T
    regions = columns * _REGIONS[1] + rows
    sought, found = np.bincount(regions), np.bincount(regions, np.isin(inside, inliers))
    return float(np.mean(found[sought >= min(_FEWEST_IN_A_REGION, sought.max())] > 0))


def seeded(a: TrackedKeyframe, b: TrackedKeyframe) -> TwoViewPose | None:
    """The relative pose from the essential matrix, in units of the distance to the scene."""
    first, second = a.view, b.view
    _, then, now = np.intersect1d(a.tracks.ids, b.tracks.ids, True, True)
    rays = a.tracks.rays[then], b.tracks.rays[now]
    if len(then) < _FEWEST_IN_A_SEED:
        matches = match_pair(first, second)
        rays = first.features.rays[matches.first], second.features.rays[matches.second]
    if len(rays[0]) < _FEWEST_IN_A_SEED:
        return None
    pixels = first.camera.project(rays[0]), second.camera.project(rays[1])
    motion = estimate_motion(*pixels, first.camera, camera_b=second.camera, max_trials=100)
    if not motion:
        return None
    ranges = np.linalg.norm(motion.points_a, axis=1)
    ranges = ranges[np.isfinite(ranges)]
    if len(ranges) < _FEWEST_IN_A_SEED or np.median(ranges) > 1 / _SEED_PARALLAX_RAD:
        return None
    T_a_b = se3.inverse(motion.T_b_a)
    return TwoViewPose(
        se3.rigid(T_a_b[:3, :3], T_a_b[:3, 3] / np.median(ranges)), np.zeros((6, 6)), 1, 1
    )
