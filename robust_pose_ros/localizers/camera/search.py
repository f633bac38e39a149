"""Finds a lone frame in the map, and makes sure that no other place fits it."""

import numpy as np

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.localizers.camera.anchoring import Anchored, anchor
from robust_pose_ros.localizers.camera.features import Features, detect_features
from robust_pose_ros.localizers.camera.frame import Frame
from robust_pose_ros.localizers.camera.outcome import Miss
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.records import Reason
from robust_pose_ros.robust.losses import convex_then
from robust_pose_ros.solvers.pnp import estimate_pose

_NEIGHBOURS = 8
_RATIO = 0.8  # Against the last neighbour, so that a look-alike or two do not veto a match.
_TIE = 1.3
_MOST_POSES = 4
_PATCH_FACTOR = 3
DEBUG = []


def search(
    landmark_map: LandmarkMap, frame: Frame, parameters: CameraParameters, timer: StageTimer
) -> Anchored | Miss:
    with timer("features"):
        features = detect_features(frame, parameters.search_features)
    if len(features) < parameters.min_inliers:
        detail = f"{len(features)} features: the picture is dark, blurred or blank"
        return Miss(Reason.TOO_LITTLE_DATA, detail)
    with timer("search"):
        points, matched = _matches(landmark_map, features)
        poses = _poses(points, features.pixels[matched], frame, parameters)
    with timer("anchor"):
        cells, losses = _PATCH_FACTOR * parameters.patches, convex_then(parameters.loss)
        places = [anchor(landmark_map, frame, T, cells, losses) for T in poses]
    DEBUG[:] = [len(points), places]
    places = [each for each in places if each is not None and each.count >= parameters.min_inliers]
    if not places:
        return Miss(Reason.NOT_IN_MAP, f"no place in the map fits the {len(points)} matches")
    return max(places, key=lambda each: each.count)


def _matches(landmark_map: LandmarkMap, features: Features) -> tuple[Floats, Ints]:
    """Landmarks' positions and their features. A feature keeps every landmark that it could be,
    so that each copy of a repeated texture gets its say."""
    landmarks, distances = landmark_map.index.nearest(features.descriptors, _NEIGHBOURS)
    likely = (distances < _RATIO * distances[:, -1:]) & (distances <= _TIE * distances[:, :1])
    matched, ranks = np.nonzero(likely)
    return landmark_map.landmarks.positions[landmarks[matched, ranks]], matched


def _poses(
    points: Floats, pixels: Floats, frame: Frame, parameters: CameraParameters
) -> list[Floats]:
    """The best `T_camera_map`, then the best for the matches that it leaves, and so on."""
    poses: list[Floats] = []
    while len(poses) < _MOST_POSES:
        pose = estimate_pose(
            points, pixels, frame.camera, parameters.threshold_px,
            consensus="ransac" if poses else parameters.consensus,
            max_trials=20_000 if poses else 100_000,
        )  # fmt: skip
        if pose is None:
            break
        poses.append(pose.T_camera_world)
        landed = frame.camera.project(se3.transform_points(pose.T_camera_world, points))
        left = ~(np.linalg.norm(landed - pixels, axis=1) < 3 * parameters.threshold_px)
        points, pixels = points[left], pixels[left]
    return poses
