"""Gauss-Newton on the distances of a scan's points from their planes."""

import math
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import rotated, solve_symmetric, turned
from robust_pose_ros.robust.losses import tabled_weights
from robust_pose_ros.robust.scale import MAD_TO_SIGMA, median_length
from robust_pose_ros.solvers.cloud.matching import match

FEWEST_MATCHES = 12
_DAMPING = 2e-4  # Keeps the noise of the normals from driving the pose down a corridor.
_CHUNK = 256  # Points whose gradients stay in the nearest cache while every pair is summed.


class Stage(NamedTuple):
    """One level of a registration."""

    levels: int  # Of the grid, within which a point finds its surfel.
    floor_m: float  # The least scale of the residuals.
    least_step_m: float  # A shorter step is the last.
    max_steps: int
    range_m: float  # Turns an angle into a length.
    size: int  # Of a step: 6, or 12 with the twist.


@kernel
def reweighted(
    table: Ints, cells: Ints, cell_m: float, surfels: Floats, points: Floats, trusts: Floats,
    T: Floats, twist: Floats, belief: Floats, loss: Floats, movable: Floats, stage: Stage,
) -> tuple[Floats, Floats, Ints, Floats, Floats, Floats, Floats, float]:  # fmt: skip
    """`robust.irls` as one kernel, since calls between its steps would cost more than they do.

    `belief` has a row for the twist and one for its σ. It gives the pose and the twist, then the
    last step's matches, weights and scale. The scale is NaN where too little matches.
    """
    steps = 0
    while True:
        partners, distances, gradients, trust = match(
            table, cells, cell_m, surfels, points, trusts, T, twist, stage.levels
        )
        weights, scale_m = _weights(distances, trust, loss, stage.floor_m)
        information, pull = normal_equations(gradients, distances, weights, points, stage.size)
        if stage.size > 6:
            _add_belief(information, pull, T, twist, belief, scale_m)
        step = _projected(movable, _damped_step(information, pull, stage.range_m))
        if stage.size > 6:
            twist = _faster(twist, T, step)
        T, length_m = stepped(T, step, stage.range_m)
        steps += 1
        if not (stage.least_step_m <= length_m < math.inf and steps < stage.max_steps):
            scale_m = scale_m if length_m < math.inf else math.nan
            return T, twist, partners, distances, gradients, trust, weights, scale_m


@kernel
def _weights(
    distances: Floats, trust: Floats, loss: Floats, floor_m: float
) -> tuple[Floats, float]:
    """Each point's, with its trust, and the residuals' scale. All are zero if few would count."""
    lengths = np.empty(len(distances))
    for i in range(len(lengths)):
        lengths[i] = abs(distances[i]) * math.sqrt(trust[i]) / floor_m
    floors = max(MAD_TO_SIGMA * median_length(lengths), 1.0)
    weights, count = tabled_weights(loss, lengths, floors), 0
    for i in range(len(weights)):
        count += weights[i] > 0.0
    for i in range(len(weights)):
        weights[i] *= trust[i] * (count >= FEWEST_MATCHES)
    return weights, floors * floor_m


@kernel
def normal_equations(
    gradients: Floats, distances: Floats, weights: Floats, points: Floats, size: int
) -> tuple[Floats, Floats]:
    """The matrix and the right-hand side. A point's gradient by the twist, in the map's axes, is
    that by the pose times its time."""
    information, pull = np.zeros((size, size)), np.zeros(size)
    rows, roots = np.empty((size + 1, _CHUNK)), np.empty(_CHUNK)
    for start in range(0, len(weights), _CHUNK):
        first, count = np.uint64(start), np.uint64(min(_CHUNK, len(weights) - start))
        for i in range(count):
            roots[i] = math.sqrt(weights[first + i])
            rows[size, i] = -roots[i] * distances[first + i] if roots[i] > 0.0 else 0.0
        for a in range(size):
            if a == 6:
                for i in range(count):
                    roots[i] *= points[first + i, 3]
            for i in range(count):
                rows[a, i] = roots[i] * gradients[a % 6, first + i]
            pull[a] += _product(rows, a, size, count)
            for b in range(a + 1):
                information[a, b] += _product(rows, a, b, count)
                information[b, a] = information[a, b]
    return information, pull


@kernel
def _product(rows: Floats, a: int, b: int, count: np.uint64) -> float:
    total = 0.0
    for i in range(count):
        total += rows[a, i] * rows[b, i]
    return total


@kernel
def _add_belief(
    information: Floats, pull: Floats, T: Floats, twist: Floats, belief: Floats, scale_m: float
) -> None:
    for at in range(0, 6, 3):
        x, y, z = twist[at], twist[at + 1], twist[at + 2]
        short = rotated(T, (belief[0, at] - x, belief[0, at + 1] - y, belief[0, at + 2] - z))
        for axis in range(3):
            stiffness = (scale_m / belief[1, at + axis]) ** 2
            information[6 + at + axis, 6 + at + axis] += stiffness
            pull[6 + at + axis] += stiffness * short[axis]


@kernel
def _damped_step(information: Floats, pull: Floats, range_m: float) -> Floats:
    """It adds the damping to `information`."""
    damping = _DAMPING * (information[0, 0] + information[1, 1] + information[2, 2])
    for axis in range(3):
        information[axis, axis] += damping
        information[3 + axis, 3 + axis] += damping * range_m * range_m
    return solve_symmetric(information, pull)


@kernel
def _projected(movable: Floats, step: Floats) -> Floats:
    """The pose's six numbers, and likewise the twist's."""
    allowed = np.zeros(len(step))
    for i in range(len(step)):
        for j in range(6):
            allowed[i] += movable[i % 6, j] * step[i // 6 * 6 + j]
    return allowed


@kernel
def _faster(twist: Floats, T: Floats, step: Floats) -> Floats:
    """The twist is in the body's axes, and its step in the map's."""
    changed = np.empty(6)
    for i in range(6):
        changed[i] = twist[i]
        for j in range(3):
            changed[i] += T[j, i % 3] * step[6 + i // 3 * 3 + j]
    return changed


@kernel
def stepped(T: Floats, step: Floats, range_m: float) -> tuple[Floats, float]:
    """`se3.perturbed` by the first six numbers, and about how far that moves the scan."""
    moved, turn, length2 = T.copy(), (step[3], step[4], step[5]), 0.0
    for axis in range(3):
        column = (T[0, axis], T[1, axis], T[2, axis])
        moved[0, axis], moved[1, axis], moved[2, axis] = turned(turn, column)
        moved[axis, 3] += step[axis]
        length2 += step[axis] ** 2 + (range_m * step[3 + axis]) ** 2
    return moved, math.sqrt(length2)
