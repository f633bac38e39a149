"""RANSAC over P3P, with a sequential test that drops most wrong poses after one block of matches,
and local optimization of each new best."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel, variable
from robust_pose_ros.geometry.lens import Lens
from robust_pose_ros.geometry.small_matrices import cross, dot, minus, row, transformed, unit
from robust_pose_ros.robust.sampling import draw_below, draw_sample, shuffle, trials_needed
from robust_pose_ros.solvers.pnp.p3p import solve_p3p
from robust_pose_ros.solvers.pnp.reprojection import error_lengths, gauss_newton_step, match_table

BLOCK = 32
_FARTHEST = 1e15
_CONFIDENCE = 0.999
_LOG_ODDS_TO_DROP = math.log(15.0)
_LOCAL_MATCHES = 64  # Enough to bring a pose well inside the threshold.


@kernel
def shuffled_blocks(points: Floats, rays: Floats, order: Ints) -> Floats:
    """Blocks × (x, y, z, ray) × BLOCK in float32, padded with NaN, which no pose explains."""
    blocks = np.full(((len(order) + BLOCK - 1) // BLOCK, 6, BLOCK), np.nan, dtype=np.float32)
    for slot in range(len(order)):
        for axis in range(3):
            blocks[slot // BLOCK, axis, slot % BLOCK] = points[order[slot], axis]
            blocks[slot // BLOCK, 3 + axis, slot % BLOCK] = rays[order[slot], axis]
    return blocks


@kernel
def count_in_block(blocks: Floats, b: int, T: Floats, tangent: float) -> int:
    """How many points of block `b` lie within the angle of their rays. `T` is float32."""
    count, limit = np.int32(0), np.float32(tangent * tangent)
    for i in range(blocks.shape[2]):
        X = transformed(T, (blocks[b, 0, i], blocks[b, 1, i], blocks[b, 2, i]))
        ray = blocks[b, 3, i], blocks[b, 4, i], blocks[b, 5, i]
        depth, off = dot(ray, X), cross(ray, X)
        count = np.int32(count + (dot(off, off) < limit * depth * abs(depth)))
    return int(count)


@kernel
def _support(
    blocks: Floats, first: int, T: Floats, tangent: float, per_block: float, per_inlier: float
) -> tuple[int, int]:
    """Counts inliers until the odds are against the pose. Returns them, and the blocks read."""
    count, b = 0, first
    for read in range(1, len(blocks) + 1):
        count += count_in_block(blocks, b, T, tangent)
        if read * per_block - count * per_inlier > _LOG_ODDS_TO_DROP:
            return count, read
        b = b + 1 if b + 1 < len(blocks) else 0
    return count, len(blocks)


@kernel
def _evidence(good_ratio: float, bad_ratio: float) -> tuple[float, float]:
    """Wald's log odds against a pose for each block read, and what each inlier takes off them."""
    if good_ratio <= 2.0 * bad_ratio:
        return 0.0, 0.0
    per_outlier = math.log((1.0 - bad_ratio) / (1.0 - good_ratio))
    return BLOCK * per_outlier, per_outlier + math.log(good_ratio / bad_ratio)


@kernel
def _copy_pose(source: Floats, target: Floats) -> None:
    for i in range(3):
        for j in range(4):
            target[i, j] = source[i, j]


@kernel
def nearby_matches(
    points: Floats, rays: Floats, order: Ints, T: Floats, tangent: float, most: int
) -> Ints:
    """The first `most` matches in `order` that lie within the angle of their rays."""
    chosen, count = np.empty(most, dtype=np.int64), 0
    for i in order:
        X, ray = transformed(T, row(points, i)), row(rays, i)
        depth = dot(ray, X)
        chosen[count] = i
        count += dot(X, X) < (1.0 + tangent * tangent) * depth * abs(depth)
        if count == most:
            break
    return chosen[:count]


@kernel
def _polished(table: Floats, T: Floats, threshold_px: float) -> Floats:
    """The pose after two Cauchy-weighted Gauss-Newton steps."""
    for _ in range(2):
        weights = error_lengths(table, T, math.inf)
        for i in range(len(weights)):
            weights[i] = 1.0 / (1.0 + (2.0 * weights[i] / threshold_px) ** 2)
        T = gauss_newton_step(table, T, weights)[0]
    return T


@kernel
def _optimize_locally(
    lens: Lens, points: Floats, rays: Floats, order: Ints, blocks: Floats,
    T: Floats, count: int, threshold_px: float,
) -> int:  # fmt: skip
    """Refits `T` in place for as long as that wins many inliers, and returns their number."""
    tangent, T32 = threshold_px / lens.fx, np.empty((3, 4), dtype=np.float32)
    while True:
        chosen = nearby_matches(points, rays, order, T, 2.5 * tangent, variable(_LOCAL_MATCHES))
        better = _polished(match_table(lens, points, rays, chosen), T, threshold_px)
        _copy_pose(better, T32)
        found = _support(blocks, variable(0), T32, tangent, 0.0, 0.0)[0]
        if found < 0.98 * count:
            return count
        _copy_pose(better, T)
        if found <= 1.1 * count:
            return found
        count = found


@kernel
def centred_and_shuffled(points: Floats, rays: Floats, state: Ints) -> tuple[Floats, Floats, Ints]:
    """The points less a centre among them, as float32 needs; that centre; and the indices of the
    finite matches, in random order."""
    order, count = np.empty(len(points), dtype=np.int64), 0
    for i in range(len(points)):
        point, ray = row(points, i), row(rays, i)
        if dot(point, point) < _FARTHEST**2 and dot(ray, ray) > 0.5:  # False for NaN.
            order[count] = i
            count += 1
    shuffle(state, order[:count])
    centre, least = np.zeros(3), math.inf
    for i in order[: min(count, 7)]:  # Their medoid: a mean would follow one wild point.
        spread = 0.0
        for j in order[: min(count, 7)]:
            apart = minus(row(points, i), row(points, j))
            spread += math.sqrt(dot(apart, apart))
        if spread < least:
            least = spread
            centre[0], centre[1], centre[2] = row(points, i)
    centred = np.empty((len(points), 3))
    for i in range(len(points)):
        for axis in range(3):
            centred[i, axis] = points[i, axis] - centre[axis]
    return centred, centre, order[:count]


@kernel
def _straighten(T: Floats) -> None:
    """Makes the rotation orthonormal again; P3P's is not where the triangle is thin."""
    z = unit(row(T, 2))
    x = unit(cross(row(T, 1), z))
    T[0, 0], T[0, 1], T[0, 2] = x
    T[1, 0], T[1, 1], T[1, 2] = cross(z, x)
    T[2, 0], T[2, 1], T[2, 2] = z


@kernel
def ransac_pose(
    lens: Lens, points: Floats, rays: Floats, order: Ints,
    threshold_px: float, max_trials: int, state: Ints,
) -> tuple[Floats, int, int]:  # fmt: skip
    """The best `T_camera_world`, its inlier count and the trials made. Needs three matches."""
    blocks = shuffled_blocks(points, rays, order)
    tangent = threshold_px / lens.fx
    sample, poses = np.empty(3, dtype=np.int64), np.empty((4, 3, 4))
    T32, best, best_count = np.empty((3, 4), dtype=np.float32), np.zeros((4, 4)), 3
    best[3, 3] = 1.0
    # A right pose is at least as good as the rarest that the trials could find, or the best yet.
    good_ratio = min(0.5, (3.0 / max_trials) ** (1 / 3))
    dropped_inliers, dropped_matches = 1.0, 500.0
    per_block, per_inlier = _evidence(good_ratio, dropped_inliers / dropped_matches)
    trials, needed = 0, min(float(max_trials), 2.0 * len(order) ** 3)
    while trials < needed:
        trials += 1
        draw_sample(state, len(order), sample)
        i, j, k = order[sample[0]], order[sample[1]], order[sample[2]]
        triangle = row(points, i), row(points, j), row(points, k)
        for solution in range(
            solve_p3p(triangle, (row(rays, i), row(rays, j), row(rays, k)), poses)
        ):
            _copy_pose(poses[solution], T32)
            first = draw_below(state, len(blocks))
            count, read = _support(blocks, first, T32, tangent, per_block, per_inlier)
            if read < len(blocks):
                dropped_inliers += count
                dropped_matches += read * BLOCK
            elif count > best_count:
                _copy_pose(poses[solution], best)
                _straighten(best)
                best_count = _optimize_locally(
                    lens, points, rays, order, blocks, best, count, threshold_px
                )
                ratio = best_count / len(order)
                good_ratio = max(good_ratio, 0.9 * ratio)
                needed = min(needed, max(trials_needed(ratio, variable(3), _CONFIDENCE), 10.0))
                per_block, per_inlier = _evidence(good_ratio, dropped_inliers / dropped_matches)
    return best, best_count, trials
