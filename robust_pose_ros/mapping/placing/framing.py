"""Chooses the map's frame: which way is up, and where the origin is."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
from robust_pose_ros.localizers.cloud.search import likely_up
from robust_pose_ros.mapping.landmarks.looks import surface_normals
from robust_pose_ros.mapping.placing.anchoring import Anchor
from robust_pose_ros.mapping.placing.chain import Chain
from robust_pose_ros.mapping.placing.finishing import SurveyFit
from robust_pose_ros.mapping.placing.graph import PoseGraph
from robust_pose_ros.solvers.cloud.voxels import spread_evenly
from robust_pose_ros.solvers.rigid import least_squares_alignment

_BY_GRAVITY, _GIVEN = "against gravity, by the IMU", "the given poses'"
# Of the flat surfaces. Normals that point anywhere would give a fifth.
_LEAST_SQUARE_SHARE, _FEWEST_FLAT = 0.45, 200
_OPENING_SHARE = 0.1  # Of the survey, over which given poses have hardly drifted.
# What the survey's own poses may be out by: shares of the distance to the scene, and of the way.
_OWN_NOISE, _OWN_DRIFT = 0.02, 0.005


class MapFrame(NamedTuple):
    T_map_piece: Floats
    origin: str  # In words, as is the next.
    up: str


def of_anchor(graph: PoseGraph, anchor: Anchor) -> MapFrame:
    T_map_piece = se3.rigid(None, anchor.origin) @ se3.inverse(graph.poses[graph.anchor])
    return MapFrame(T_map_piece, anchor.whose, anchor.whose)


def of_start(chain: Chain, piece: Mask, T_first: Floats, fit: SurveyFit) -> MapFrame:
    R: Floats = np.eye(3)
    how = _BY_GRAVITY
    if not fit.is_level:
        up, how = _unaided_up(chain, piece, fit.landmarks)
        R = se3.rotation_between(up, se3.UP)
    R = se3.rotation_from_rpy(0.0, 0.0, -se3.yaw_of(R @ T_first[:3, :3])) @ R
    return MapFrame(
        se3.rigid(R, -R @ T_first[:3, 3]), "where the survey began, facing along x", how
    )


def _unaided_up(chain: Chain, piece: Mask, landmarks: Floats) -> tuple[Floats, str]:
    """The up direction in the piece's frame where there is no IMU, and how it was chosen."""
    graph, scanner = chain.graph, chain.scanner
    nodes = graph.nodes_of(piece)
    up = graph.poses[nodes, :3, 2].mean(axis=0)
    up = up / np.linalg.norm(up)
    normals = surface_normals(landmarks) if len(landmarks) > _FEWEST_FLAT else np.empty((0, 3))
    if scanner and piece[scanner.nodes].any():
        centring = se3.rigid(None, -graph.poses[nodes[0], :3, 3])
        surfels = scanner.surfels(scanner.nodes[piece[scanner.nodes]], centring)
        normals = surfels.normals[surfels.flat]
    R = se3.rotation_between(up, se3.UP)
    if (square := _square_up(normals[normals.any(axis=1)] @ R.T)) is not None:
        return square @ R, "square to the floors and walls, since there is no IMU"
    return up, "the mean of the body's z axis, since there is no IMU"


def _square_up(normals: Floats) -> Floats | None:
    if len(normals) < _FEWEST_FLAT:
        return None
    up = likely_up(normals)
    cosines = np.abs(normals @ up)
    return up if np.mean((cosines > 0.98) | (cosines < 0.15)) > _LEAST_SQUARE_SHARE else None


def of_given(ours: Trajectory, given: Trajectory, is_level: bool) -> MapFrame:
    """The frame of the given poses, fitted over the survey's opening."""
    ours = ours.subset(given.covers(ours.stamps_ns, given.usual_gap_ns))
    opening = ours.subset(np.arange(max(round(_OPENING_SHARE * len(ours)), 1)))
    theirs = given.at(opening.stamps_ns)
    moment = np.sum(theirs[:, :3, :3] @ opening.poses[:, :3, :3].swapaxes(1, 2), axis=0)
    R = se3.nearest_rotation(moment)
    if is_level:
        R = se3.rotation_from_rpy(0.0, 0.0, se3.yaw_of(R))
    T_map_piece = se3.rigid(R, np.mean(theirs[:, :3, 3] - opening.positions @ R.T, axis=0))
    return MapFrame(T_map_piece, _GIVEN, _BY_GRAVITY if is_level else _GIVEN)


def given_error_m(graph: PoseGraph, piece: Mask, given: Trajectory) -> tuple[float, bool]:
    """How far given poses are from the survey's at worst, and whether that is within its error."""
    nodes = graph.nodes_of(piece)
    nodes = nodes[given.covers(graph.stamps_ns[nodes], given.usual_gap_ns)]
    ours, theirs = graph.poses[nodes], given.at(graph.stamps_ns[nodes])
    # With a point ahead of each and one beside, attitudes count too, and a straight path aligns.
    marks = np.array([[0, 0, 0, 1], [graph.range_m, 0, 0, 1], [0, graph.range_m, 0, 1]]).T
    a, b = ((each @ marks)[:, :3].swapaxes(1, 2).reshape(-1, 3) for each in (ours, theirs))
    T = least_squares_alignment(a, b, np.tile([1.0, 0.01, 0.01], len(nodes)))
    errors = (theirs - (np.eye(4) if T is None else T) @ ours)[:, :3, 3]
    beyond = [
        np.linalg.norm(errors - errors[row], axis=1)
        > _OWN_NOISE * graph.range_m + _OWN_DRIFT * graph.path_lengths_m(nodes[row])[nodes]
        for row in spread_evenly(len(nodes), 20)
    ]
    return float(np.linalg.norm(errors, axis=1).max()), bool(np.mean(beyond) < 0.05)
