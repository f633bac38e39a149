"""One Gauss-Newton step on the distances of a scan's points from their planes."""

import math

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.compiled import kernel
from robust_pose_ros.geometry.small_matrices import solve_symmetric, turned

_DAMPING = 2e-4  # Keeps the noise of the normals from driving the pose down a corridor.


@kernel
def normal_equations(
    gradients: Floats, distances: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The matrix and the right-hand side."""
    size, count = gradients.shape
    information, pull, weighted = np.empty((size, size)), np.empty(size), np.empty(count)
    for a in range(size):
        total = 0.0
        for i in range(count):
            weighted[i] = weights[i] * gradients[a, i]
            total -= weighted[i] * distances[i] if weights[i] > 0.0 else 0.0
        pull[a] = total
        for b in range(a + 1):
            total = 0.0
            for i in range(count):
                total += weighted[i] * gradients[b, i]
            information[a, b] = information[b, a] = total
    return information, pull


@kernel
def damped_step(information: Floats, pull: Floats, range_m: float) -> Floats:
    """It adds the damping to `information`."""
    damping = _DAMPING * (information[0, 0] + information[1, 1] + information[2, 2])
    for axis in range(3):
        information[axis, axis] += damping
        information[3 + axis, 3 + axis] += damping * range_m * range_m
    return solve_symmetric(information, pull)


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
