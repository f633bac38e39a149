"""Tracked corners as landmarks: where they are, and where they put a picture."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.records import Tracks
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.mapping.adjustment.observations import Observations
from robust_pose_ros.solvers.pnp import estimate_pose

LEAST_PARALLAX_RAD = 0.01  # It gives a range to about a tenth.
_ROUGHEST_RANGE = 0.06  # Its σ, as a share of itself.
_FEWEST_INLIERS, _LEAST_INLIER_SHARE, _THRESHOLD_PX, _TRIALS = 12, 0.5, 4.0, 300


def sharp_ranges_m(inverse_depth: Floats, sigmas: Floats) -> Floats:
    """The range of each inverse depth; NaN where its σ is too large."""
    return 1 / np.where(sigmas < _ROUGHEST_RANGE * inverse_depth, inverse_depth, np.nan)


def corner_observations(tracks: Sequence[Tracks], camera: Camera) -> Observations:
    """The tracks as observations. A view indexes `tracks`, and a landmark is a corner's id."""
    views = np.repeat(np.arange(len(tracks)), [len(each.ids) for each in tracks])
    ranges_m = sharp_ranges_m(*np.concatenate([each.inverse_depth for each in tracks]).T)
    ids, rays = (np.concatenate([getattr(t, name) for t in tracks]) for name in ("ids", "rays"))
    sigmas_rad = np.full(len(views), 1 / camera.focal_px)
    return Observations(ids, views, np.arange(len(views)), rays, sigmas_rad, ranges_m)


def corner_points(seen: Observations, T_map_cameras: Floats) -> tuple[Ints, Floats]:
    """The ids and positions of the corners that have a range or enough parallax."""
    seen, ids = seen.where(np.ones(len(seen.views), bool))
    rays = np.einsum("nij,nj->ni", T_map_cameras[seen.views, :3, :3], seen.rays)
    spreads = 1 - np.linalg.norm(seen.summed(rays), axis=1) / np.bincount(seen.landmarks)
    firm = (spreads > LEAST_PARALLAX_RAD**2 / 8) | (seen.summed(seen.range_weights) > 0)
    return ids[firm], seen.triangulated(T_map_cameras)[firm]


def without_ranges(seen: Observations) -> Observations:
    return replace(seen, ranges_m=np.full(len(seen.views), np.nan))


def resected(
    ids: Ints, points: Floats, tracks: Tracks, camera: Camera
) -> tuple[Floats, Floats, float] | None:
    """`T_map_body`, its covariance, and the median range of the corners that it rests on."""
    _, known, seen = np.intersect1d(ids, tracks.ids, True, True)
    if len(seen) < _FEWEST_INLIERS:
        return None
    pixels = camera.project(tracks.rays[seen])
    found = estimate_pose(points[known], pixels, camera, _THRESHOLD_PX, max_trials=_TRIALS)
    if not found or found.inliers.sum() < max(_FEWEST_INLIERS, _LEAST_INLIER_SHARE * len(seen)):
        return None
    T_map_camera = se3.inverse(found.T_camera_world)
    range_m = float(np.median(np.linalg.norm(points[known] - T_map_camera[:3, 3], axis=1)))
    return T_map_camera @ se3.inverse(tracks.T_body_camera), found.covariance, range_m
