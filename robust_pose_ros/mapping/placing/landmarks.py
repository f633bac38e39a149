"""Gathers a piece's landmarks for the adjustment: matched features, tracked corners and markers."""

from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.core.records import Tracks
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.mapping.adjustment.observations import Observations
from robust_pose_ros.mapping.adjustment.reprojection import ReprojectionTerm
from robust_pose_ros.mapping.landmarks.build import matched_tracks
from robust_pose_ros.mapping.placing.camera_nodes import CameraNodes
from robust_pose_ros.mapping.placing.corners import corner_observations
from robust_pose_ros.robust.scale import median

_BAND_PX = 10.0  # About how far the links alone leave two visits apart.
# Observations share the errors of the lens and shutter, so their scatter flatters them this much.
_SHARED_ERRORS = 3.0
_LONGEST_TRACK = 12  # In keyframes. A corner slides, and a long track fills the equations.
_KEYFRAMES_BY_STEPS, _CELLS = 20_000, 256  # A thousand keyframes have cells of twenty steps.


def reprojection_term(
    camera: CameraNodes, piece: Mask, range_m: float, progress: Progress
) -> tuple[ReprojectionTerm, Floats]:
    """The camera's term, whose views are the graph's nodes, and its triangulated points."""
    graph, nodes = camera.graph, camera.nodes[piece[camera.nodes]]
    keyframes = [camera.keyframes[node] for node in nodes]
    views = [camera.view(node) for node in nodes]
    matched = matched_tracks(views, range_m, _BAND_PX / camera.intrinsics.focal_px, progress)
    parts = [_local(matched, np.array([view.position for view in views]))]
    parts.append(_followed([keyframe.tracks for keyframe in keyframes], camera.intrinsics))
    markers = [keyframe.markers for keyframe in keyframes if keyframe.markers]
    if markers and graph.scaled[piece].all():
        parts.append(_followed(markers, camera.intrinsics))
    seen = _repeated(_joined(parts))

    mounts = np.tile(np.eye(4), (len(graph.poses), 1, 1))
    mounts[nodes] = [keyframe.T_body_camera for keyframe in keyframes]
    term = ReprojectionTerm(replace(seen, views=nodes[seen.views]), mounts, _SHARED_ERRORS**-2)
    return term, term.seen.triangulated(graph.poses @ mounts) if term else np.empty((0, 3))


def _local(seen: Observations, positions: Floats) -> Observations:
    """The observations, with each landmark split by the cell of space that it is seen from.

    That keeps a long survey's equations sparse. A short one is all in one cell.
    """
    steps = max(_LONGEST_TRACK, _KEYFRAMES_BY_STEPS / len(positions))
    cell_m = steps * median(np.linalg.norm(np.diff(positions, axis=0), axis=1))
    if not cell_m or np.ptp(positions, axis=0).max() < cell_m:
        return seen
    shifts = np.random.default_rng(0).random((seen.landmark_count, 3))  # So no cut is a seam.
    cells = np.floor(positions[seen.views] / cell_m + shifts[seen.landmarks]).astype(int)
    cells = np.ravel_multi_index(tuple(cells.T), (_CELLS,) * 3, mode="wrap")
    labels = np.unique(seen.landmarks * _CELLS**3 + cells, return_inverse=True)[1]
    return replace(seen, landmarks=labels)


def _followed(tracks: list[Tracks], camera: Camera) -> Observations:
    """The tracks' observations, with long tracks cut at staggered keyframes."""
    seen = corner_observations(tracks, camera)
    stretches = (seen.views + seen.landmarks % _LONGEST_TRACK) // _LONGEST_TRACK
    return replace(seen, landmarks=seen.landmarks * (len(tracks) + 1) + stretches)


def _joined(parts: list[Observations]) -> Observations:
    """The parts as one table, in the order of the views."""
    firsts = np.cumsum([0] + [part.landmark_count for part in parts])
    apart = [replace(p, landmarks=p.landmarks + n) for p, n in zip(parts, firsts, strict=False)]
    columns = [
        np.concatenate(each) for each in zip(*(vars(p).values() for p in apart), strict=True)
    ]
    order = np.argsort(np.concatenate([part.views for part in parts]), kind="stable")
    return Observations(*(column[order] for column in columns))


def _repeated(seen: Observations) -> Observations:
    """The observations of landmarks seen more than once. Others say nothing of the poses."""
    _, landmarks, counts = np.unique(seen.landmarks, return_inverse=True, return_counts=True)
    return seen.where(counts[landmarks] > 1)[0]
