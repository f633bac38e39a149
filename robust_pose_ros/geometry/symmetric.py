"""Eigenvalues and powers of small symmetric matrices. Calling LAPACK takes several times longer."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import exact_kernel

_MOST_SWEEPS = 16  # Six rows need about six.
_ROUNDING = 1e-16
_NEGLIGIBLE = 1e-12  # Of the largest eigenvalue.


@exact_kernel
def eigen(symmetric: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues, in no order, and a unit row for each: by Jacobi's rotations."""
    size, rest = len(symmetric), symmetric.copy()
    values, axes = np.empty(size), np.zeros((size, size))
    for i in range(size):
        axes[i, i] = 1.0
    for _ in range(_MOST_SWEEPS):
        turns = 0
        for p in range(size):
            for q in range(p):
                if rest[p, q] ** 2 > _ROUNDING**2 * abs(rest[p, p] * rest[q, q]):
                    _decouple(rest, axes, p, q)
                    turns += 1
        if not turns:
            break
    for i in range(size):
        values[i] = rest[i, i]
    return values, axes


@exact_kernel
def _decouple(rest: Floats, axes: Floats, p: int, q: int) -> None:
    """Turns those two axes by the least angle that leaves nothing between them."""
    cotangent = (rest[q, q] - rest[p, p]) / (2 * rest[p, q])  # Of twice that angle.
    tangent = math.copysign(1 / (abs(cotangent) + math.sqrt(cotangent**2 + 1)), cotangent)
    cosine = 1 / math.sqrt(tangent**2 + 1)
    sine, shift = tangent * cosine, tangent * rest[p, q]
    for k in range(len(rest)):
        a, b = axes[p, k], axes[q, k]
        axes[p, k], axes[q, k] = cosine * a - sine * b, sine * a + cosine * b
        if k != p and k != q:
            a, b = rest[p, k], rest[q, k]
            rest[p, k] = rest[k, p] = cosine * a - sine * b
            rest[q, k] = rest[k, q] = sine * a + cosine * b
    rest[p, p], rest[q, q] = rest[p, p] - shift, rest[q, q] + shift
    rest[p, q] = rest[q, p] = 0.0


def power(semidefinite: Floats, exponent: float) -> Floats:
    """A power of the matrix, zero along its null space, so that -1 gives the pseudo-inverse."""
    return _recomposed(*eigen(semidefinite), exponent)


@exact_kernel
def _recomposed(values: Floats, axes: Floats, exponent: float) -> Floats:
    whole, largest = np.zeros(axes.shape), 0.0
    for value in values:
        largest = max(largest, value)
    for k in range(len(values)):
        weight = values[k] ** exponent if values[k] > _NEGLIGIBLE * largest else 0.0
        for i in range(len(values)):
            for j in range(len(values)):
                whole[i, j] += weight * (axes[k, i] * axes[k, j])
    return whole
