"""The survey's views: which are near a pose, and how the survey's poses differ from the pictures'.

Landmarks are adjusted to fit the pictures, which moves each view a little off its surveyed pose.
The survey defines the map's frame, so a fix is moved back by the offsets of the views around it,
interpolated by kriging. That also says how sure the frame is at that spot.
"""

import math
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import solve_symmetric

_NEAREST = 14
_CORRELATION_LENGTH = 2.0  # In radians of turn, or in moves as long as the scene is deep.


class Views(NamedTuple):
    """The survey's keyframes, as arrays for kernels."""

    view_poses: Floats  # Position, then optical axis.
    view_depths_m: Floats  # The median distance to what it saw.
    view_offsets: Floats  # (δp, δθ) from the adjusted pose to the surveyed one.
    view_starts: Ints  # View v saw the view_landmarks from view_starts[v] to view_starts[v + 1].
    view_landmarks: Ints  # Any first few of a view's are its best, spread over the picture.


def view_pose(T_map_camera: Floats) -> Floats:
    """A camera's position and its optical axis, as six numbers."""
    return np.concatenate([T_map_camera[:3, 3], T_map_camera[:3, 2]])


def nearest_views(views: Views, pose: Floats) -> Ints:
    """The indices of the views most like a `view_pose`, nearest first."""
    return _nearest(
        views.view_poses, views.view_depths_m, pose, min(_NEAREST, len(views.view_poses))
    )


@kernel
def _squared_distance(a: Floats, b: Floats, depth_m: float) -> float:
    moved, turned = 0.0, 0.0
    for k in range(3):
        moved, turned = moved + (a[k] - b[k]) ** 2, turned + (a[3 + k] - b[3 + k]) ** 2
    return moved / depth_m**2 + turned


@kernel
def _nearest(poses: Floats, depths_m: Floats, pose: Floats, count: int) -> Ints:
    nearest, squares = np.zeros(count, dtype=np.int64), np.full(count, math.inf)
    for view in range(len(poses)):
        square, slot = _squared_distance(poses[view], pose, depths_m[view]), count - 1
        if square < squares[slot]:
            while slot > 0 and square < squares[slot - 1]:
                nearest[slot], squares[slot], slot = nearest[slot - 1], squares[slot - 1], slot - 1
            nearest[slot], squares[slot] = view, square
    return nearest


def kriged_offset(views: Views, around: Ints, pose: Floats, noise: float) -> tuple[Floats, float]:
    """The offset at `pose`, and the share of the offsets' variance that stays unexplained.

    `noise` is the variance of what each surveyed pose has to itself, over that of what it shares.
    """
    depth_m = views.view_depths_m[around[0]]
    weights, shared = _kriging_weights(views.view_poses[around], pose, depth_m, noise)
    return weights @ views.view_offsets[around], float(1.0 - weights @ shared) / (1.0 + noise)


@kernel
def _correlation(a: Floats, b: Floats, depth_m: float) -> float:
    return math.exp(-math.sqrt(_squared_distance(a, b, depth_m)) / _CORRELATION_LENGTH)


@kernel
def _kriging_weights(
    poses: Floats, pose: Floats, depth_m: float, noise: float
) -> tuple[Floats, Floats]:
    between, shared = np.empty((len(poses), len(poses))), np.empty(len(poses))
    for i in range(len(poses)):
        shared[i], between[i, i] = _correlation(poses[i], pose, depth_m), 1.0 + noise
        for j in range(i):
            between[i, j] = _correlation(poses[i], poses[j], depth_m)
    return solve_symmetric(between, shared), shared
