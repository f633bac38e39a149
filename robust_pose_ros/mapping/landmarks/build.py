"""From survey views to a landmark map, step by step."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats, starts_of
from robust_pose_ros.core.progress import Progress, silent
from robust_pose_ros.core.threads import in_threads
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.adjustment.observations import Observations
from robust_pose_ros.mapping.landmarks.assembly import FEWEST_OBSERVATIONS, assemble
from robust_pose_ros.mapping.landmarks.coverage import coverage
from robust_pose_ros.mapping.landmarks.keyframes import (
    Keyframe,
    distinct_views,
    keyframe_of,
    within_budget,
)
from robust_pose_ros.mapping.landmarks.matching import match_pair
from robust_pose_ros.mapping.landmarks.pairs import overlapping_pairs
from robust_pose_ros.mapping.landmarks.pose_check import check_poses, drift_in_words
from robust_pose_ros.mapping.landmarks.structure import reconstruct
from robust_pose_ros.mapping.landmarks.tracks import join_tracks
from robust_pose_ros.mapping.views import SurveyView
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.robust.scale import median

_TOLERANCE_PX = (3.0, 30.0)  # The limits of the band about an epipolar line.
# Poses that came of these very pictures fit them, however a lens that is a pixel off has bent both.
_BEND_RAD = 0.0025
_NONE_PLACED = (
    "thin survey: no landmarks could be placed. The pictures need texture, and either depth, "
    "a second camera, or sideways motion between overlapping views"
)


@dataclass(frozen=True, eq=False)
class BuiltLandmarks:
    map: LandmarkMap | None  # None where the survey gives too few landmarks; a warning says so.
    summary: dict[str, Any]
    warnings: list[str]
    drift: str = ""  # How it shows, if the poses drift.


def build_landmarks(
    views: Iterable[SurveyView], progress: Progress = silent, ready: Sequence[Keyframe] = ()
) -> BuiltLandmarks:
    """The landmark map of the views, and of the keyframes that placing has made `ready`."""
    views = iter(views)
    first = list(islice(views, 1))
    if not (poses := [view.T_map_body for view in first] or [each.T_map_camera for each in ready]):
        return BuiltLandmarks(None, {}, [_NONE_PLACED])
    origin = poses[0][:3, 3].round()
    keyframes = [each.moved(se3.rigid(None, -origin)) for each in ready]
    chosen = ((view, frame, origin) for view, frame in distinct_views(chain(first, views)))
    for keyframe in in_threads(keyframe_of, chosen):
        keyframes.append(keyframe)
        if most := within_budget(keyframes):
            keyframes = [each.strongest(most) for each in keyframes]
        progress("finding features", len(keyframes), None)
    return build_from_keyframes(keyframes, origin, progress, _BEND_RAD * bool(ready))


def build_from_keyframes(
    keyframes: Sequence[Keyframe],
    origin: Floats,
    progress: Progress = silent,
    bend_rad: float = 0.0,
) -> BuiltLandmarks:
    check = check_poses(keyframes)
    pixel_rad = 1 / median(np.array([each.camera.focal_px for each in keyframes]))
    tolerance_rad = float(np.clip(6 * check.residual_rad / pixel_rad, *_TOLERANCE_PX)) * pixel_rad
    seen = matched_tracks(keyframes, check.depth_m, tolerance_rad, progress)

    progress("adjusting", 0, 1)
    surveyed = np.array([each.T_map_camera for each in keyframes])
    built = reconstruct(seen, surveyed, np.array([check.depth_m, 1.0]) * tolerance_rad / 2)
    if built is None or np.bincount(built.seen.views).max() < FEWEST_OBSERVATIONS:
        return BuiltLandmarks(None, {}, [*check.warnings, _NONE_PLACED])
    least_sigmas = np.maximum(check.least_sigmas, np.array([check.depth_m, 1.0]) * bend_rad)
    landmark_map = assemble(keyframes, built, origin, least_sigmas)
    progress("adjusting", 1, 1)
    summary, warnings = coverage(keyframes, built, landmark_map, check)
    return BuiltLandmarks(
        landmark_map, summary, check.warnings + warnings, drift_in_words(keyframes, check)
    )


def matched_tracks(
    keyframes: Sequence[Keyframe], depth_m: float, tolerance_rad: float, progress: Progress
) -> Observations:
    seen = _features_as_landmarks(keyframes)
    starts, pairs = starts_of(seen.views, len(keyframes)), overlapping_pairs(keyframes, depth_m)
    edges = [np.empty((0, 2), dtype=np.int64)]
    distances: list[Floats] = [np.empty(0)]
    found = in_threads(match_pair, ((keyframes[a], keyframes[b], tolerance_rad) for a, b in pairs))
    for (a, b), matches in zip(pairs, found, strict=True):
        edges.append(np.column_stack([starts[a] + matches.first, starts[b] + matches.second]))
        distances.append(matches.distances)
        progress("matching views", len(edges) - 1, len(pairs))
    best_first = np.concatenate(edges)[np.argsort(np.concatenate(distances), kind="stable")]
    origins = np.array([each.position for each in keyframes])[seen.views]
    rays = np.concatenate([each.rays_map for each in keyframes])
    tracks = join_tracks(best_first, seen.views, origins, rays, tolerance_rad)
    placeable = (np.bincount(tracks)[tracks] > 1) | np.isfinite(seen.ranges_m)
    return replace(seen, landmarks=tracks).where(placeable)[0]


def _features_as_landmarks(keyframes: Sequence[Keyframe]) -> Observations:
    """An observation for each feature, which is as yet its own landmark."""
    views = np.repeat(np.arange(len(keyframes)), [len(each.features) for each in keyframes])
    sigmas_rad = [
        np.sqrt(np.maximum(each.features.sizes_px / 2, 1)) / each.camera.focal_px
        for each in keyframes
    ]
    return Observations(
        np.arange(len(views)),
        views,
        np.arange(len(views)),
        np.concatenate([each.features.rays for each in keyframes]),
        np.concatenate(sigmas_rad),
        np.concatenate([each.ranges_m for each in keyframes]),
    )
