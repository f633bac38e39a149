"""The little linear algebra that kernels need. Written out, since LAPACK is slow to call and
slower to compile at these sizes."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel

Vector = tuple[float, float, float]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel
def unit(a: Vector) -> Vector:
    return scaled(a, 1.0 / math.sqrt(dot(a, a)))


@kernel
def across(direction: Vector) -> tuple[Vector, Vector]:
    """Two unit vectors square to it, and to each other."""
    first = unit(cross(direction, (1.0, 0.0, 0.0) if abs(direction[0]) < 0.7 else (0.0, 1.0, 0.0)))
    return first, unit(cross(direction, first))


@kernel
def row(array: Floats, index: int) -> Vector:
    """One row as a tuple, which stays in registers where a slice would be reference-counted."""
    return array[index, 0], array[index, 1], array[index, 2]


@kernel
def column(table: Floats, first_row: int, i: int) -> Vector:
    return table[first_row, i], table[first_row + 1, i], table[first_row + 2, i]


@kernel
def set_column(table: Floats, first_row: int, i: int, values: Vector) -> None:
    table[first_row, i], table[first_row + 1, i], table[first_row + 2, i] = values


@kernel
def rotated(T: Floats, a: Vector) -> Vector:
    """`a` turned by the upper left 3×3 of `T`."""
    return (
        T[0, 0] * a[0] + T[0, 1] * a[1] + T[0, 2] * a[2],
        T[1, 0] * a[0] + T[1, 1] * a[1] + T[1, 2] * a[2],
        T[2, 0] * a[0] + T[2, 1] * a[1] + T[2, 2] * a[2],
    )


@kernel
def transformed(T: Floats, point: Vector) -> Vector:
    x, y, z = rotated(T, point)
    return x + T[0, 3], y + T[1, 3], z + T[2, 3]


@kernel
def turned(vector_rad: Vector, a: Vector) -> Vector:
    """`a` turned by a rotation vector (Rodrigues' formula)."""
    angle = math.sqrt(dot(vector_rad, vector_rad))
    first, second = 1.0, 0.5
    if angle > 1e-6:
        first, second = math.sin(angle) / angle, (1.0 - math.cos(angle)) / (angle * angle)
    once = cross(vector_rad, a)
    twice = cross(vector_rad, once)
    return (
        a[0] + first * once[0] + second * twice[0],
        a[1] + first * once[1] + second * twice[1],
        a[2] + first * once[2] + second * twice[2],
    )


@kernel
def composed(first_rad: Vector, second_rad: Vector) -> Vector:
    """The rotation vector of the product of their rotations, by way of quaternions."""
    (a, a_real), (b, b_real) = _quaternion(first_rad), _quaternion(second_rad)
    imaginary = minus(scaled(a, b_real), minus(cross(b, a), scaled(b, a_real)))
    real, sine = a_real * b_real - dot(a, b), math.sqrt(dot(imaginary, imaginary)) + 1e-100
    return scaled(imaginary, math.copysign(2 * math.atan2(sine, abs(real)) / sine, real))


@kernel
def _quaternion(vector_rad: Vector) -> tuple[Vector, float]:
    angle = math.sqrt(dot(vector_rad, vector_rad)) + 1e-100
    return scaled(vector_rad, math.sin(angle / 2) / angle), math.cos(angle / 2)


@kernel
def gram_matrix(system: Floats) -> Floats:
    """`system @ system.T`"""
    size = len(system)
    gram = np.empty((size, size))
    for a in range(size):
        for b in range(a + 1):
            total = 0.0
            for i in range(system.shape[1]):
                total += system[a, i] * system[b, i]
            gram[a, b] = gram[b, a] = total
    return gram


@kernel
def solve_symmetric(matrix: Floats, vector: Floats) -> Floats:
    """Solves by Cholesky, reading the lower triangle. NaN unless it is positive definite."""
    size = len(vector)
    lower, solution = np.empty((size, size)), np.empty(size)
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = rest / lower[j, j]
            else:
                lower[i, i] = math.sqrt(rest) if rest > 1e-13 * matrix[i, i] else math.nan
        rest = vector[i]
        for k in range(i):
            rest -= lower[i, k] * solution[k]
        solution[i] = rest / lower[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            solution[i] -= lower[k, i] * solution[k]
        solution[i] /= lower[i, i]
    return solution


@kernel
def inverted(matrices: Floats) -> tuple[Floats, Floats]:
    """The inverses and log determinants of a stack, by Gauss-Jordan.

    They must be positive definite, as it does not pivot.
    """
    inverses, log_determinants, size = matrices.copy(), np.zeros(len(matrices)), matrices.shape[1]
    for n in range(len(inverses)):
        for k in range(size):
            pivot, inverses[n, k, k] = inverses[n, k, k], 1.0
            log_determinants[n] += math.log(abs(pivot))
            for j in range(size):
                inverses[n, k, j] /= pivot
            for i in range(size):
                if i != k:
                    share, inverses[n, i, k] = inverses[n, i, k], 0.0
                    for j in range(size):
                        inverses[n, i, j] -= share * inverses[n, k, j]
    return inverses, log_determinants
