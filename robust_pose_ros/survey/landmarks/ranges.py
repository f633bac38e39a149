"""How far away each feature is, by a depth image that may come from another camera and moment."""

import numpy as np
from scipy.spatial import cKDTree

from robust_pose_ros.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.survey.views import SurveyView
from robust_pose_ros.vision.frame import Frame

_MOST_DEPTHS = 80_000
_NEIGHBOURS = 8
_EDGE_SHARE = 0.08  # Neighbours whose ranges differ by more straddle an edge.


def feature_ranges(view: SurveyView, frame: Frame, pixels: Floats) -> Floats:
    """NaN in holes and at edges."""
    if view.depth is None:
        return np.full(len(pixels), np.nan)
    depth = view.depth
    stride = max(1, round((depth.depth_m.size / _MOST_DEPTHS) ** 0.5))
    rows, columns = np.nonzero(depth.depth_m[::stride, ::stride] > 0)
    rays = depth.camera.bearings(stride * np.column_stack([columns, rows]))
    points = rays * (depth.depth_m[stride * rows, stride * columns] / rays[:, 2])[:, None]

    T_map_body = view.T_map_body if view.T_map_body_at_depth is None else view.T_map_body_at_depth
    T_camera_map = se3.inverse(view.T_map_body @ view.image.T_body_camera)
    points = se3.transform_points(T_camera_map @ T_map_body @ depth.T_body_camera, points)
    landed = frame.camera.project(points)
    seen = np.isfinite(landed[:, 0])

    reach_px = 2.5 * stride * frame.camera.focal_px / depth.camera.focal_px
    tree = cKDTree(landed[seen], balanced_tree=False, compact_nodes=False)
    _, nearest = tree.query(pixels, _NEIGHBOURS, distance_upper_bound=reach_px)
    around_m = np.append(np.linalg.norm(points[seen], axis=1), np.nan)[nearest]
    ranges_m = around_m.mean(axis=1)
    return np.where(np.ptp(around_m, axis=1) < _EDGE_SHARE * ranges_m, ranges_m, np.nan)
