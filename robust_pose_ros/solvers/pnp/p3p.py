"""Up to four camera poses from three points and their bearings.

With x and y the first two depths over the third, the law of cosines gives two conics. One member
of their pencil is a pair of lines, and each line meets either conic in up to two solutions.
"""

import math

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import Vector, cross, dot, minus, scaled

Triple = tuple[Vector, Vector, Vector]
# A symmetric 3×3 matrix over (x, y, 1), as xx, xy, x1, yy, y1, 11.
Conic = tuple[float, float, float, float, float, float]


@kernel
def real_cubic_root(b: float, c: float, d: float) -> float:
    """One real root of x³ + bx² + cx + d."""
    p = (c - b * b / 3.0) / 3.0
    q = (b * c / 3.0 - d) / 2.0 - b * b * b / 27.0
    discriminant = q * q + p * p * p
    if discriminant > 0.0:
        u = math.copysign(math.exp(math.log(abs(q) + math.sqrt(discriminant)) / 3.0), q)
        return u - p / u - b / 3.0
    # Three roots: the outermost is 2r·cos(acos(k)/3). A fit and a Newton step outrun both calls.
    r = math.sqrt(-p)
    k = abs(q) / (r * r * r)
    t = 0.8660254 + k * (0.1663250 + k * (-0.0443346 + k * 0.0119842))
    t -= (4.0 * t * t * t - 3.0 * t - k) / (12.0 * t * t - 3.0)
    t -= (4.0 * t * t * t - 3.0 * t - k) / (12.0 * t * t - 3.0)
    return math.copysign(2.0 * r * t, q) - b / 3.0


@kernel
def _adjugate(conic: Conic) -> Conic:
    a, b, c, d, e, f = conic
    return d * f - e * e, c * e - b * f, b * e - c * d, a * f - c * c, b * c - a * e, a * d - b * b


@kernel
def _trace_of_product(A: Conic, B: Conic) -> float:
    return A[0] * B[0] + A[3] * B[3] + A[5] * B[5] + 2.0 * (A[1] * B[1] + A[2] * B[2] + A[4] * B[4])


@kernel
def _line_pair(A: Conic, B: Conic) -> Conic:
    """A + gB, with the g that makes its determinant zero."""
    adj_A, adj_B = _adjugate(A), _adjugate(B)
    lead = 3.0 / _trace_of_product(adj_B, B)
    g = real_cubic_root(
        lead * _trace_of_product(adj_B, A),
        lead * _trace_of_product(adj_A, B),
        lead * _trace_of_product(adj_A, A) / 3.0,
    )
    return (
        A[0] + g * B[0], A[1] + g * B[1], A[2] + g * B[2],
        A[3] + g * B[3], A[4] + g * B[4], A[5] + g * B[5],
    )  # fmt: skip


@kernel
def _store_pose(world: Triple, camera: Triple, poses: Floats, index: int) -> None:
    """The rigid motion that lays one triangle on another of the same shape."""
    a, b = minus(world[0], world[2]), minus(world[1], world[2])
    normal = cross(a, b)
    dual_n = scaled(normal, 1.0 / dot(normal, normal))
    dual_a, dual_b = cross(b, dual_n), cross(dual_n, a)
    seen_a, seen_b = minus(camera[0], camera[2]), minus(camera[1], camera[2])
    seen_n = cross(seen_a, seen_b)
    for i, (sa, sb, sn, origin) in enumerate(
        (
            (seen_a[0], seen_b[0], seen_n[0], camera[2][0]),
            (seen_a[1], seen_b[1], seen_n[1], camera[2][1]),
            (seen_a[2], seen_b[2], seen_n[2], camera[2][2]),
        )
    ):
        x = sa * dual_a[0] + sb * dual_b[0] + sn * dual_n[0]
        y = sa * dual_a[1] + sb * dual_b[1] + sn * dual_n[1]
        z = sa * dual_a[2] + sb * dual_b[2] + sn * dual_n[2]
        poses[index, i, 0], poses[index, i, 1], poses[index, i, 2] = x, y, z
        poses[index, i, 3] = origin - dot((x, y, z), world[2])


@kernel
def solve_p3p(points: Triple, rays: Triple, poses: Floats) -> int:
    """Writes the top three rows of each `T_camera_world` to `poses`, and returns their number."""
    side01, side02 = minus(points[0], points[1]), minus(points[0], points[2])
    side12 = minus(points[1], points[2])
    base = dot(side12, side12)
    a, b = dot(side01, side01) / base, dot(side02, side02) / base
    m01, m02, m12 = dot(rays[0], rays[1]), dot(rays[0], rays[2]), dot(rays[1], rays[2])
    xx, xy, x1, yy, y1, c = _line_pair(
        (1.0, -m01, 0.0, 1.0 - a, a * m12, -a), (1.0, 0.0, -m02, -b, b * m12, 1.0 - b)
    )
    # As a quadratic in x, a line pair has the perfect square (sy + t)² for its discriminant.
    ss, st, tt = xy * xy - xx * yy, xy * x1 - xx * y1, x1 * x1 - xx * c
    if not max(ss, tt) > 0.0:
        return 0
    larger = math.sqrt(max(ss, tt))
    s, t = (larger, st / larger) if ss > tt else (st / larger, larger)

    count = 0
    for sign in (1.0, -1.0):
        slope, offset = (sign * s - xy) / xx, (sign * t - x1) / xx
        quadratic = slope * slope - b
        half_linear = slope * (offset - m02) + b * m12
        constant = offset * (offset - 2.0 * m02) + 1.0 - b
        discriminant = half_linear * half_linear - quadratic * constant
        if not discriminant >= 0.0:
            continue
        q = -half_linear - math.copysign(math.sqrt(discriminant), half_linear)
        for y in (q / quadratic, constant / q):
            x = slope * y + offset
            if x > 0.0 and y > 0.0:
                depth = math.sqrt(base / (y * (y - 2.0 * m12) + 1.0))
                seen = (
                    scaled(rays[0], x * depth),
                    scaled(rays[1], y * depth),
                    scaled(rays[2], depth),
                )
                _store_pose(points, seen, poses, count)
                count += 1
    return count
