"""Chooses which landmarks to look for from a pose: the best in each cell of a grid.

Only landmarks of the nearest survey views are weighed. That keeps the cost apart from the map's
size, and leaves out most of what a wall hides.
"""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.lens import Lens, pixel_gradients, pixel_of
from robust_pose_ros.geometry.small_matrices import Vector, dot, minus, rotated, row, transformed
from robust_pose_ros.maps.landmarks import LandmarkMap, Landmarks
from robust_pose_ros.maps.survey_views import Views, nearest_views, view_pose
from robust_pose_ros.vision.frame import LEVELS, Frame
from robust_pose_ros.vision.patches import SIDE

_MEMORY = 4096
_LOOSEST_PX = 2.5
_WIDEST_COSINE = math.cos(math.radians(50))
# The picture's pixels for one of the patch's, between which the two can be compared.
_FINEST_STEP_PX, _COARSEST_STEP_PX = 0.5, 1.6 * 2 ** (LEVELS - 1)


def choose_looks(
    landmark_map: LandmarkMap, frame: Frame, T_camera_map: Floats, cells: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """Landmarks, the look of each that is most like this one, their pixels and their warps."""
    T_map_camera, lens = se3.inverse(T_camera_map), frame.camera.lens
    views = nearest_views(landmark_map.views, view_pose(T_map_camera))
    height, width = frame.image.shape
    chosen, looks = _best_in_cells(
        landmark_map.landmarks, landmark_map.views, views, lens, T_camera_map,
        tuple(T_map_camera[:3, 3]), width, height, math.sqrt(width * height / cells),
    )  # fmt: skip
    chosen, looks = chosen[looks >= 0], looks[looks >= 0]
    return chosen, looks, *_predictions(landmark_map.landmarks, chosen, looks, lens, T_camera_map)


@kernel
def _likeness(
    offsets: Floats, steps: Floats, look: int, to_camera: Vector, focal_px: float
) -> float:
    """Near 1 for a fine patch taken from where the camera is now; 0 for one that cannot serve."""
    offset, step = row(offsets, look), (steps[look, 0, 0], steps[look, 0, 1], steps[look, 0, 2])
    then, now = math.sqrt(dot(offset, offset)), math.sqrt(dot(to_camera, to_camera))
    facing = (dot(offset, to_camera) / (then * now) - _WIDEST_COSINE) / (1.0 - _WIDEST_COSINE)
    step_px = focal_px * math.sqrt(max(dot(step, step) - (dot(step, offset) / then) ** 2, 0)) / now
    if not (facing > 0.0 and _FINEST_STEP_PX < step_px < _COARSEST_STEP_PX):
        return 0.0
    return facing**2 * min(step_px**2, 1.0) * min(then / now, now / then)


@kernel
def _angular_variance(covariance: Floats, to_camera: Vector) -> float:
    square = dot(to_camera, to_camera)
    lengthways = dot(to_camera, rotated(covariance, to_camera)) / square
    return (covariance[0, 0] + covariance[1, 1] + covariance[2, 2] - lengthways) / square


@kernel
def _best_in_cells(
    landmarks: Landmarks, views: Views, nearest: Ints, lens: Lens, T_camera_map: Floats,
    camera: Vector, width: int, height: int, cell_px: float,
) -> tuple[Ints, Ints]:  # fmt: skip
    columns = int(width / cell_px) + 1
    cells = columns * (int(height / cell_px) + 1)
    chosen, looks, scores = np.full(cells, -1), np.full(cells, -1), np.zeros(cells)
    weighed = np.full(_MEMORY, -1, dtype=np.int32)  # Most landmarks are in several views.
    for view in nearest:
        start = views.view_starts[view]
        for k in range(start, min(start + cells, views.view_starts[view + 1])):
            i = views.view_landmarks[k]
            if weighed[i % _MEMORY] == i:
                continue
            weighed[i % _MEMORY] = i
            point = row(landmarks.positions, i)
            u, v = pixel_of(lens, transformed(T_camera_map, point))
            if not (SIDE < u < width - SIDE and SIDE < v < height - SIDE):
                continue
            cell = int(v / cell_px) * columns + int(u / cell_px)
            if landmarks.qualities[i] <= scores[cell]:
                continue
            to_camera = minus(camera, point)
            blur_px2 = lens.fx**2 * _angular_variance(landmarks.covariances[i], to_camera)
            if not blur_px2 < _LOOSEST_PX**2:
                continue
            for look in range(landmarks.look_starts[i], landmarks.look_starts[i + 1]):
                likeness = _likeness(
                    landmarks.look_offsets, landmarks.look_steps, look, to_camera, lens.fx
                )
                score = landmarks.qualities[i] * likeness / (1.0 + blur_px2)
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
