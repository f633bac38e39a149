"""Projection kernels: a ray in the optical frame to a pixel, and back."""

import math
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import Vector, row, scaled, unit

_NEWTON_STEPS = 20


class Lens(NamedTuple):
    """A camera's intrinsics as kernels take them. Coefficients are named as in OpenCV."""

    fisheye: bool
    distorted: bool
    fx: float
    fy: float
    cx: float
    cy: float
    skew: float
    k1: float
    k2: float
    k3: float
    k4: float
    k5: float
    k6: float
    p1: float
    p2: float
    max_radius: float  # Undistorted; beyond it the polynomial folds back into the picture.


@kernel
def radial_gain(lens: Lens, r2: float) -> float:
    """Distorted over undistorted radius. A fisheye's radius is the angle off its axis."""
    if lens.fisheye:
        return 1.0 + r2 * (lens.k1 + r2 * (lens.k2 + r2 * (lens.k3 + r2 * lens.k4)))
    above = 1.0 + r2 * (lens.k1 + r2 * (lens.k2 + r2 * lens.k3))
    return above / (1.0 + r2 * (lens.k4 + r2 * (lens.k5 + r2 * lens.k6)))


@kernel
def _distort(lens: Lens, x: float, y: float) -> tuple[float, float]:
    r2 = x * x + y * y
    gain = radial_gain(lens, r2)
    return (
        x * gain + 2.0 * lens.p1 * x * y + lens.p2 * (r2 + 2.0 * x * x),
        y * gain + 2.0 * lens.p2 * x * y + lens.p1 * (r2 + 2.0 * y * y),
    )


@kernel
def _undistort(lens: Lens, xd: float, yd: float) -> tuple[float, float]:
    """Newton's method on `_distort`. NaN where no ray lands."""
    x, y, h = xd, yd, 1e-6
    for _ in range(_NEWTON_STEPS):
        overshoot = math.sqrt(x * x + y * y) / lens.max_radius
        if overshoot > 1.0:
            x, y = 0.95 * x / overshoot, 0.95 * y / overshoot
        u, v = _distort(lens, x, y)
        du, dv = xd - u, yd - v
        if du * du + dv * dv < 1e-20:
            return x, y
        ux, vx = _distort(lens, x + h, y)
        uy, vy = _distort(lens, x, y + h)
        ux, vx, uy, vy = ux - u, vx - v, uy - u, vy - v
        gain = h / (ux * vy - uy * vx)
        x, y = x + gain * (vy * du - uy * dv), y + gain * (ux * dv - vx * du)
    return math.nan, math.nan


@kernel
def pixel_of(lens: Lens, ray: Vector) -> tuple[float, float]:
    """The pixel of a ray; NaN where the lens cannot see it."""
    x, y, z = ray
    if lens.fisheye:
        off_axis = math.sqrt(x * x + y * y)
        gain = math.atan2(off_axis, z) / off_axis if off_axis > 1e-12 * z else 1.0 / z
    else:
        gain = 1.0 / z if z > 0.0 else math.nan
    x, y = x * gain, y * gain
    if not x * x + y * y <= lens.max_radius**2:
        return math.nan, math.nan
    if lens.distorted:
        x, y = _distort(lens, x, y)
    return lens.fx * x + lens.skew * y + lens.cx, lens.fy * y + lens.cy


@kernel
def pixel_gradients(lens: Lens, ray: Vector) -> tuple[Vector, Vector]:
    """How a pixel's column and its row change with the ray."""
    if lens.fisheye or lens.distorted:
        return _differenced_gradients(lens, ray)
    w = 1.0 / ray[2]
    x, y = ray[0] * w, ray[1] * w
    column = (lens.fx * w, lens.skew * w, -(lens.fx * x + lens.skew * y) * w)
    return column, (0.0, lens.fy * w, -lens.fy * y * w)


@kernel
def _differenced_gradients(lens: Lens, ray: Vector) -> tuple[Vector, Vector]:
    x, y, z = ray
    h = 1e-7 * (abs(x) + abs(y) + abs(z))
    u, v = pixel_of(lens, ray)
    ux, vx = pixel_of(lens, (x + h, y, z))
    uy, vy = pixel_of(lens, (x, y + h, z))
    uz, vz = pixel_of(lens, (x, y, z + h))
    return scaled((ux - u, uy - u, uz - u), 1.0 / h), scaled((vx - v, vy - v, vz - v), 1.0 / h)


@kernel
def _normalized(lens: Lens, u: float, v: float) -> tuple[float, float]:
    y = (v - lens.cy) / lens.fy
    return (u - lens.cx - lens.skew * y) / lens.fx, y


@kernel
def bearing_of(lens: Lens, u: float, v: float) -> Vector:
    x, y = _normalized(lens, u, v)
    if lens.distorted:
        x, y = _undistort(lens, x, y)
    if not lens.fisheye:
        return unit((x, y, 1.0))
    angle = math.sqrt(x * x + y * y)
    gain = math.sin(angle) / angle if angle > 1e-12 else 1.0
    return x * gain, y * gain, math.cos(angle)


@kernel
def pixels_of(lens: Lens, rays: Floats) -> Floats:
    pixels = np.empty((len(rays), 2))
    for i in range(len(rays)):
        pixels[i, 0], pixels[i, 1] = pixel_of(lens, row(rays, i))
    return pixels


@kernel
def bearings_of(lens: Lens, pixels: Floats) -> Floats:
    rays = np.empty((len(pixels), 3))
    if not (lens.distorted or lens.fisheye):  # In a loop of their own, these vectorize.
        for i in range(len(pixels)):
            x, y = _normalized(lens, pixels[i, 0], pixels[i, 1])
            rays[i, 0], rays[i, 1], rays[i, 2] = unit((x, y, 1.0))
        return rays
    for i in range(len(pixels)):
        rays[i, 0], rays[i, 1], rays[i, 2] = bearing_of(lens, pixels[i, 0], pixels[i, 1])
    return rays
