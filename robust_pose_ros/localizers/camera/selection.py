"""Chooses which landmarks to look for from a pose: the best in each cell of a grid.

Only landmarks of the nearest survey views are weighed. That keeps the cost apart from the map's
size, and leaves out most of what a wall hides.
"""

import math

import numpy as np

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.compiled import kernel
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.lens import Lens, pixel_gradients, pixel_of
from robust_pose_ros.geometry.small_matrices import Vector, dot, minus, rotated, row, transformed
from robust_pose_ros.localizers.camera.frame import LEVELS, Frame
from robust_pose_ros.localizers.camera.patches import SIDE
from robust_pose_ros.maps.landmarks import LandmarkMap, Landmarks, Views

_NEAREST_VIEWS = 14
_WIDEST_COSINE = math.cos(math.radians(50))
# The picture's pixels for one of the patch's, between which the two can be compared.
_FINEST_STEP_PX, _COARSEST_STEP_PX = 0.5, 1.6 * 2 ** (LEVELS - 1)


def choose_looks(
    landmark_map: LandmarkMap, frame: Frame, T_camera_map: Floats, cells: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """Landmarks, the look of each that is most like this one, their pixels and their warps."""
    T_map_camera, lens = se3.inverse(T_camera_map), frame.camera.lens
    views = _nearest_views(landmark_map.views, T_map_camera)
    height, width = frame.image.shape
    chosen, looks = _best_in_cells(
        landmark_map.landmarks, landmark_map.views, views, lens, T_camera_map,
        tuple(T_map_camera[:3, 3]), width, height, math.sqrt(width * height / cells),
    )  # fmt: skip
    chosen, looks = chosen[looks >= 0], looks[looks >= 0]
    return chosen, looks, *_predictions(landmark_map.landmarks, chosen, looks, lens, T_camera_map)


def _nearest_views(views: Views, T_map_camera: Floats) -> Ints:
    offsets = views.view_positions - T_map_camera[:3, 3]
    parallax = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) / views.view_depths_m
    costs = parallax - 2.0 * (views.view_axes @ T_map_camera[:3, 2])
    count = min(_NEAREST_VIEWS, len(costs))
    return np.sort(np.argpartition(costs, count - 1)[:count])


@kernel
def _likeness(landmarks: Landmarks, look: int, to_camera: Vector, focal_px: float) -> float:
    """Near 1 for a fine patch taken from where the camera is now; 0 for one that cannot serve."""
    offset, step = row(landmarks.look_offsets, look), row(landmarks.look_steps[look], 0)
    then, now = math.sqrt(dot(offset, offset)), math.sqrt(dot(to_camera, to_camera))
    facing = (dot(offset, to_camera) / (then * now) - _WIDEST_COSINE) / (1.0 - _WIDEST_COSINE)
    step_px = focal_px * math.sqrt(max(dot(step, step) - (dot(step, offset) / then) ** 2, 0)) / now
    if not (facing > 0.0 and _FINEST_STEP_PX < step_px < _COARSEST_STEP_PX):
        return 0.0
    return facing**2 * min(step_px**2, 1.0) * min(then / now, now / then)


@kernel
def _best_in_cells(
    landmarks: Landmarks, views: Views, nearest: Ints, lens: Lens, T_camera_map: Floats,
    camera: Vector, width: int, height: int, cell_px: float,
) -> tuple[Ints, Ints]:  # fmt: skip
    columns = int(width / cell_px) + 1
    cells = columns * (int(height / cell_px) + 1)
    chosen, looks, scores = np.full(cells, -1), np.full(cells, -1), np.zeros(cells)
    for view in nearest:
        for i in views.view_landmarks[views.view_starts[view] : views.view_starts[view + 1]]:
            point = row(landmarks.positions, i)
            u, v = pixel_of(lens, transformed(T_camera_map, point))
            if not (SIDE < u < width - SIDE and SIDE < v < height - SIDE):
                continue
            cell = int(v / cell_px) * columns + int(u / cell_px)
            if chosen[cell] == i or landmarks.qualities[i] <= scores[cell]:
                continue
            for look in range(landmarks.look_starts[i], landmarks.look_starts[i + 1]):
                likeness = _likeness(landmarks, look, minus(camera, point), lens.fx)
                score = landmarks.qualities[i] * likeness
                if score > scores[cell]:
                    chosen[cell], looks[cell], scores[cell] = i, look, score
    return chosen, looks


@kernel
def _predictions(
    landmarks: Landmarks, chosen: Ints, looks: Ints, lens: Lens, T_camera_map: Floats
) -> tuple[Floats, Floats]:
    pixels, warps = np.empty((len(chosen), 2)), np.empty((len(chosen), 4))
    for i in range(len(chosen)):
        X = transformed(T_camera_map, row(landmarks.positions, chosen[i]))
        pixels[i, 0], pixels[i, 1] = pixel_of(lens, X)
        by_u, by_v = pixel_gradients(lens, X)
        for axis in range(2):
            step = rotated(T_camera_map, row(landmarks.look_steps[looks[i]], axis))
            warps[i, 2 * axis], warps[i, 2 * axis + 1] = dot(by_u, step), dot(by_v, step)
    return pixels, warps
