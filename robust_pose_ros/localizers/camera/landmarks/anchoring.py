"""From a pose that is right to a few pixels, to one measured against the map's own patches.

Earlier frames play no part, so nothing drifts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.small_matrices import dot, minus, rotated, scaled, transformed
from robust_pose_ros.localizers.camera.landmarks.selection import choose_looks
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.robust.losses import Loss
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.pnp.refine import RefinedPose, refine_pose
from robust_pose_ros.solvers.pnp.reprojection import (
    FIRST_GRADIENT,
    POINT,
    SECOND_GRADIENT,
    column,
    match_table,
    pixel_errors,
    set_column,
)
from robust_pose_ros.vision.frame import Frame
from robust_pose_ros.vision.patches import CORRELATION, COVARIANCE, PIXEL, align_patches

_LEAST_CORRELATION = 0.7
_CONFIRMED_PX = 3.0
_SOUND_SHARE, _FEWEST_TO_LEAD = 0.3, 6  # Twice what any pose through three has.
_MOST_REPEATS, _MORE = 2, 3  # Together, a tenth of what a search costs.


@dataclass(frozen=True, eq=False)
class Anchored:
    """A pose, and all the landmarks that were looked for from it."""

    pose: RefinedPose
    table: Floats  # Of the matches that `pose.weights` weigh.
    points: Floats
    pixels: Floats  # Where each was found, or else expected.
    confirmed: Mask
    sigma_px: float

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.confirmed))

    @property
    def share(self) -> float:
        return self.count / len(self.confirmed)

    def track_start(self) -> tuple[Floats, Floats, Floats]:
        """`T_map_camera`, and the confirmed landmarks' positions and pixels."""
        T_map_camera = se3.inverse(self.pose.T_camera_world)
        return T_map_camera, self.points[self.confirmed], self.pixels[self.confirmed]


def anchor(
    landmark_map: LandmarkMap,
    frame: Frame,
    T_camera_map: Floats,
    cells: int,
    losses: Sequence[Loss],
) -> Anchored | None:
    """The pose that the landmarks' patches give from that start, or None if too few are found."""
    landmarks, lens = landmark_map.landmarks, frame.camera.lens
    chosen, looks, pixels, warps = choose_looks(landmark_map, frame, T_camera_map, cells)
    found = align_patches(frame.pyramid, landmarks.look_patches[looks], pixels, warps)
    alike = found[:, CORRELATION] > _LEAST_CORRELATION
    pixels[alike] = found[alike, PIXEL : PIXEL + 2]
    points, rays = landmarks.positions[chosen], frame.camera.bearings(pixels)
    matched = np.flatnonzero(alike & np.isfinite(rays[:, 0]))

    table = match_table(lens, points, rays, matched)
    _whiten(table, T_camera_map, found[matched], landmarks.covariances[chosen[matched]])
    pose = refine_pose(table, T_camera_map, losses)
    if pose is None:
        return None
    errors_px = pixel_errors(lens, pose.T_camera_world, points, pixels)
    confirmed = alike & (errors_px < _CONFIRMED_PX)
    return Anchored(pose, table, points, pixels, confirmed, norm_scale(errors_px[alike], 2))


def settle(
    landmark_map: LandmarkMap,
    frame: Frame,
    T_camera_map: Floats,
    cells: int,
    losses: Sequence[Loss],
) -> Anchored | None:
    """As `anchor`, and again if few patches are found: the start may be far off, or blurred."""
    found = anchor(landmark_map, frame, T_camera_map, cells, losses)
    for _ in range(_MOST_REPEATS):
        if not (found and found.count >= _FEWEST_TO_LEAD and found.share < _SOUND_SHARE):
            break
        again = anchor(landmark_map, frame, found.pose.T_camera_world, _MORE * cells, losses)
        if not (again and again.count > found.count):
            break
        found = again
    return found


@kernel
def _whiten(table: Floats, T_camera_map: Floats, found: Floats, covariances: Floats) -> None:
    """Puts each match's error in units of its σ, which its patch and its landmark both add to."""
    R_map_camera = T_camera_map.T
    for i in range(len(found)):
        first, second = column(table, FIRST_GRADIENT, i), column(table, SECOND_GRADIENT, i)
        X = transformed(T_camera_map, column(table, POINT, i))
        inverse_depth = 1.0 / math.sqrt(dot(X, X))
        a = scaled(rotated(R_map_camera, first), inverse_depth)
        b = scaled(rotated(R_map_camera, second), inverse_depth)
        uu = found[i, COVARIANCE] + dot(a, rotated(covariances[i], a))
        uv = found[i, COVARIANCE + 1] + dot(a, rotated(covariances[i], b))
        vv = found[i, COVARIANCE + 2] + dot(b, rotated(covariances[i], b))
        second = minus(second, scaled(first, uv / uu))
        set_column(table, FIRST_GRADIENT, i, scaled(first, 1.0 / math.sqrt(uu)))
        set_column(table, SECOND_GRADIENT, i, scaled(second, 1.0 / math.sqrt(vv - uv * uv / uu)))
