"""Kernels for Gauss-Newton on reprojection error.

They work on a table with one column for each match, so that their loops vectorize. A column holds
the point, the ray it was seen along, and how the pixel's two coordinates change about that ray.
The error of a point at X in the camera's frame is then (gradient · X) / (ray · X), for any lens.

A step is (δp, δθ) of the camera, along its own axes.
"""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.lens import Lens, pixel_gradients, pixel_of
from robust_pose_ros.geometry.small_matrices import (
    Vector,
    column,
    cross,
    dot,
    gram_matrix,
    minus,
    row,
    scaled,
    set_column,
    solve_symmetric,
    transformed,
    turned,
)

POINT, RAY, FIRST_GRADIENT, SECOND_GRADIENT = 0, 3, 6, 9


@kernel
def match_table(lens: Lens, points: Floats, rays: Floats, chosen: Ints) -> Floats:
    table = np.empty((12, len(chosen)))
    for i in range(len(chosen)):
        ray = row(rays, chosen[i])
        first, second = pixel_gradients(lens, ray)
        set_column(table, POINT, i, row(points, chosen[i]))
        set_column(table, RAY, i, ray)
        set_column(table, FIRST_GRADIENT, i, first)
        set_column(table, SECOND_GRADIENT, i, second)
    return table


@kernel
def pixel_errors(lens: Lens, T: Floats, points: Floats, pixels: Floats) -> Floats:
    """Exact reprojection distances; NaN for points out of the lens's sight."""
    errors = np.empty(len(points))
    if not (lens.distorted or lens.fisheye):  # In a loop of their own, these vectorize.
        xyz, uv = points.ravel(), pixels.ravel()
        for i in range(len(points)):
            x, y, z = transformed(T, (xyz[3 * i], xyz[3 * i + 1], xyz[3 * i + 2]))
            u = lens.fx * x + lens.skew * y + (lens.cx - uv[2 * i]) * z
            v = lens.fy * y + (lens.cy - uv[2 * i + 1]) * z
            errors[i] = math.sqrt(u * u + v * v) / z if z > 0.0 else math.nan
        return errors
    for i in range(len(points)):
        u, v = pixel_of(lens, transformed(T, row(points, i)))
        errors[i] = math.sqrt((u - pixels[i, 0]) ** 2 + (v - pixels[i, 1]) ** 2)
    return errors


@kernel
def error_lengths(table: Floats, T: Floats, gate: float) -> Floats:
    """Each match's reprojection error; NaN behind the camera or beyond `gate`."""
    lengths = np.empty(table.shape[1])
    for i in range(len(lengths)):
        X = transformed(T, column(table, POINT, i))
        depth = dot(column(table, RAY, i), X)
        first = dot(column(table, FIRST_GRADIENT, i), X)
        second = dot(column(table, SECOND_GRADIENT, i), X)
        off = math.sqrt(first * first + second * second)
        lengths[i] = off / depth if off < gate * depth else math.nan
    return lengths


@kernel
def linearize(table: Floats, T: Floats, weights: Floats) -> Floats:
    """The weighted system, 7 × 2N: six rows of Jacobian, then the errors. Match i has columns i
    and N + i."""
    count = table.shape[1]
    system = np.empty((7, 2 * count))
    for i in range(count):
        X = transformed(T, column(table, POINT, i))
        ray = column(table, RAY, i)
        inverse_depth = 1.0 / dot(ray, X) if weights[i] > 0.0 else 0.0
        gain = math.sqrt(weights[i]) * inverse_depth
        _store_equation(system, i, column(table, FIRST_GRADIENT, i), X, ray, inverse_depth, gain)
        _store_equation(
            system, count + i, column(table, SECOND_GRADIENT, i), X, ray, inverse_depth, gain
        )
    return system


@kernel
def _store_equation(
    system: Floats,
    i: int,
    gradient: Vector,
    X: Vector,
    ray: Vector,
    inverse_depth: float,
    gain: float,
) -> None:
    off = dot(gradient, X)
    by_position = scaled(minus(scaled(ray, off * inverse_depth), gradient), gain)
    set_column(system, 0, i, by_position)
    set_column(system, 3, i, cross(X, by_position))
    system[6, i] = off * gain


@kernel
def gauss_newton_step(table: Floats, T: Floats, weights: Floats) -> tuple[Floats, Floats, float]:
    """The next pose, the Gram matrix of the system, and the fall in squared error that the step
    promises: NaN where the matches do not determine a pose."""
    gram = gram_matrix(linearize(table, T, weights))
    gradient = np.empty(6)
    for k in range(6):
        gradient[k] = gram[6, k]
    back = solve_symmetric(gram, gradient)  # The step, negated.
    fall = 0.0
    for k in range(6):
        fall += back[k] * gradient[k]
    return moved_back(T, back), gram, fall


@kernel
def moved_back(T: Floats, back: Floats) -> Floats:
    """`T_camera_world` after the step that is the negative of `back`."""
    moved = np.zeros((4, 4))
    for j in range(4):
        shift = (back[0], back[1], back[2]) if j == 3 else (0.0, 0.0, 0.0)
        axis = (T[0, j] + shift[0], T[1, j] + shift[1], T[2, j] + shift[2])
        set_column(moved, 0, j, turned((back[3], back[4], back[5]), axis))
    moved[3, 3] = 1.0
    return moved
