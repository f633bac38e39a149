"""Every essential matrix through five pairs of rays. Unlike eight, five may lie on a plane.

The matrix is x X + y Y + z Z + W, in the null space of the five equations. Being essential puts
ten cubics on (x, y, z), which elimination turns into one polynomial in z (Nistér 2004).
"""

import math
from itertools import product

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.polynomials import add_product, real_roots, value_and_slope
from robust_pose_ros.geometry.small_matrices import Vector, cross, dot, row

_MONOMIALS = "xxx yyy xxy xyy xxz xx yyz yy xyz xy xzz xz x yzz yz y zzz zz z ".split(" ")  # noqa: SIM905
# The monomial of each product of three among x, y, z and 1.
_PLACES = np.array(
    [_MONOMIALS.index("".join(sorted(each))) for each in product([*"xyz", ""], repeat=3)]
).reshape(4, 4, 4)
# Any will do that no five equations are likely to span.
_STARTS = np.random.default_rng(0).normal(size=(4, 9))


@kernel
def five_point(a: Floats, b: Floats) -> Floats:
    """The essential matrices through five pairs: up to ten, as K × 3 × 3."""
    basis = _null_space(a, b)
    B = _in_z(_eliminated(_cubics(basis)))
    roots = real_roots(_determinant(B))
    essentials = np.empty((len(roots), 3, 3))
    for k, z in enumerate(roots):
        x, y, one = _null_vector(_at(B[0], z), _at(B[1], z), _at(B[2], z))
        for i in range(3):
            for j in range(3):
                of_z = z * basis[2, i, j] + basis[3, i, j]
                essentials[k, i, j] = (x * basis[0, i, j] + y * basis[1, i, j]) / one + of_z
    return essentials


@kernel
def _null_space(a: Floats, b: Floats) -> Floats:
    """A 4 × 3 × 3 basis of the five equations' null space, by Gram-Schmidt."""
    rows = np.empty((9, 9))
    for k in range(9):
        for i in range(9):
            rows[k, i] = b[k, i // 3] * a[k, i % 3] if k < 5 else _STARTS[k - 5, i]
        for earlier in range(k + 1):
            along = 0.0
            for i in range(9):
                along += rows[k, i] * rows[earlier, i]
            share = along if earlier < k else 1.0 - 1.0 / math.sqrt(along)
            for i in range(9):
                rows[k, i] -= share * rows[earlier, i]
    return rows.reshape(9, 3, 3)[5:]


@kernel
def _cubics(basis: Floats) -> Floats:
    """10 × 20: the entries of 2 E Eᵀ E − tr(E Eᵀ) E, and det E."""
    cubics, square = np.zeros((10, 20)), np.empty((3, 3))
    for p in range(4):
        for q in range(4):
            P, Q = basis[p], basis[q]
            for i in range(3):
                for k in range(3):
                    square[i, k] = 2.0 * dot(row(P, i), row(Q, k))
            trace = (square[0, 0] + square[1, 1] + square[2, 2]) / 2.0
            for r in range(4):
                R, place = basis[r], _PLACES[p, q, r]
                cubics[9, place] += dot(cross(row(P, 0), row(Q, 1)), row(R, 2))
                for i in range(3):
                    for j in range(3):
                        entry = dot(row(square, i), (R[0, j], R[1, j], R[2, j]))
                        cubics[3 * i + j, place] += entry - trace * R[i, j]
    return cubics


@kernel
def _eliminated(rows: Floats) -> Floats:
    """Gauss-Jordan, in place, until its left half is the identity."""
    for k in range(len(rows)):
        pivot = k
        for i in range(k, len(rows)):
            pivot = i if abs(rows[i, k]) > abs(rows[pivot, k]) else pivot
        scale = 1.0 / rows[pivot, k]
        for j in range(rows.shape[1]):
            rows[pivot, j], rows[k, j] = rows[k, j], rows[pivot, j] * scale
        for i in range(len(rows)):
            share = rows[i, k] * (i != k)
            for j in range(k, rows.shape[1]):
                rows[i, j] -= share * rows[k, j]
    return rows


@kernel
def _in_z(rows: Floats) -> Floats:
    """3 × 3 polynomials B(z), for which B (x, y, 1)ᵀ = 0."""
    B = np.zeros((3, 3, 5))
    for i in range(3):
        for j in range(3):
            constant = 12 + 3 * j + (j == 2)  # The column of x, y or 1, after those times z.
            for power in range(3 + (j == 2)):
                B[i, j, power] += rows[4 + 2 * i, constant - power]
                B[i, j, power + 1] -= rows[5 + 2 * i, constant - power]
    return B


@kernel
def _determinant(B: Floats) -> Floats:
    determinant = np.zeros(11)
    for j in range(3):
        minor, first, second = np.zeros(8), (j + 1) % 3, (j + 2) % 3
        add_product(minor, B[1, first], B[2, second], 1.0)
        add_product(minor, B[1, second], B[2, first], -1.0)
        add_product(determinant, minor, B[0, j], 1.0)
    return determinant


@kernel
def _at(polynomials: Floats, z: float) -> Vector:
    x, y = value_and_slope(polynomials[0], z)[0], value_and_slope(polynomials[1], z)[0]
    return x, y, value_and_slope(polynomials[2], z)[0]


@kernel
def _null_vector(first: Vector, second: Vector, third: Vector) -> Vector:
    best = cross(first, second)
    for other in (cross(first, third), cross(second, third)):
        best = other if dot(other, other) > dot(best, best) else best
    return best
