"""Joins pairwise matches into tracks: one landmark's features across many keyframes."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import Vector, dot, minus, row, solve_symmetric

_END = -1
_FAR_M = 1e6


@kernel
def join_tracks(
    matches: Ints, views: Ints, origins: Floats, rays: Floats, tolerance_rad: float
) -> Ints:
    """Each feature's track, named by one of its features.

    Matches are taken in order. One is passed over if it would put two features of a view into a
    track, or rays that do not meet: so a wrong match cannot weld two landmarks together.
    """
    tracks, following = np.empty(len(views), dtype=np.int64), np.full(len(views), _END)
    for i in range(len(views)):
        tracks[i] = i
    for m in range(len(matches)):
        head, other = tracks[matches[m, 0]], tracks[matches[m, 1]]
        if head == other or _share_a_view(head, other, following, views):
            continue
        tail = head
        while following[tail] != _END:
            tail = following[tail]
        following[tail] = other
        if not _rays_meet(head, following, origins, rays, math.cos(tolerance_rad)):
            following[tail] = _END
            continue
        while other != _END:
            tracks[other], other = head, following[other]
    return tracks


@kernel
def _share_a_view(a: int, first_b: int, following: Ints, views: Ints) -> bool:
    while a != _END:
        b = first_b
        while b != _END:
            if views[a] == views[b]:
                return True
            b = following[b]
        a = following[a]
    return False


@kernel
def _rays_meet(head: int, following: Ints, origins: Floats, rays: Floats, cosine: float) -> bool:
    """Whether a track's rays meet: at the point nearest to them all, or far away."""
    matrix, vector, i = np.zeros((3, 3)), np.zeros(3), head
    while i != _END:
        for j in range(3):
            for k in range(3):
                across = (j == k) - rays[i, j] * rays[i, k]
                matrix[j, k] += across
                vector[j] += across * origins[i, k]
        i = following[i]
    x = solve_symmetric(matrix, vector)
    far = (_FAR_M * rays[head, 0], _FAR_M * rays[head, 1], _FAR_M * rays[head, 2])
    return _all_see((x[0], x[1], x[2]), head, following, origins, rays, cosine) or _all_see(
        far, head, following, origins, rays, cosine
    )


@kernel
def _all_see(
    point: Vector, i: int, following: Ints, origins: Floats, rays: Floats, cosine: float
) -> bool:
    while i != _END:
        offset = minus(point, row(origins, i))
        if not dot(offset, row(rays, i)) > cosine * math.sqrt(dot(offset, offset)):
            return False
        i = following[i]
    return True
