"""Each corner's inverse depth: by a depth image, by a second camera, or by the map's landmarks.

Each gives rows of an inverse range and its σ, in 1/m, and NaN where it cannot tell. Unlike a
range's, that error is about Gaussian, and about the same at any distance.
"""

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import DepthSample, Fix, ImageSample
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.scale import median
from robust_pose_ros.vision.frame import Frame
from robust_pose_ros.vision.matching import flowed, patches_at
from robust_pose_ros.vision.patches import CORRELATION, COVARIANCE, PIXEL, align_patches

_FIRST_RANGE_M = 2.0  # Two rounds from here settle for any baseline that a vehicle has.
_AROUND_PX = 3 * np.array([(0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)])
_EDGE_SHARE = 0.1  # Depths about a pixel that differ by more straddle an edge.
_DEPTH_SIGMA_PER_M, _DEPTH_SIGMA_SHARE = 0.003, 0.005  # A structured-light camera's.

_IN_STEP_NS = 2_000_000  # Farther apart, the motion between two pictures passes for parallax.
_SAME_PATCH = 0.8  # A correlation.
_OFF_EPIPOLAR_PX = 2.0  # Room for a rough calibration.

_NEIGHBOURHOOD_RAD = 0.04  # A landmark this near is mostly on the same surface.
# Of its own inverse depth and of the typical one. By its own alone, those that are wrongly far
# would weigh most, and stretch the scale.
_NEIGHBOUR_SIGMA_SHARE = 0.1


def from_partner(
    frame: Frame, pixels: Floats, velocities_px_s: Floats, partner: ImageSample | DepthSample | None
) -> Floats:
    """The inverse depths at those pixels, by a depth image or a second camera's picture."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if isinstance(partner, DepthSample):
            return _from_depth(frame, pixels, velocities_px_s, partner)
        if partner and _in_step(frame.sample, partner):
            return _from_stereo(frame, pixels, Frame(partner))
    return np.full((len(pixels), 2), np.nan)


def _in_step(first: ImageSample, second: ImageSample) -> bool:
    alike = first.image.shape == second.image.shape
    return alike and abs(first.stamp_ns - second.stamp_ns) <= _IN_STEP_NS


def _from_depth(
    frame: Frame, pixels: Floats, velocities_px_s: Floats, depth: DepthSample
) -> Floats:
    """By a depth image, which may come from another camera, and from a moment apart."""
    apart_s = (depth.stamp_ns - frame.sample.stamp_ns) * 1e-9
    rays = frame.camera.bearings(pixels + velocities_px_s * apart_s)
    T_depth_camera = se3.inverse(depth.T_body_camera) @ frame.sample.T_body_camera
    directions, origin = rays @ T_depth_camera[:3, :3].T, T_depth_camera[:3, 3]
    ranges_m, (height, width) = np.full(len(rays), _FIRST_RANGE_M), depth.depth_m.shape
    for _ in range(2):
        pixels = depth.camera.project(origin + directions * ranges_m[:, None])[:, None] + _AROUND_PX
        inside = ((pixels >= 0) & (pixels <= (width - 1, height - 1))).all(axis=2)
        u, v = np.rint(np.where(inside[..., None], pixels, 0)).astype(int).transpose(2, 0, 1)
        around_m = np.where(inside & (depth.depth_m[v, u] > 0), depth.depth_m[v, u], np.nan)
        ranges_m = (around_m[:, 0] - origin[2]) / directions[:, 2]
    spread = np.ptp(around_m, axis=1) / around_m[:, 0]
    inverse_depth = np.where((spread < _EDGE_SHARE) & (ranges_m > 0), 1 / ranges_m, np.nan)
    sigmas = np.hypot(_DEPTH_SIGMA_PER_M, inverse_depth * (_DEPTH_SIGMA_SHARE + spread / 2))
    return np.column_stack([inverse_depth, sigmas])


def _from_stereo(frame: Frame, pixels: Floats, second: Frame) -> Floats:
    """By a second picture of the same size and moment. The pair need not be rectified."""
    T_second_first = se3.inverse(second.sample.T_body_camera) @ frame.sample.T_body_camera
    baseline, camera = T_second_first[:3, 3], second.camera
    directions = frame.camera.bearings(pixels) @ T_second_first[:3, :3].T
    far = camera.project(directions)
    rough = flowed(frame, second, pixels, np.nan_to_num(far))
    patches, warps = patches_at(frame, pixels, 1.0)
    found = align_patches(second.pyramid, patches, rough, warps.reshape(-1, 4))

    # The second ray is along direction + inverse_depth × baseline.
    rays = camera.bearings(found[:, PIXEL : PIXEL + 2])
    across = np.cross(rays, baseline)
    leverage = np.linalg.norm(across, axis=1)
    inverse_depth = -np.sum(across * np.cross(rays, directions), axis=1) / leverage**2
    off_px = camera.focal_px * np.abs(np.sum(across * directions, axis=1)) / leverage
    sigmas_px = np.sqrt(found[:, COVARIANCE] + found[:, COVARIANCE + 2] + off_px**2)
    sigmas = sigmas_px / (camera.focal_px * leverage)
    sound = (found[:, CORRELATION] > _SAME_PATCH) & (off_px < _OFF_EPIPOLAR_PX)
    sound &= inverse_depth > -2 * sigmas
    return np.column_stack([np.where(sound, inverse_depth, np.nan), sigmas])


def from_landmarks(rays: Floats, T_body_camera: Floats, fix: Fix) -> Floats:
    """The inverse depth of the map's landmark that is nearest to each ray.

    It gives one camera its scale. A fix's error is a tiny part of its σ, so no fix counts twice.
    """
    if not (fix.matches and fix.matches.inliers.any()):
        return np.full((len(rays), 2), np.nan)
    T_camera_map = se3.inverse(fix.T_map_body @ T_body_camera)
    points = se3.transform_points(T_camera_map, fix.matches.points_map[fix.matches.inliers])
    of_points = 1 / np.linalg.norm(points, axis=1)
    cosines = rays @ (points.T * of_points)
    near = cosines.max(axis=1) > np.cos(_NEIGHBOURHOOD_RAD)
    inverse_depth = np.where(near, of_points[cosines.argmax(axis=1)], np.nan)
    sigmas = _NEIGHBOUR_SIGMA_SHARE * np.hypot(inverse_depth, median(inverse_depth))
    return np.column_stack([inverse_depth, sigmas])
