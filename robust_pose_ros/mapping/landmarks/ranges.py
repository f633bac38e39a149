"""How far away each feature is, by a depth image that may come from another camera and moment."""

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.views import SurveyView
from robust_pose_ros.solvers.cloud.samples import depth_points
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
    T_map_body = view.T_map_body if view.T_map_body_at_depth is None else view.T_map_body_at_depth
    T_camera_map = se3.inverse(view.T_map_body @ view.image.T_body_camera)
    T_camera_depth = T_camera_map @ T_map_body @ depth.T_body_camera
    points = se3.transform_points(T_camera_depth, depth_points(depth, stride))
    reach_px = 2.5 * stride * frame.camera.focal_px / depth.camera.focal_px
    nearest = nearest_pixels(frame.camera.project(points), pixels, reach_px, *frame.image.shape)
    found, ranges_m = (nearest >= 0).all(axis=1), np.full(len(pixels), np.nan)
    around_m = np.linalg.norm(points[nearest[found]], axis=2)
    means_m = around_m.mean(axis=1)
    ranges_m[found] = np.where(np.ptp(around_m, axis=1) < _EDGE_SHARE * means_m, means_m, np.nan)
    return ranges_m


@kernel
def nearest_pixels(
    landed: Floats, pixels: Floats, reach_px: float, height: int, width: int
) -> Ints:
    """For each pixel of the picture, the nearest of `landed` within reach. Places left hold −1."""
    heads, links = _binned(landed, reach_px, height, width)
    nearest, squares = np.full((len(pixels), _NEIGHBOURS), -1), np.empty(_NEIGHBOURS)
    for i in range(len(pixels)):
        squares.fill(reach_px**2)
        column, row, worst = int(pixels[i, 0] / reach_px), int(pixels[i, 1] / reach_px), 0
        for around in range(9):
            j = heads[row + around // 3, column + around % 3]
            while j >= 0:
                square = (landed[j, 0] - pixels[i, 0]) ** 2 + (landed[j, 1] - pixels[i, 1]) ** 2
                if square < squares[worst]:
                    nearest[i, worst], squares[worst] = j, square
                    for k in range(_NEIGHBOURS):
                        worst = k if squares[k] > squares[worst] else worst
                j = links[j]
    return nearest


@kernel
def _binned(landed: Floats, cell_px: float, height: int, width: int) -> tuple[Ints, Ints]:
    """The last point in each cell, with a cell more all round; and the one before each point."""
    heads = np.full((int(height / cell_px) + 3, int(width / cell_px) + 3), -1)
    links = np.empty(len(landed), np.int64)
    for j in range(len(landed)):
        column, row = landed[j, 0] / cell_px + 1, landed[j, 1] / cell_px + 1
        if 0 <= column < heads.shape[1] and 0 <= row < heads.shape[0]:
            links[j], heads[int(row), int(column)] = heads[int(row), int(column)], j
    return heads, links
