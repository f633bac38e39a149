"""The poses of the pictures and scans between the keyframes."""

import numpy as np

from robust_pose_ros.core.arrays import Mask
from robust_pose_ros.core.records import Tracks
from robust_pose_ros.io.recordings.trajectories.trajectory import (
    SHORT_GAP_NS,
    Trajectory,
    TrajectoryBuilder,
)
from robust_pose_ros.mapping.placing.camera_nodes import CameraNodes
from robust_pose_ros.mapping.placing.chain import Chain
from robust_pose_ros.mapping.placing.corners import resected
from robust_pose_ros.mapping.placing.reading import Readings

_ROUGHEST = 0.01  # A picture's σ, as a share of its range, beyond which odometry places it better.


def every_pose(chain: Chain, piece: Mask, readings: Readings, source: str) -> Trajectory:
    """The pose of every sample: from a node, else its corners, odometry or interpolation."""
    graph, nodes = chain.graph, chain.graph.nodes_of(piece)
    path = Trajectory(source, graph.stamps_ns[nodes], graph.poses[nodes])
    if chain.camera:
        path = _with(path, _pictures(chain.camera, piece, readings.camera.tracks))
    wanted_ns = readings.stamps_ns
    for other in [*(run.bent_to(graph, piece) for run in chain.runs), None]:
        filler = path if other is None else other
        missing_ns = np.setdiff1d(wanted_ns, path.stamps_ns)
        missing_ns = missing_ns[filler.covers(missing_ns, SHORT_GAP_NS)]
        if len(missing_ns):
            path = _with(path, Trajectory(source, missing_ns, filler.at(missing_ns)))
    return path


def _pictures(camera: CameraNodes, piece: Mask, every: list[Tracks]) -> Trajectory:
    keys_ns, found = camera.graph.stamps_ns[camera.nodes], TrajectoryBuilder()
    known_at, known = None, None
    for tracks in every:
        at = max(int(keys_ns.searchsorted(tracks.stamp_ns, "right")) - 1, 0)
        if not piece[node := camera.nodes[at]] or keys_ns[at] == tracks.stamp_ns:
            continue
        if known is None or known_at != at:
            known_at, known = at, camera.corners_around(node)
        if placed := resected(*known, tracks, camera.intrinsics):
            T_map_body, covariance, range_m = placed
            if covariance[:3, :3].trace() < (_ROUGHEST * range_m) ** 2:
                found.add(tracks.stamp_ns, T_map_body)
    return found.built("")


def _with(path: Trajectory, more: Trajectory) -> Trajectory:
    stamps_ns = np.concatenate([path.stamps_ns, more.stamps_ns])
    return Trajectory(path.source, stamps_ns, np.concatenate([path.poses, more.poses])).in_order()
