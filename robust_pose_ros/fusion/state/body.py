"""Kernels from the state, which is the IMU's, to the body as a source sees it."""

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.fusion.state.propagation import POSITION, ROTATION, TURN_RATE, VELOCITY
from robust_pose_ros.geometry.small_matrices import Vector, cross, dot, minus, rotated, turned

NO_MOUNT = 0
# Sensors' clocks agree no better than this, which blurs the attitude in a fast turn.
_TIMING_S = 0.002


@kernel
def _axis(index: int) -> Vector:
    return 1.0 * (index == 0), 1.0 * (index == 1), 1.0 * (index == 2)


@kernel
def body_pose(
    x: Floats, R: Floats, lever_body: Vector, mount: int, pivot_body: Vector, R_held: Floats
) -> tuple[Floats, Floats]:
    """`T_map_body`, and the Jacobian from an error state to its error and the velocity's.

    `mount` is the place in `x` of a turn about the pivot. An empty `R_held` stands for the body's.
    """
    T, jacobian = np.zeros((4, 4)), np.zeros((9, len(x)))
    turn = (0.0, 0.0, 0.0) if mount == NO_MOUNT else (x[mount], x[mount + 1], x[mount + 2])
    pivot = rotated(R, turned(turn, pivot_body))
    lever = minus(pivot, rotated(R, minus(pivot_body, lever_body)))
    for i in range(9):
        jacobian[i, i] = 1.0
    for i in range(3):
        column, swing = rotated(R, turned(turn, _axis(i))), cross(lever, _axis(i))
        T[0, i], T[1, i], T[2, i] = column
        T[i, 3] = x[POSITION + i] - lever[i]
        for j in range(3):
            jacobian[POSITION + j, ROTATION + i] = jacobian[VELOCITY + j, TURN_RATE + i] = swing[j]
        if mount != NO_MOUNT:
            held = rotated(R_held, _axis(i)) if len(R_held) else column
            for j in range(3):
                jacobian[ROTATION + j, mount + i] = held[j]
                jacobian[POSITION + j, mount + i] = cross(pivot, held)[j]
    T[3, 3] = 1.0
    return T, jacobian


@kernel
def body_estimate(
    x: Floats, T: Floats, jacobian: Floats, covariance: Floats, unmodelled: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The fields of an `Estimate` that follow its pose."""
    half = np.zeros(jacobian.shape)
    for i in range(len(jacobian)):
        for k in range(len(x)):
            if jacobian[i, k] != 0.0:
                for j in range(len(x)):
                    half[i, j] += jacobian[i, k] * covariance[k, j]
    of_pose, of_velocity, of_rate = np.empty((6, 6)), np.empty((3, 3)), np.empty((3, 3))
    for i in range(9):
        for j in range(i // 6 * 6, i + 1):
            total = 0.0
            for k in range(len(x)):
                total += half[i, k] * jacobian[j, k]
            if i < 6:
                of_pose[i, j], of_pose[j, i] = total + unmodelled[i, j], total + unmodelled[j, i]
            else:
                of_velocity[i - 6, j - 6] = of_velocity[j - 6, i - 6] = total
    rate = (x[TURN_RATE], x[TURN_RATE + 1], x[TURN_RATE + 2])
    velocity, rate_body = np.empty(3), np.zeros(3)
    for i in range(3):
        of_pose[ROTATION + i, ROTATION + i] += dot(rate, rate) * _TIMING_S**2
        velocity[i] = x[VELOCITY + i]
        for j in range(3):
            velocity[i] += jacobian[VELOCITY + i, TURN_RATE + j] * rate[j]
            rate_body[i] += T[j, i] * rate[j]
            of_rate[i, j] = covariance[TURN_RATE + i, TURN_RATE + j]
    return of_pose, velocity, rate_body, of_velocity, of_rate
