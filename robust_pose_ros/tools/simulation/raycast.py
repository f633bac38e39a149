"""Kernels that send rays into a scene, and turn what they hit into a picture."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import Vector, dot, rotated, row, transformed
from robust_pose_ros.tools.simulation.textures import grey_at

NOTHING = -1
_SKY_GREY = 200.0
# Where a pixel is sampled: a turned grid, which resolves upright edges to a quarter of a pixel.
_SAMPLES_PX = ((-0.375, -0.125), (0.125, -0.375), (0.375, 0.125), (-0.125, 0.375))


@kernel
def _crossing(origin: Vector, ray: Vector, width: float, height: float) -> Vector:
    """Range, and position from 0 to 1 across and down, where a ray meets a panel's plane."""
    distance = -origin[2] / ray[2]
    u = 0.5 + (origin[0] + distance * ray[0]) / width
    return distance, u, 0.5 - (origin[1] + distance * ray[1]) / height


@kernel
def _within(crossing: Vector) -> bool:
    return 0.0 <= crossing[1] <= 1.0 and 0.0 <= crossing[2] <= 1.0


@kernel
def cast(
    T_panel_map: Floats, sizes: Floats, T_map_sensor: Floats, rays: Floats
) -> tuple[Floats, Ints]:
    """The range and panel that each unit ray hits.

    `rays` is bundles × rays × 3, with one pose for each bundle. A narrow bundle is quick, as the
    panels outside its cone are passed over.
    """
    bundles, count, _ = rays.shape
    ranges, panels = np.full((bundles, count), np.inf), np.full((bundles, count), NOTHING)
    rays_map = np.empty((count, 3))
    for bundle in range(bundles):
        T, rays_sensor = T_map_sensor[bundle], rays[bundle]
        axis, cosine = rotated(T, row(rays_sensor, count // 2)), 1.0
        for i in range(count):
            rays_map[i, 0], rays_map[i, 1], rays_map[i, 2] = rotated(T, row(rays_sensor, i))
            cosine = min(cosine, dot(axis, row(rays_map, i)))
        sine = math.sqrt(1.0 - cosine * cosine)
        for panel in range(len(sizes)):
            T_panel, width, height = T_panel_map[panel], sizes[panel, 0], sizes[panel, 1]
            origin = transformed(T_panel, (T[0, 3], T[1, 3], T[2, 3]))
            along = -dot(origin, rotated(T_panel, axis))
            off_cone = math.sqrt(abs(dot(origin, origin) - along * along)) * cosine - along * sine
            if origin[2] <= 0.0 or off_cone > 0.5 * math.sqrt(width * width + height * height):
                continue
            for i in range(count):
                ray = rotated(T_panel, row(rays_map, i))
                hit = _crossing(origin, ray, width, height)
                if 0.0 < hit[0] < ranges[bundle, i] and _within(hit):
                    ranges[bundle, i], panels[bundle, i] = hit[0], panel
    return ranges, panels


@kernel
def _sample_ray(rays: Floats, y: int, x: int, dx: float, dy: float) -> Vector:
    """The ray through a point near the centre of a pixel, from the rays of its neighbours."""
    side, above = x + (1 if dx > 0.0 else -1), y + (1 if dy > 0.0 else -1)
    a, b = abs(dx), abs(dy)
    return (
        (1.0 - a - b) * rays[y, x, 0] + a * rays[y, side, 0] + b * rays[above, x, 0],
        (1.0 - a - b) * rays[y, x, 1] + a * rays[y, side, 1] + b * rays[above, x, 1],
        (1.0 - a - b) * rays[y, x, 2] + a * rays[y, side, 2] + b * rays[above, x, 2],
    )


@kernel
def shade(
    T_panel_camera: Floats,
    sizes: Floats,
    texels: Bytes,
    layout: Ints,
    rays: Floats,
    panels: Ints,
    pixel_rad: float,
) -> Floats:
    """The picture, given each pixel's ray and panel. It lacks their outermost pixels."""
    image = np.zeros((rays.shape[0] - 2, rays.shape[1] - 2), np.float32)
    for y in range(1, rays.shape[0] - 1):
        for x in range(1, rays.shape[1] - 1):
            total, hits = 0.0, 0
            for dx, dy in _SAMPLES_PX:
                ray_camera = _sample_ray(rays, y, x, dx, dy)
                # At an edge, a sample may fall on the panel of the neighbour that it is nearest.
                own = panels[y, x]
                other = panels[y + round(2.0 * dy), x + round(2.0 * dx)]
                panel, distance, u, v, slant = NOTHING, math.inf, 0.0, 0.0, 1.0
                for each in (own, other if other != own else NOTHING):
                    if each != NOTHING:
                        T = T_panel_camera[each]
                        origin, ray = (T[0, 3], T[1, 3], T[2, 3]), rotated(T, ray_camera)
                        hit = _crossing(origin, ray, sizes[each, 0], sizes[each, 1])
                        if 0.0 < hit[0] < distance and _within(hit):
                            panel, (distance, u, v), slant = each, hit, -ray[2]
                if panel != NOTHING:
                    footprint = distance * pixel_rad / (math.sqrt(slant) * sizes[panel, 0])
                    total += grey_at(texels, layout, panel, u, v, footprint)
                    hits += 1
                elif own == NOTHING or other == NOTHING:
                    total += _SKY_GREY
                    hits += 1
            image[y - 1, x - 1] = total / max(hits, 1)
    return image
