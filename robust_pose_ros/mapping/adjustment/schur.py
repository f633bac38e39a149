"""The kernels of bundle adjustment. A view's step is ordered as in `geometry.se3`.

With SciPy's sparse products, the Schur complement takes 2.5 times as long, and more memory.
"""

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import (
    across,
    cross,
    dot,
    inverted,
    minus,
    rotated,
    row,
    scaled,
)


@kernel
def linearized(
    rays: Floats, sigmas_rad: Floats, ranges_m: Floats, range_weights: Floats,
    views: Ints, T_map_cameras: Floats, offsets: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Each observation's errors, two across its ray and one of range; their Jacobian by the point;
    and their length, which is NaN behind the camera. `offsets` lead from camera to point."""
    errors, by_point = np.empty((len(rays), 3)), np.empty((len(rays), 3, 3))
    lengths = np.empty(len(rays))
    for n in range(len(rays)):
        ray, offset = rotated(T_map_cameras[views[n]], row(rays, n)), row(offsets, n)
        depth = max(dot(ray, offset), 1e-6)
        for k, axis in enumerate(across(ray)):
            slope = dot(axis, offset) / depth
            gradient = scaled(minus(axis, scaled(ray, slope)), 1.0 / (depth * sigmas_rad[n]))
            errors[n, k] = slope / sigmas_rad[n]
            by_point[n, k, 0], by_point[n, k, 1], by_point[n, k, 2] = gradient
        weight = range_weights[n]
        errors[n, 2] = weight * (dot(ray, offset) - ranges_m[n]) if weight else 0.0
        by_point[n, 2, 0], by_point[n, 2, 1], by_point[n, 2, 2] = scaled(ray, weight)
        lengths[n] = np.sqrt(dot(row(errors, n), row(errors, n))) if depth > 1e-6 else np.nan
    return errors, by_point, lengths


@kernel
def point_equations(
    by_point: Floats, errors: Floats, weights: Floats, landmarks: Ints, count: int
) -> tuple[Floats, Floats]:
    """Each point's covariance with the views held, and its gradient."""
    matrices, gradients = np.zeros((count, 3, 3)), np.zeros((count, 3))
    for n in range(len(landmarks)):
        for k in range(3):
            for i in range(3):
                weighted = weights[n] * by_point[n, k, i]
                gradients[landmarks[n], i] += weighted * errors[n, k]
                for j in range(3):
                    matrices[landmarks[n], i, j] += weighted * by_point[n, k, j]
    for landmark in range(count):
        trace = matrices[landmark, 0, 0] + matrices[landmark, 1, 1] + matrices[landmark, 2, 2]
        for i in range(3):  # Damped, for a point whose depth is free.
            matrices[landmark, i, i] += 1e-9 * (trace + 1.0)
    return inverted(matrices)[0], gradients


@kernel
def view_equations(
    by_point: Floats, errors: Floats, weights: Floats, offsets: Floats, views: Ints, count: int
) -> tuple[Floats, Floats, Floats]:
    """Each view's information and gradient with the points held; and each observation's 3 × 6 block
    between its point and its view."""
    blocks, gradients = np.zeros((count, 6, 6)), np.zeros((count, 6))
    couplings, by_view = np.zeros((len(views), 3, 6)), np.empty(6)
    for n in range(len(views)):
        view = views[n]
        for k in range(3):
            gradient = by_point[n, k, 0], by_point[n, k, 1], by_point[n, k, 2]
            by_view[0], by_view[1], by_view[2] = scaled(gradient, -1.0)
            by_view[3], by_view[4], by_view[5] = cross(gradient, row(offsets, n))
            for i in range(6):
                weighted = weights[n] * by_view[i]
                gradients[view, i] += weighted * errors[n, k]
                for j in range(6):
                    blocks[view, i, j] += weighted * by_view[j]
                for j in range(3):
                    couplings[n, j, i] += weighted * gradient[j]
    return blocks, gradients, couplings


@kernel
def through_points(
    couplings: Floats, covariances: Floats, views: Ints, landmarks: Ints,
    places: Ints, columns: Ints, count: int,
) -> Floats:  # fmt: skip
    """What eliminating the points takes from one view's row of the information: from each block
    above the diagonal, and half of what it takes from the one on it.

    Observations are ordered by landmark and then by view, of which there are `count`. Those at
    `places` are this view's, and `columns` are the views, from itself on, that share any with it.
    """
    blocks, gain = np.zeros((len(columns), 6, 6)), np.empty((6, 3))
    slots = np.empty(count, np.uint32)
    for slot, view in enumerate(columns):
        slots[view] = slot
    for n in places:
        covariance = covariances[landmarks[n]]
        for i in range(6):
            column = couplings[n, 0, i], couplings[n, 1, i], couplings[n, 2, i]
            gain[i, 0], gain[i, 1], gain[i, 2] = rotated(covariance, column)
        m = np.uint64(n)
        while m < len(views) and landmarks[m] == landmarks[n]:
            slot, share = slots[views[m]], 0.5 if m == n else 1.0
            for j in range(6):
                other = scaled((couplings[m, 0, j], couplings[m, 1, j], couplings[m, 2, j]), share)
                for i in range(6):
                    blocks[slot, i, j] += dot(row(gain, i), other)
            m += np.uint64(1)
    return blocks
