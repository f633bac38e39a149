"""The pose that most markers agree on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.maps.layout import Marker
from robust_pose_ros.robust.losses import LOSSES, convex_then
from robust_pose_ros.robust.scale import median
from robust_pose_ros.solvers.pnp.consensus import consensus_pose
from robust_pose_ros.solvers.pnp.planar import homography_pose, plausible_sides
from robust_pose_ros.solvers.pnp.refine import RefinedPose, refine_pose
from robust_pose_ros.solvers.pnp.reprojection import match_table, pixel_errors

_LEAST_SIGMA_PX = 0.25  # A few corners fit closely whatever their error.
_STRAY_FACTOR = 5.0  # Over the median marker's error.
_TRIALS = 2000
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class MatFit:
    """The pose that fits the markers, relative to `origin` so that UTM loses no digits."""

    origin: Floats
    sides: list[RefinedPose]  # Two where the mirror pose fits as well.
    table: Floats
    agreeing: Mask

    def T_map_camera(self, side: RefinedPose) -> Floats:
        return se3.rigid(None, self.origin) @ se3.inverse(side.T_camera_world)


def fit_mat(
    markers: Sequence[Marker], corners: Floats, voting: Mask, camera: Camera,
    parameters: CameraParameters,
) -> MatFit | None:  # fmt: skip
    """The pose that fits the markers; None unless over half of the `voting` ones agree."""
    origin, threshold_px = markers[0].T_map_marker[:3, 3], parameters.threshold_px
    points = np.array([each.corners for each in markers]) - origin
    rays = camera.bearings(corners.reshape(-1, 2)).reshape(points.shape)
    T = _first_pose(points[voting], rays[voting], camera, parameters)
    if T is None:
        return None

    lone = np.count_nonzero(voting) == 1
    agreeing = voting if lone else _worst_errors_px(camera, T, points, corners) < 2 * threshold_px
    for _ in range(_ROUNDS):
        used = agreeing & voting
        chosen, count = np.flatnonzero(used.repeat(4)), np.count_nonzero(used)
        table = match_table(camera.lens, points.reshape(-1, 3), rays.reshape(-1, 3), chosen)
        # One or two markers have too few corners to tell a wrong one.
        pose = refine_pose(table, T, convex_then(parameters.loss) if count > 2 else [LOSSES["l2"]])
        if pose is None:
            return None
        T = pose.T_camera_world
        errors_px = _worst_errors_px(camera, T, points, corners)
        usual_px = _STRAY_FACTOR * median(errors_px[used])
        agreeing = errors_px < np.clip(usual_px, threshold_px / 4, threshold_px)
        if (used == agreeing & voting).all():
            break
    assert pose is not None
    quarrel = count == 2 and pose.sigma > threshold_px / 4  # Two can hide it in a wrong pose.
    if quarrel or 2 * np.count_nonzero(agreeing & voting) <= np.count_nonzero(voting):
        return None
    sides = plausible_sides(table, pose, _LEAST_SIGMA_PX)
    return MatFit(origin, [_no_surer_than_corners(side) for side in sides], table, agreeing)


def _first_pose(
    points: Floats, rays: Floats, camera: Camera, parameters: CameraParameters
) -> Floats | None:
    """A first pose: by homography from a lone marker, and by consensus from several."""
    if len(points) == 1:
        top_left, top_right, _, bottom_left = points[0]
        x, y = top_right - top_left, top_left - bottom_left
        R = se3.nearest_rotation(np.column_stack([x, y, np.cross(x, y)]))
        T_marker_origin = se3.inverse(se3.rigid(R, top_left))
        flat = se3.transform_points(T_marker_origin, points[0])[:, :2]
        return homography_pose(flat, rays[0]) @ T_marker_origin
    found = consensus_pose(
        points.reshape(-1, 3), camera.project(rays.reshape(-1, 3)), camera,
        parameters.threshold_px, parameters.consensus, _TRIALS,
    )  # fmt: skip
    return None if found is None else found.T_camera_centre @ se3.rigid(None, -found.centre)


def _worst_errors_px(camera: Camera, T: Floats, points: Floats, corners: Floats) -> Floats:
    errors = pixel_errors(camera.lens, T, points.reshape(-1, 3), corners.reshape(-1, 2))
    return np.nan_to_num(errors.reshape(-1, 4).max(axis=1), nan=np.inf)


def _no_surer_than_corners(pose: RefinedPose) -> RefinedPose:
    return pose._replace(covariance=pose.covariance * max(_LEAST_SIGMA_PX / pose.sigma, 1.0) ** 2)
