"""Surfels: points that know the surface about them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import Vector, cross, dot, minus, scaled, unit
from robust_pose_ros.solvers.cloud.grid import (
    LEVEL_RATIO,
    NONE,
    Grid,
    build_grid,
    places_around,
    point_at,
)
from robust_pose_ros.solvers.cloud.hashing import cell_of

# A surfel's roughness is its neighbours' spread off their plane over their lesser spread along it.
FLAT = 0.35
_FEWEST_NEIGHBOURS, _FIT_LEVELS = 5, 3
_NARROWEST_CELLS = 0.35  # Neighbours that spread less are a line, such as one ring of a lidar.


@dataclass(frozen=True, eq=False)
class Surfels:
    """Small planar patches, about one for each voxel, with an index for look-ups."""

    rows: Floats  # float32, N × 7: position, unit normal of either sign, roughness from 0 to 1.
    voxel_m: float

    @classmethod
    def fit(cls, points: Floats, counts: Floats, voxel_m: float) -> "Surfels":
        """Fits surfels to the mean and the number of the points in each voxel."""
        points, counts = (np.require(each, np.float32, ["C", "W"]) for each in (points, counts))
        rows = np.empty((len(points), 7), np.float32)
        _fit(*build_grid(points, voxel_m, _FIT_LEVELS), points, counts, rows)
        return cls(rows, voxel_m)

    @cached_property
    def grid(self) -> Grid:
        return build_grid(self.rows, self.voxel_m)

    @property
    def points(self) -> Floats:
        return self.rows[:, :3]

    @property
    def normals(self) -> Floats:
        return self.rows[:, 3:6]

    @property
    def flat(self) -> Mask:
        return self.rows[:, 6] < FLAT

    def flat_at(self, indices: Ints) -> Mask:
        return self.rows[indices, 6] < FLAT


@kernel
def normal_at(rows: Floats, index: int) -> Vector:
    return np.float64(rows[index, 3]), np.float64(rows[index, 4]), np.float64(rows[index, 5])


@kernel
def principal_axes(a: Vector, b: Vector, c: Vector) -> tuple[float, float, Vector]:
    """The two least eigenvalues of a covariance with those rows, and the least one's vector."""
    mean = (a[0] + b[1] + c[2]) / 3.0
    a, b, c = (a[0] - mean, a[1], a[2]), (b[0], b[1] - mean, b[2]), (c[0], c[1], c[2] - mean)
    size = math.sqrt((dot(a, a) + dot(b, b) + dot(c, c)) / 6.0) + 1e-30
    angle = math.acos(max(-1.0, min(1.0, dot(a, cross(b, c)) / (2.0 * size * size * size)))) / 3.0
    least = 2.0 * size * math.cos(angle + 2.0 * math.pi / 3.0)
    middle = -least - 2.0 * size * math.cos(angle)
    a, b, c = (a[0] - least, a[1], a[2]), (b[0], b[1] - least, b[2]), (c[0], c[1], c[2] - least)
    axis = (0.0, 0.0, 1e-100)
    for candidate in (cross(a, b), cross(b, c), cross(c, a)):
        if dot(candidate, candidate) > dot(axis, axis):
            axis = candidate
    return max(least + mean, 0.0), max(middle + mean, 0.0), unit(axis)


@kernel
def _distinct(cells: Ints, places: Ints, taken: Mask, found: Ints) -> int:
    """Fills `found` with the points that those cells hold, each once. `taken` is left all false."""
    count = 0
    for place in places:
        point = cells[place] if place >= 0 else NONE
        if point != NONE:
            found[count] = point
            count, taken[point] = count + (not taken[point]), True
    for i in range(count):
        taken[found[i]] = False
    return count


@kernel
def _spread(
    points: Floats, counts: Floats, found: Ints, count: int, about: Vector
) -> tuple[Vector, tuple[float, float, Vector]]:
    """The neighbours' mean, from `about`, and their principal axes."""
    total = sx = sy = sz = xx = xy = xz = yy = yz = zz = 0.0
    for i in range(count):
        # Unweighted, the few points that noise puts in the next voxel would drag the surface.
        weight = counts[found[i]]
        x, y, z = minus(point_at(points, found[i]), about)
        wx, wy, wz = weight * x, weight * y, weight * z
        total, sx, sy, sz = total + weight, sx + wx, sy + wy, sz + wz
        xx, xy, xz = xx + wx * x, xy + wx * y, xz + wx * z
        yy, yz, zz = yy + wy * y, yz + wy * z, zz + wz * z
    mean = scaled((sx, sy, sz), 1.0 / total)
    return mean, principal_axes(
        minus(scaled((xx, xy, xz), 1.0 / total), scaled(mean, mean[0])),
        minus(scaled((xy, yy, yz), 1.0 / total), scaled(mean, mean[1])),
        minus(scaled((xz, yz, zz), 1.0 / total), scaled(mean, mean[2])),
    )


@kernel
def _fit(
    table: Ints, cells: Ints, cell_m: float, points: Floats, counts: Floats, rows: Floats
) -> None:
    """Fits a plane to the finest neighbourhood that has one, and moves the point onto it."""
    firsts, places, found = np.empty(8, np.int64), np.empty(27, np.int64), np.empty(27, np.int64)
    taken = np.zeros(len(points), np.bool_)
    for i in range(len(points)):
        point = point_at(points, i)
        normal, roughness, shift_m = (0.0, 0.0, 1.0), math.inf, 0.0
        for level in range(_FIT_LEVELS):
            size_m = cell_m * LEVEL_RATIO**level
            places_around(table, cell_of(point, 1.0 / size_m), level, firsts, places)
            count = _distinct(cells, places, taken, found)
            mean, (least, middle, axis) = _spread(points, counts, found, count, point)
            if count < _FEWEST_NEIGHBOURS or middle < (_NARROWEST_CELLS * size_m) ** 2:
                continue
            # A wide neighbourhood may be flat, and yet this point not be on it.
            off_m = dot(mean, axis)
            here = math.sqrt(least / middle + level * (off_m / size_m) ** 2)
            if here < 0.6 * roughness:
                normal, roughness = axis, here
                shift_m = off_m if level == 0 and here < 1.5 * FLAT else 0.0
            if roughness < FLAT or level:
                break
        point = minus(point, scaled(normal, -shift_m))
        for column, value in enumerate((*point, *normal, min(roughness, 1.0))):
            rows[i, column] = value
