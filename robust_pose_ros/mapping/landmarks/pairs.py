"""Which keyframes to match with which."""

from collections.abc import Sequence

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.mapping.landmarks.keyframes import SAME_MOMENT_NS, Keyframe

Pair = tuple[int, int]

_NEAREST = 5
_FARTHER = 6
_WIDEST_TURN_RAD = 0.9
_REVISITED, _LONG_WAY_DEPTHS = 0.6, 2.0


def nearest_pairs(keyframes: Sequence[Keyframe]) -> list[Pair]:
    """Each keyframe with the next one taken at another time: a pair that surely overlaps, and
    that a wrong mount, frame or clock spoils."""
    stamps_ns = np.array([each.stamp_ns for each in keyframes])
    order = np.argsort(stamps_ns, kind="stable")
    later = np.searchsorted(stamps_ns[order], stamps_ns[order] + SAME_MOMENT_NS)
    return [(a, order[b]) for a, b in zip(order, later, strict=True) if b < len(order)]


def revisiting_pairs(keyframes: Sequence[Keyframe], depth_m: float) -> list[Pair]:
    """Each keyframe that shows a place again after a long way, with the first look at it."""
    cameras = np.array([each.T_map_camera for each in keyframes])
    stamps_ns = np.array([each.stamp_ns for each in keyframes])
    moments_ns, firsts = np.unique(stamps_ns, return_index=True)
    steps_m = np.linalg.norm(np.diff(cameras[firsts, :3, 3], axis=0), axis=1)
    path_lengths_m = np.append(0.0, np.cumsum(steps_m))[moments_ns.searchsorted(stamps_ns)]
    pairs = []
    for b in firsts:
        long_ago = path_lengths_m < path_lengths_m[b] - _LONG_WAY_DEPTHS * depth_m
        alike = long_ago & (_unlikeness(cameras, b, depth_m)[0] < _REVISITED)
        if alike.any():
            pairs.append((int(np.where(alike, path_lengths_m, np.inf).argmin()), int(b)))
    return pairs


def overlapping_pairs(keyframes: Sequence[Keyframe], depth_m: float) -> list[Pair]:
    """Each keyframe with those most like it, and with some further off for parallax."""
    cameras = np.array([each.T_map_camera for each in keyframes])
    pairs = set()
    for a in range(len(keyframes)):
        costs, turns_rad = _unlikeness(cameras, a, depth_m)
        ranked = [b for b in np.argsort(costs, kind="stable")[: _NEAREST + 3 * _FARTHER] if b != a]
        farther = [b for b in ranked[_NEAREST::2] if turns_rad[b] < _WIDEST_TURN_RAD]
        pairs |= {(min(a, b), max(a, b)) for b in ranked[:_NEAREST] + farther[:_FARTHER]}
    return sorted(pairs)


def _unlikeness(T_map_cameras: Floats, index: int, depth_m: float) -> tuple[Floats, Floats]:
    """How unlike each camera's view is to that one's, and the angle between their axes.

    Cameras are alike that look at the same spot from the same side.
    """
    axes = T_map_cameras[:, :3, 2]
    offsets = (T_map_cameras[:, :3, 3] - T_map_cameras[index, :3, 3]) / depth_m
    turns_rad = np.arccos(np.clip(axes @ axes[index], -1, 1))
    aims_apart = np.linalg.norm(offsets + axes - axes[index], axis=1)
    return aims_apart + 0.5 * (turns_rad + np.linalg.norm(offsets, axis=1)), turns_rad
