"""From survey views to a landmark map, step by step."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from robust_pose_ros.arrays import Floats, starts_of
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.progress import Progress, silent
from robust_pose_ros.robust.scale import median
from robust_pose_ros.survey.landmarks.assembly import FEWEST_SIGHTINGS, assemble
from robust_pose_ros.survey.landmarks.coverage import coverage
from robust_pose_ros.survey.landmarks.keyframes import Keyframe, distinct_views, keyframe_of
from robust_pose_ros.survey.landmarks.matching import match_pair
from robust_pose_ros.survey.landmarks.observations import Observations
from robust_pose_ros.survey.landmarks.pairs import overlapping_pairs
from robust_pose_ros.survey.landmarks.pose_check import check_poses
from robust_pose_ros.survey.landmarks.structure import reconstruct
from robust_pose_ros.survey.landmarks.tracks import join_tracks
from robust_pose_ros.survey.views import SurveyView

Result = TypeVar("Result")

_TOLERANCE_PX = (3.0, 30.0)
_THREADS = min(os.cpu_count() or 1, 8)
_NONE_PLACED = (
    "thin survey: no landmarks could be placed. The pictures need texture, and either depth, "
    "a second camera, or sideways motion between overlapping views"
)


@dataclass(frozen=True, eq=False)
class BuiltLandmarks:
    map: LandmarkMap | None  # None where the survey gives too few landmarks; a warning says so.
    summary: dict[str, Any]
    warnings: list[str]


def build_landmarks(views: Iterable[SurveyView], progress: Progress = silent) -> BuiltLandmarks:
    views = iter(views)
    if (first := next(views, None)) is None:
        return BuiltLandmarks(None, {}, [_NONE_PLACED])
    origin, keyframes = first.T_map_body[:3, 3].round(), []
    chosen = ((view, frame, origin) for view, frame in distinct_views(chain([first], views)))
    for keyframe in _in_threads(keyframe_of, chosen):
        keyframes.append(keyframe)
        progress("finding features", len(keyframes), None)
    return build_from_keyframes(keyframes, origin, progress)


def build_from_keyframes(
    keyframes: Sequence[Keyframe], origin: Floats, progress: Progress = silent
) -> BuiltLandmarks:
    check = check_poses(keyframes)
    pixel_rad = 1 / median(np.array([each.camera.focal_px for each in keyframes]))
    tolerance_rad = float(np.clip(6 * check.misfit_rad / pixel_rad, *_TOLERANCE_PX)) * pixel_rad
    seen = _tracks(keyframes, check.depth_m, tolerance_rad, progress)

    progress("adjusting", 0, 1)
    surveyed = np.array([each.T_map_camera for each in keyframes])
    built = reconstruct(seen, surveyed, np.array([check.depth_m, 1.0]) * tolerance_rad / 2)
    if built is None or np.bincount(built.seen.views).max() < FEWEST_SIGHTINGS:
        return BuiltLandmarks(None, {}, [*check.warnings, _NONE_PLACED])
    landmark_map = assemble(keyframes, built, origin, check.least_sigmas)
    progress("adjusting", 1, 1)
    summary, warnings = coverage(keyframes, built, landmark_map, check)
    return BuiltLandmarks(landmark_map, summary, check.warnings + warnings)


def _tracks(
    keyframes: Sequence[Keyframe], depth_m: float, tolerance_rad: float, progress: Progress
) -> Observations:
    seen = Observations.of(keyframes)
    starts, pairs = starts_of(seen.views, len(keyframes)), overlapping_pairs(keyframes, depth_m)
    edges = [np.empty((0, 2), dtype=np.int64)]
    distances: list[Floats] = [np.empty(0)]
    found = _in_threads(match_pair, ((keyframes[a], keyframes[b], tolerance_rad) for a, b in pairs))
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


def _in_threads(work: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
    """In order. Unlike `Executor.map`, it reads only a few jobs ahead."""
    with ThreadPoolExecutor(_THREADS) as pool:
        running: deque[Future[Result]] = deque()
        for job in jobs:
            running.append(pool.submit(work, *job))
            if len(running) > _THREADS:
                yield running.popleft().result()
        yield from (each.result() for each in running)
