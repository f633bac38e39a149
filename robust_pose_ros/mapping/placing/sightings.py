"""The camera's term of the adjustment: every sighting of every landmark."""

from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.core.records import Tracks
from robust_pose_ros.geometry import rotations
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.mapping.landmarks.adjustment import Adjustment, Structure, triangulate
from robust_pose_ros.mapping.landmarks.build import matched_tracks
from robust_pose_ros.mapping.landmarks.observations import Observations
from robust_pose_ros.mapping.landmarks.structure import without_weak
from robust_pose_ros.mapping.placing.adjustment import Equations, columns_of, scattered
from robust_pose_ros.mapping.placing.corners import corner_sightings
from robust_pose_ros.mapping.placing.eye import Eye
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.robust.scale import median

_BAND_PX = 10.0  # About how far the links alone leave two visits apart.
# Sightings share the errors of the lens and the shutter, so their scatter flatters them this much.
_SHARED_ERRORS = 3.0
_LONGEST_TRACK = 12  # In shots. A corner slowly slides, and a long track fills the equations.
_SHOTS_BY_STEPS, _CELLS = 20_000, 256  # A thousand shots have cells of twenty steps.


class SightingTerm:
    def __init__(self, eye: Eye, piece: Mask, range_m: float, progress: Progress) -> None:
        self.nodes = eye.nodes[piece[eye.nodes]]
        shots = [eye.shots[node] for node in self.nodes]
        self._mounts = np.array([shot.T_body_camera for shot in shots])
        views = [eye.view(node) for node in self.nodes]
        matched = matched_tracks(views, range_m, _BAND_PX / eye.camera.focal_px, progress)
        parts = [_local(matched, np.array([view.position for view in views]))]
        parts.append(_followed([shot.tracks for shot in shots], eye.camera))
        markers = [shot.markers for shot in shots if shot.markers]
        if markers and eye.graph.scaled[piece].all():
            parts.append(_followed(markers, eye.camera))
        self.seen, self.sigma_px = _repeated(_joined(parts)), 0.0
        cameras = self._cameras(eye.graph.poses)
        self.points = triangulate(self.seen, cameras) if self else np.empty((0, 3))

    def __len__(self) -> int:
        return len(self.seen.views)

    def prune(self, poses: Floats, worst_error: float) -> None:
        """Drops the sightings that do not fit, and the landmarks that the rest leave loose."""
        model = Structure(self._cameras(poses), self.points)
        if self and (sound := without_weak(self.seen, model, worst_error)):
            self.seen, self.points, self.sigma_px = sound.seen, sound.model.points, sound.sigma_px
        else:
            self.seen = self.seen.where(np.zeros(len(self), bool))[0]

    def equations(self, poses: Floats) -> Equations:
        cameras = self._cameras(poses)
        problem = Adjustment(self.seen, cameras, np.ones(2))
        errors = problem.residuals(Structure(cameras, self.points))
        weights = np.nan_to_num(LOSSES["cauchy"].weight(errors / problem.scale(errors)))
        information, gradient, self._point_steps = problem.reduced(weights)

        by_body = np.tile(np.eye(6), (len(cameras), 1, 1))
        by_body[:, :3, 3:] = -rotations.skews(cameras[:, :3, 3] - poses[self.nodes, :3, 3])
        self._by_nodes = rows = scattered(by_body, columns_of(self.nodes, 6), 6 * len(poses))
        weighted = rows.T / _SHARED_ERRORS**2
        return (weighted @ information.tocsr() @ rows).tocsr(), weighted @ gradient

    def advance(self, step: Floats) -> None:
        camera_steps = self._by_nodes @ step[: self._by_nodes.shape[1]]
        self.points = self.points + self._point_steps(camera_steps)

    def _cameras(self, poses: Floats) -> Floats:
        return poses[self.nodes] @ self._mounts


def _local(seen: Observations, positions: Floats) -> Observations:
    """A landmark counts afresh in each cell of space that it is seen from.

    That keeps a long survey's equations sparse. A short one is all in one cell.
    """
    steps = max(_LONGEST_TRACK, _SHOTS_BY_STEPS / len(positions))
    cell_m = steps * median(np.linalg.norm(np.diff(positions, axis=0), axis=1))
    if not cell_m or np.ptp(positions, axis=0).max() < cell_m:
        return seen
    shifts = np.random.default_rng(0).random((seen.landmark_count, 3))  # So no cut is a seam.
    cells = np.floor(positions[seen.views] / cell_m + shifts[seen.landmarks]).astype(int)
    cells = np.ravel_multi_index(tuple(cells.T), (_CELLS,) * 3, mode="wrap")
    labels = np.unique(seen.landmarks * _CELLS**3 + cells, return_inverse=True)[1]
    return replace(seen, landmarks=labels)


def _followed(tracks: list[Tracks], camera: Camera) -> Observations:
    """Each track is cut into stretches, and not all at the same shot."""
    seen = corner_sightings(tracks, camera)
    stretches = (seen.views + seen.landmarks % _LONGEST_TRACK) // _LONGEST_TRACK
    return replace(seen, landmarks=seen.landmarks * (len(tracks) + 1) + stretches)


def _joined(parts: list[Observations]) -> Observations:
    """One table, in the order of the views."""
    firsts = np.cumsum([0] + [part.landmark_count for part in parts])
    apart = [replace(p, landmarks=p.landmarks + n) for p, n in zip(parts, firsts, strict=False)]
    columns = [
        np.concatenate(each) for each in zip(*(vars(p).values() for p in apart), strict=True)
    ]
    order = np.argsort(np.concatenate([part.views for part in parts]), kind="stable")
    return Observations(*(column[order] for column in columns))


def _repeated(seen: Observations) -> Observations:
    """A landmark that was seen once says nothing of the poses."""
    _, landmarks, counts = np.unique(seen.landmarks, return_inverse=True, return_counts=True)
    return seen.where(counts[landmarks] > 1)[0]
