"""Finds a lone frame in the map, and makes sure that no other place fits it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.core.records import Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.localizers.camera.landmarks.anchoring import Anchored, anchor
from robust_pose_ros.localizers.camera.landmarks.verdict import only_place
from robust_pose_ros.localizers.camera.outcome import Miss
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.maps.descriptor_index import FARTHEST_MATCH
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.robust.losses import convex_then
from robust_pose_ros.robust.sampling import trials_needed
from robust_pose_ros.solvers.pnp import estimate_pose
from robust_pose_ros.vision.features import Features, detect_features
from robust_pose_ros.vision.frame import Frame

_NEIGHBOURS = 8
_RATIO = 0.8  # Against the last neighbour, so that a look-alike or two do not veto a match.
_LOOK_ALIKE = 120.0
_MOST_RIVALS = 3
_CLEAREST = 600  # Matches. Several times as many of them are right as of the rest.
_TRIALS, _FEWEST_TRIALS = 15_000, 500  # The first finds a pose that 7 % of them agree on.
_WEAKEST_RIVAL = 0.3  # Of the best place's matches. One with fewer is not sought for long.
_PATCH_FACTOR = 3  # A search has no earlier frame to vouch for it, so it checks more patches.


def search(
    landmark_map: LandmarkMap,
    frame: Frame,
    parameters: CameraParameters,
    timer: StageTimer,
    expected: Callable[[Anchored], bool] = lambda place: False,
) -> Anchored | Miss:
    with timer("features"):
        features = detect_features(frame, parameters.search_features)
    if len(features) < parameters.min_inliers:
        detail = f"only {len(features)} features: the picture is dark, blurred or blank"
        return Miss(Reason.TOO_LITTLE_DATA, detail)
    with timer("search"):
        landmarks, distances = landmark_map.index.nearest(features.descriptors, _NEIGHBOURS)
        points = landmark_map.landmarks.positions.take(landmarks, axis=0)
        poses = _candidate_poses(points, distances, features, frame, parameters)
    with timer("anchor"):
        cells, losses = _PATCH_FACTOR * parameters.patches, convex_then(parameters.loss)
        places = [anchor(landmark_map, frame, T, cells, losses) for T in poses]
        found, survey_sigma_px = [each for each in places if each], landmark_map.reprojection_px[0]
        outcome = only_place(found, frame, parameters.min_inliers, survey_sigma_px, expected)
    if isinstance(outcome, Miss) and np.median(distances[:, _NEIGHBOURS // 2]) < _LOOK_ALIKE:
        return Miss(Reason.AMBIGUOUS, "the picture's texture is repeated all over the map")
    return outcome


def _candidate_poses(
    points: Floats,
    distances: Floats,
    features: Features,
    frame: Frame,
    parameters: CameraParameters,
) -> list[Floats]:
    """The best `T_camera_map`, then the best for the matches that it leaves, and so on.

    `points` and `distances` are those of each feature's neighbours in the map.
    """
    pixels = np.broadcast_to(features.pixels[:, None], (*distances.shape, 2))
    camera, threshold_px = frame.camera, parameters.threshold_px

    def explained(T_camera_map: Floats) -> Mask:
        landed = camera.project(se3.transform_points(T_camera_map, points.reshape(-1, 3)))
        return np.linalg.norm(landed.reshape(pixels.shape) - pixels, axis=2) < 3 * threshold_px

    distinct = distances < _RATIO * distances[:, -1:]
    best = np.argsort(distances[:, 0] / (distances[:, -1] + 1), kind="stable")[:_CLEAREST]
    best = best[distinct[best, 0]]
    solve = partial(estimate_pose, camera=camera, threshold=threshold_px, max_trials=_TRIALS)
    pose = solve(points[best, 0], pixels[best, 0], consensus=parameters.consensus)
    poses: list[Floats] = []
    while pose is not None:
        poses.append(pose.T_camera_world)
        if len(poses) > _MOST_RIVALS:
            break
        used = explained(pose.T_camera_world)
        if len(poses) == 1:  # Where else could the features that it rests on be?
            left = distinct | (used.any(axis=1, keepdims=True) & (distances < FARTHEST_MATCH))
            fewest = _WEAKEST_RIVAL * used.any(axis=1).sum()
        left &= ~used
        trials = min(trials_needed(fewest / max(left.sum(), 1), 3, 0.99), _TRIALS)
        pose = solve(points[left], pixels[left], max_trials=max(int(trials), _FEWEST_TRIALS))
    return poses
