"""The kernels that say how far each pair of rays is from fitting a motion, or a plane.

`a` and `b` are the two sides as `rays_of` gives them.
"""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import (
    Vector,
    across,
    cross,
    dot,
    minus,
    rotated,
    row,
    scaled,
    unit,
)

Side = tuple[Vector, Vector, Vector]


@kernel
def essential_of(T_b_a: Floats) -> Floats:
    essential, t = np.empty((3, 3)), (T_b_a[0, 3], T_b_a[1, 3], T_b_a[2, 3])
    for j in range(3):
        column = cross(t, (T_b_a[0, j], T_b_a[1, j], T_b_a[2, j]))
        essential[0, j], essential[1, j], essential[2, j] = column
    return essential


@kernel
def side(rays: Floats, i: int) -> Side:
    return (
        (rays[0, i, 0], rays[0, i, 1], rays[0, i, 2]),
        (rays[1, i, 0], rays[1, i, 1], rays[1, i, 2]),
        (rays[2, i, 0], rays[2, i, 1], rays[2, i, 2]),
    )


@kernel
def _residual(a: Side, b: Side, E: Floats) -> tuple[float, float, Vector, Vector]:
    """bᵀ E a; its squared gradient by the four pixel coordinates; and that gradient's two rays."""
    x, y, z = b[0]
    by_a = (
        x * E[0, 0] + y * E[1, 0] + z * E[2, 0],
        x * E[0, 1] + y * E[1, 1] + z * E[2, 1],
        x * E[0, 2] + y * E[1, 2] + z * E[2, 2],
    )
    by_b = rotated(E, a[0])
    au, av, bu, bv = dot(by_a, a[1]), dot(by_a, a[2]), dot(by_b, b[1]), dot(by_b, b[2])
    pull_a, pull_b = (
        minus(scaled(a[1], au), scaled(a[2], -av)),
        minus(scaled(b[1], bu), scaled(b[2], -bv)),
    )
    return dot(by_a, a[0]), au * au + av * av + bu * bu + bv * bv + 1e-30, pull_a, pull_b


@kernel
def squared_error(a: Side, b: Side, essential: Floats) -> float:
    value, steepness, _, _ = _residual(a, b, essential)
    return value * value / steepness


@kernel
def sampson_errors(a: Floats, b: Floats, essential: Floats) -> Floats:
    errors = np.empty(a.shape[1])
    for i in range(len(errors)):
        value, steepness, _, _ = _residual(side(a, i), side(b, i), essential)
        errors[i] = value / math.sqrt(steepness)
    return errors


@kernel
def sampson_jacobian(a: Floats, b: Floats, essential: Floats, T_b_a: Floats) -> Floats:
    """N × 5: by the two ways `across` the translation, then by a turn after the rotation."""
    jacobian, t = np.empty((a.shape[1], 5)), (T_b_a[0, 3], T_b_a[1, 3], T_b_a[2, 3])
    first, second = across(t)
    for i in range(len(jacobian)):
        ray_a, ray_b = side(a, i)[0], side(b, i)[0]
        value, steepness, pull_a, pull_b = _residual(side(a, i), side(b, i), essential)
        # By E, the error's gradient is the sum of two outer products u vᵀ.
        u, v = ray_b, rotated(T_b_a, minus(ray_a, scaled(pull_a, value / steepness)))
        other_u, other_v = scaled(pull_b, value / steepness), rotated(T_b_a, ray_a)
        by_t = minus(cross(v, u), cross(other_v, other_u))
        by_turn = minus(cross(v, cross(u, t)), cross(other_v, cross(other_u, t)))
        size = 1.0 / math.sqrt(steepness)
        jacobian[i, 0], jacobian[i, 1] = size * dot(by_t, first), size * dot(by_t, second)
        jacobian[i, 2], jacobian[i, 3], jacobian[i, 4] = scaled(by_turn, size)
    return jacobian


@kernel
def transfer_error(a: Side, b: Side, homography: Floats) -> float:
    sent = rotated(homography, a[0])
    gap = cross(sent, b[0])
    pixel2 = dot(b[1], b[1]) + dot(b[2], b[2])  # Twice the square of a pixel's angle.
    return math.sqrt(dot(gap, gap) / ((dot(sent, sent) + 1e-60) * pixel2))


@kernel
def transfer_errors(a: Floats, b: Floats, homography: Floats) -> Floats:
    errors = np.empty(a.shape[1])
    for i in range(len(errors)):
        errors[i] = transfer_error(side(a, i), side(b, i), homography)
    return errors


@kernel
def closest_ranges(a: Floats, b: Floats, T_b_a: Floats) -> Floats:
    """2 × N: how far along each of its rays a pair comes closest."""
    ranges, t = np.empty((2, a.shape[1])), (T_b_a[0, 3], T_b_a[1, 3], T_b_a[2, 3])
    for i in range(a.shape[1]):
        turned, ray = rotated(T_b_a, side(a, i)[0]), side(b, i)[0]
        cosine, along_a, along_b = dot(turned, ray), dot(turned, t), dot(ray, t)
        sine2 = max(1.0 - cosine * cosine, 1e-15)
        ranges[0, i], ranges[1, i] = (
            (cosine * along_b - along_a) / sine2,
            (along_b - cosine * along_a) / sine2,
        )
    return ranges


@kernel
def motion_in_front(a: Floats, b: Floats, essential: Floats) -> Floats:
    """The `T_b_a` with most pairs in front, by Horn's decomposition (1990) of a truly essential
    matrix: t is square to its scaled columns c, and a column of R is c × c ∓ t × c."""
    columns, t, square = essential.T, (0.0, 0.0, 1e-100), 0.0
    for j in range(3):
        normal = cross(row(columns, (j + 1) % 3), row(columns, (j + 2) % 3))
        t = normal if dot(normal, normal) > dot(t, t) else t
        square += dot(row(columns, j), row(columns, j)) / 2
    t, best, most = unit(t), np.eye(4), -1
    for twist in (1.0, -1.0):
        T = np.eye(4)
        for j in range(3):
            normal = cross(row(columns, (j + 1) % 3), row(columns, (j + 2) % 3))
            turned = scaled(cross(t, row(columns, j)), twist / math.sqrt(square))
            T[0, j], T[1, j], T[2, j] = minus(scaled(normal, 1 / square), turned)
        T[0, 3], T[1, 3], T[2, 3] = t
        ranges = closest_ranges(a, b, T)
        for sign in (1.0, -1.0):  # The opposite translation negates both ranges.
            count = 0
            for i in range(ranges.shape[1]):
                count += (sign * ranges[0, i] > 0.0) & (sign * ranges[1, i] > 0.0)
            if count > most:
                best, most = T.copy(), count
                best[0, 3], best[1, 3], best[2, 3] = scaled(t, sign)
    return best
