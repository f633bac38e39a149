"""Sub-pixel refinement of a difference-of-Gaussians extremum. Vectors are (column, row, layer)."""

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import Vector, cross, dot, minus, scaled

Five = tuple[float, float, float, float, float]
Curvature = tuple[Vector, Vector, Vector]
_EDGE_RATIO = 10.0  # Of the curvatures across and along. Lowe's.


@kernel
def refined_extremum(D: Floats, s: int, y: int, x: int, least: float) -> tuple[Vector, float]:
    """The step from that sample, and the height there: 0 on an edge, or under `least`.

    A quadric, which Lowe fits, pulls so narrow a peak toward the sample. Quartics mend that.
    """
    curvature = _curvature(D, s, y, x)
    (xx, xy, _), (_, yy, _), _ = curvature
    slope = (
        (D[s, y, x + 1] - D[s, y, x - 1]) / 2.0,
        (D[s, y + 1, x] - D[s, y - 1, x]) / 2.0,
        (D[s + 1, y, x] - D[s - 1, y, x]) / 2.0,
    )
    step = scaled(_solved(curvature, slope), -1.0)
    height = abs(D[s, y, x] + dot(slope, step) / 2.0)
    is_round = (xx + yy) ** 2 * _EDGE_RATIO < (_EDGE_RATIO + 1) ** 2 * (xx * yy - xy * xy)
    if not (is_round and height > least and _is_near(step)):
        return step, 0.0
    for _ in range(2):
        step = minus(step, _solved(curvature, _slope_at(D, s, y, x, step)))
    return step, height if _is_near(step) else 0.0


@kernel
def _is_near(step: Vector) -> bool:
    return abs(step[0]) < 1.0 and abs(step[1]) < 1.0 and abs(step[2]) < 1.0


@kernel
def _curvature(D: Floats, s: int, y: int, x: int) -> Curvature:
    twice = 2.0 * D[s, y, x]
    xx, yy = D[s, y, x + 1] + D[s, y, x - 1] - twice, D[s, y + 1, x] + D[s, y - 1, x] - twice
    ss = D[s + 1, y, x] + D[s - 1, y, x] - twice
    xy = (D[s, y + 1, x + 1] - D[s, y + 1, x - 1] - D[s, y - 1, x + 1] + D[s, y - 1, x - 1]) / 4.0
    xs = (D[s + 1, y, x + 1] - D[s + 1, y, x - 1] - D[s - 1, y, x + 1] + D[s - 1, y, x - 1]) / 4.0
    ys = (D[s + 1, y + 1, x] - D[s + 1, y - 1, x] - D[s - 1, y + 1, x] + D[s - 1, y - 1, x]) / 4.0
    return (xx, xy, xs), (xy, yy, ys), (xs, ys, ss)


@kernel
def _solved(matrix: Curvature, right: Vector) -> Vector:
    """Cramer's rule."""
    p, q, r = matrix
    volumes = dot(right, cross(q, r)), dot(right, cross(r, p)), dot(right, cross(p, q))
    return scaled(volumes, 1.0 / dot(p, cross(q, r)))


@kernel
def _slope_at(D: Floats, s: int, y: int, x: int, step: Vector) -> Vector:
    """The gradient at `step` of the polynomial through the 5 × 5 × 3 samples around."""
    (at_x, by_x), (at_y, by_y), t = _quartic(step[0]), _quartic(step[1]), step[2]
    at_s, by_s = (t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2), (t - 0.5, -2 * t, t + 0.5)
    along = down = across = 0.0
    for k in range(3):
        for j in range(5):
            value = slope = 0.0
            for i in range(5):
                sample = D[s + k - 1, y + j - 2, x + i - 2]
                value, slope = value + sample * at_x[i], slope + sample * by_x[i]
            along += slope * at_y[j] * at_s[k]
            down += value * by_y[j] * at_s[k]
            across += value * at_y[j] * by_s[k]
    return along, down, across


@kernel
def _quartic(t: float) -> tuple[Five, Five]:
    """Lagrange's weights of the samples at −2 to 2: for the value at `t`, and for the slope."""
    t2 = t * t
    near, far = t * (t2 - 1) / 24, t * (4 - t2) / 6
    values = near * (t - 2), far * (t - 1), (t2 - 1) * (t2 - 4) / 4, far * (t + 1), near * (t + 2)
    outer, inner = (2 * t2 - 1) * t / 12, (2 - t2) * t * 2 / 3
    wide, narrow = (3 * t2 - 1) / 12, (4 - 3 * t2) / 6
    return values, (outer - wide, inner - narrow, (t2 - 2.5) * t, inner + narrow, outer + wide)
