"""From survey views to a landmark map, step by step."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robust_pose_ros.arrays import Floats, starts_of
from robust_pose_ros.maps.descriptor_index import DescriptorIndex
from robust_pose_ros.maps.landmarks import LandmarkMap, typed_arrays
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.robust.scale import median, norm_scale
from robust_pose_ros.survey.landmarks.adjustment import Adjustment, Structure, triangulate
from robust_pose_ros.survey.landmarks.keyframes import Keyframe, distinct_views, keyframe_of
from robust_pose_ros.survey.landmarks.looks import looks_of
from robust_pose_ros.survey.landmarks.matching import match_pair
from robust_pose_ros.survey.landmarks.observations import Observations
from robust_pose_ros.survey.landmarks.pairs import overlapping_pairs
from robust_pose_ros.survey.landmarks.pose_check import PoseCheck, check_poses
from robust_pose_ros.survey.landmarks.tracks import join_tracks
from robust_pose_ros.survey.views import SurveyView

Progress = Callable[[str, int, int | None], None]

_TOLERANCE_PX = (3.0, 30.0)
_WORST_ERROR_SIGMAS = 3.0
_WORST_DEPTH_SHARE = 0.1  # Of its distance: how far one pixel of error may move a landmark.
_FEWEST_LANDMARKS = 30


@dataclass(frozen=True, eq=False)
class BuiltLandmarks:
    map: LandmarkMap | None  # None where the survey gives too few landmarks.
    summary: dict[str, Any]
    warnings: list[str]


def build_landmarks(
    views: Iterable[SurveyView], progress: Progress | None = None
) -> BuiltLandmarks:
    progress = progress or (lambda stage, done, total: None)
    keyframes, origin = [], np.zeros(3)
    for view, frame in distinct_views(views):
        if not keyframes:
            origin = view.T_map_body[:3, 3].round()
        keyframes.append(keyframe_of(view, frame, origin))
        progress("features", len(keyframes), None)
    return build_from_keyframes(keyframes, origin, progress)


def build_from_keyframes(
    keyframes: Sequence[Keyframe], origin: Floats, progress: Progress
) -> BuiltLandmarks:
    check = check_poses(keyframes)
    pixel_rad = 1 / median(np.array([each.camera.focal_px for each in keyframes]))
    tolerance_rad = float(np.clip(6 * check.misfit_rad / pixel_rad, *_TOLERANCE_PX)) * pixel_rad
    surveyed = np.array([each.T_map_camera for each in keyframes])
    seen = _tracks(keyframes, check, tolerance_rad, progress)
    model = Structure(surveyed, triangulate(seen, surveyed))

    pose_sigmas = (
        np.array([check.depth_m, 1.0]) * tolerance_rad / 4 * float(os.environ.get("PS", 1))
    )
    for done, worst_sigmas in enumerate((np.inf, 2 * _WORST_ERROR_SIGMAS, _WORST_ERROR_SIGMAS)):
        seen, model = _without_weak(seen, model, worst_sigmas)
        problem = Adjustment(seen, surveyed, pose_sigmas)
        fit = irls(problem, model, [LOSSES["cauchy"]], max_steps=4)
        model = fit.model
        progress("adjusting", done + 1, 3)
    seen, model = _without_weak(seen, model, _WORST_ERROR_SIGMAS)
    strays = problem.strays(model)
    survey_sigmas = np.array(
        [norm_scale(np.linalg.norm(part, axis=1), 3) for part in (strays[:, :3], strays[:, 3:])]
    )
    arrays = _arrays(keyframes, seen, model) | {"origin": origin, "survey_sigmas": survey_sigmas}
    landmark_map = LandmarkMap.from_arrays(typed_arrays(arrays))
    global STRAYS; STRAYS = strays
    return BuiltLandmarks(landmark_map, landmark_map.summary(), [])


def _tracks(
    keyframes: Sequence[Keyframe], check: PoseCheck, tolerance_rad: float, progress: Progress
) -> Observations:
    seen = Observations.of(keyframes)
    starts = starts_of(seen.views, len(keyframes))
    pairs, edges, distances = overlapping_pairs(keyframes, check.depth_m), [], []
    for a, b in pairs:
        matches = match_pair(keyframes[a], keyframes[b], tolerance_rad)
        edges.append(np.column_stack([starts[a] + matches.first, starts[b] + matches.second]))
        distances.append(matches.distances)
        progress("matching", len(edges), len(pairs))
    best_first = np.concatenate(edges)[np.argsort(np.concatenate(distances), kind="stable")]
    origins = np.array([each.position for each in keyframes])[seen.views]
    rays = np.concatenate([each.rays_map for each in keyframes])
    tracks = join_tracks(best_first, seen.views, origins, rays, tolerance_rad)
    placeable = (np.bincount(tracks)[tracks] > 1) | np.isfinite(seen.ranges_m)
    return replace(seen, landmarks=tracks).where(placeable)[0]


def _uncertainty(seen: Observations, model: Structure) -> tuple[Floats, float, Floats]:
    problem = Adjustment(seen, model.T_map_cameras, np.ones(2))
    errors = problem.residuals(model)
    return errors, problem.scale(errors), problem.point_covariances(np.isfinite(errors) * 1.0)


def _distances_m(seen: Observations, model: Structure) -> Floats:
    offsets = model.points[seen.landmarks] - model.T_map_cameras[seen.views, :3, 3]
    return np.linalg.norm(offsets, axis=1)


def _without_weak(
    seen: Observations, model: Structure, worst_sigmas: float
) -> tuple[Observations, Structure]:
    """Drops sightings that do not fit, then landmarks whose depth the rest leave loose."""
    errors, scale, _ = _uncertainty(seen, model)
    seen, kept = seen.where(errors < worst_sigmas * scale)
    model = replace(model, points=model.points[kept])
    spreads_m = np.sqrt(np.trace(_uncertainty(seen, model)[2], axis1=1, axis2=2))
    mean_distances_m = seen.summed(_distances_m(seen, model)) / np.bincount(seen.landmarks)
    seen, kept = seen.where((spreads_m < _WORST_DEPTH_SHARE * mean_distances_m)[seen.landmarks])
    return seen, replace(model, points=model.points[kept])


def _arrays(keyframes: Sequence[Keyframe], seen: Observations, model: Structure) -> dict[str, Any]:
    _, scale, covariances = _uncertainty(seen, model)
    sightings = np.bincount(seen.landmarks)
    descriptors = np.concatenate([each.features.descriptors for each in keyframes])[seen.features]
    means = (seen.summed(descriptors) / sightings[:, None]).round().astype(np.uint8)
    index = DescriptorIndex.build(means, np.arange(len(means)))
    view_starts = starts_of(seen.views, len(keyframes))
    depths_m = [
        median(each) or 1e-6 for each in np.split(_distances_m(seen, model), view_starts[1:-1])
    ]
    fineness = seen.summed(seen.sigmas_rad**-2.0)
    return {
        "positions": model.points,
        "covariances": covariances * scale**2,
        "qualities": np.sqrt(fineness),
        **looks_of(keyframes, seen, model),
        "view_positions": model.T_map_cameras[:, :3, 3],
        "view_axes": model.T_map_cameras[:, :3, 2],
        "view_depths_m": depths_m,
        "view_starts": view_starts,
        "view_landmarks": seen.landmarks,
        **vars(index),
    }
