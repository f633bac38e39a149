"""RANSAC over five pairs: its trials in a kernel, and the refit of each batch's best outside."""

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.robust.consensus import Consensus
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.robust.sampling import draw_sample, random_state, shuffle, trials_needed
from robust_pose_ros.solvers.two_view.epipolar import RayPairs
from robust_pose_ros.solvers.two_view.errors import essential_of, side, squared_error
from robust_pose_ros.solvers.two_view.five_point import five_point
from robust_pose_ros.solvers.two_view.refine import refined

_FIRST_TRIALS, _CONFIDENCE = 20, 0.999
_REFITS, _WORTH_ANOTHER = 5, 0.98  # While each takes the cost below this share.
_BLOCK = 32


def ransac_essential(
    pairs: RayPairs, threshold_px: float, max_trials: int, seed: int
) -> Consensus[Floats] | None:
    """The essential matrix with the least sum of squared errors, each cut at the threshold."""
    order = np.arange(len(pairs))
    shuffle(random_state(), order)
    shuffled, state, best = pairs[order], random_state(seed), None
    least = unrefined = np.inf
    trials, needed = 0, float(max_trials)
    while trials < needed:
        batch = int(min(max(trials, _FIRST_TRIALS), np.ceil(needed) - trials))
        trials += batch
        model, cost = _best_of(
            shuffled.sides_a, shuffled.sides_b, threshold_px, batch, unrefined, state
        )
        if not cost < unrefined:
            continue
        unrefined, last = cost, np.inf
        for _ in range(_REFITS + 1):
            inliers, count, cost = _scored(pairs.sides_a, pairs.sides_b, model, threshold_px)
            if count < 5:
                break
            if cost < least:
                least, best = cost, (model, inliers)
                needed = min(trials_needed(count / len(pairs), 5, _CONFIDENCE), max_trials)
            if not cost < _WORTH_ANOTHER * last:
                break
            last, model = cost, refitted(pairs, model, inliers)
    return best and Consensus(*best, threshold_px, trials)


def refitted(pairs: RayPairs, essential: Floats, inliers: Mask) -> Floats:
    some = pairs[inliers]
    return essential_of(refined(some, some.motion_of(essential), np.inf, LOSSES["cauchy"], 2))


@kernel
def _scored(
    a: Floats, b: Floats, essential: Floats, threshold_px: float
) -> tuple[Mask, int, float]:
    """The inliers, their number, and the cost."""
    inliers, count, cost = np.empty(a.shape[1], np.bool_), 0, 0.0
    for i in range(len(inliers)):
        error = squared_error(side(a, i), side(b, i), essential)
        inliers[i] = inlier = error < threshold_px**2
        count, cost = count + inlier, cost + (error if inlier else threshold_px**2)
    return inliers, count, cost


@kernel
def _best_of(
    a: Floats, b: Floats, threshold_px: float, trials: int, to_beat: float, state: Ints
) -> tuple[Floats, float]:
    best, sample, rays = np.zeros((3, 3)), np.empty(5, np.int64), np.empty((2, 5, 3))
    least = float(to_beat)
    for _ in range(trials):
        draw_sample(state, a.shape[1], sample)
        for k in range(5):
            for axis in range(3):
                rays[0, k, axis], rays[1, k, axis] = a[0, sample[k], axis], b[0, sample[k], axis]
        essentials = five_point(rays[0], rays[1])
        for k in range(len(essentials)):
            cost = _cost(a, b, essentials[k], threshold_px**2, least)
            if cost < least:
                best, least = essentials[k], cost
    return best, least


@kernel
def _cost(a: Floats, b: Floats, essential: Floats, cut: float, to_beat: float) -> float:
    """The truncated cost; infinite as soon as the shuffled pairs so far put it 3σ behind."""
    count, cost = a.shape[1], 0.0
    for start in range(0, count, _BLOCK):
        end = min(start + _BLOCK, count)
        for i in range(start, end):
            error = squared_error(side(a, i), side(b, i), essential)
            cost += error if error < cut else cut
        if cost - 1.5 * cut * end**0.5 > to_beat * end / count:
            return np.inf
    return cost
