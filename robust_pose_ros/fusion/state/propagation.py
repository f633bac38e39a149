"""Kernels that carry the state, its transition matrix and its noise through time.

The state is that of the point where the IMU sits. Biases are in the body's axes and all else is
in the map's. Gravity is estimated too, since no map is quite level. Constants may follow the first
`SIZE` states, and the kernels leave them be. The errors are those of Solà, "Quaternion kinematics
for the error-state Kalman filter" (2017), with the attitude's in the map's axes.
"""

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import exact_kernel, kernel, variable
from robust_pose_ros.fusion.state.sparse import multiply, sandwich, sparse_of
from robust_pose_ros.geometry.small_matrices import Vector, composed, rotated, scaled, turned

# Where each triple starts in the state vector and in its error.
POSITION, ROTATION, VELOCITY, TURN_RATE, GYRO_BIAS, ACCEL_BIAS, GRAVITY = range(0, 21, 3)
SIZE = 21

# Noise is summed apart by kind, so that the first two can be scaled afterwards.
LINEAR, ANGULAR, FIXED = range(3)

# Biases wander as a good MEMS unit's do, and faster in a noisier one.
_ACCEL_BIAS_WALK = 1e-3  # m/s³/√Hz
_GYRO_BIAS_WALK = 2e-5  # rad/s²/√Hz
_BIAS_WALK_PER_NOISE = 0.015  # 1/s
# Manoeuvres that go unseen with no IMU, as noise densities.
_MANOEUVRE_LINEAR_M_S2 = 0.3
_MANOEUVRE_ANGULAR_RAD_S2 = 0.3
# How far acceleration strays from a straight line between two samples, and at most.
_STRAY_M_S2_PER_S2 = 100.0
_MOST_STRAY_M_S2 = 3.0
_STRAY_RAD_S_PER_M_S2 = 0.2
# What is guessed of a clipped reading is wrong by its own size, and one way for about this long.
_CLIPPED_FOR_S = 1.0


@kernel
def grown_covariances(
    transition: Floats, noise: Floats, covariances: Floats, factors: Floats
) -> Floats:
    """Each through the transition, with the noise at its own linear and angular factor."""
    sparse, changed, size = sparse_of(transition), np.empty(transition.shape), len(transition)
    grown = np.empty(covariances.shape)
    for k in range(len(covariances)):
        for i in range(size):
            for j in range(size):
                grown[k, i, j] = covariances[k, i, j]
        sandwich(sparse, grown[k], changed)
        linear, angular = factors[k, 0], factors[k, 1]
        for i in range(size):
            for j in range(size):
                scaled_noise = linear * noise[LINEAR, i, j] + angular * noise[ANGULAR, i, j]
                grown[k, i, j] += scaled_noise + noise[FIXED, i, j]
    return grown


@kernel
def _carry(jacobian: Floats, transition: Floats, noise: Floats) -> None:
    sparse, changed = sparse_of(jacobian), np.empty((SIZE, SIZE))
    multiply(sparse, transition, changed)
    for kind in range(len(noise)):
        sandwich(sparse, noise[kind], changed)


@kernel
def _turn(R: Floats, by_rad: Vector) -> None:
    for j in range(3):
        R[0, j], R[1, j], R[2, j] = turned(by_rad, (R[0, j], R[1, j], R[2, j]))


@kernel
def _triple(x: Floats, at: int) -> Vector:
    return x[at], x[at + 1], x[at + 2]


@kernel
def corrected_state(x: Floats, R: Floats, error: Floats, turns: Ints) -> tuple[Floats, Floats]:
    """`x` and `R`, moved by an error state. `turns` are where `x` holds rotation vectors."""
    moved, R_moved = x.copy(), R.copy()
    for i in range(len(x)):
        moved[i] = 0.0 if ROTATION <= i < ROTATION + 3 else x[i] + error[i]
    _turn(R_moved, _triple(error, variable(ROTATION)))
    for at in turns:
        moved[at], moved[at + 1], moved[at + 2] = composed(_triple(x, at), _triple(error, at))
    return moved, R_moved


@kernel
def toward_hovering(transition: Floats, x: Floats, explained_m2_s2: float) -> Floats:
    """Drawn toward a hover's, by the share of their squared difference that noise explains."""
    drawn, dt, beyond = transition.copy(), transition[POSITION, VELOCITY], 1e-18
    hovering = np.zeros((3, 3))
    for i in range(3):
        second, third = (i + 1) % 3, (i + 2) % 3
        hovering[i, second], hovering[i, third] = -x[GRAVITY + third] * dt, x[GRAVITY + second] * dt
        for j in range(3):
            beyond += (transition[VELOCITY + i, ROTATION + j] - hovering[i, j]) ** 2 / 2
    share = min(explained_m2_s2 / beyond, 1.0)
    for at, gain in ((VELOCITY, 1.0), (POSITION, dt / 2)):
        for i in range(3):
            for j in range(3):
                was = transition[at + i, ROTATION + j]
                drawn[at + i, ROTATION + j] = was + share * (gain * hovering[i, j] - was)
    return drawn


@kernel
def _add_white(noise: Floats, at: int, variance: float) -> None:
    for i in range(at, at + 3):
        noise[i, i] += variance


@kernel
def _add_integrated(noise: Floats, at: int, rate_at: int, density: float, dt: float) -> None:
    """White noise that drives a rate, and through it a value."""
    power = density * density * dt
    for i in range(3):
        noise[at + i, at + i] += power * dt * dt / 3
        noise[at + i, rate_at + i] += power * dt / 2
        noise[rate_at + i, at + i] += power * dt / 2
        noise[rate_at + i, rate_at + i] += power


@kernel
def _identity() -> Floats:
    matrix = np.empty((SIZE, SIZE))
    for i in range(SIZE):
        for j in range(SIZE):
            matrix[i, j] = 1.0 if i == j else 0.0
    return matrix


@exact_kernel
def constant_velocity_step(x: Floats, R: Floats, dt: float) -> Floats:
    """Moves the state on at constant velocity, and returns the step's Jacobian."""
    jacobian = _identity()
    _turn(R, scaled((x[TURN_RATE], x[TURN_RATE + 1], x[TURN_RATE + 2]), dt))
    for i in range(3):
        x[POSITION + i] += x[VELOCITY + i] * dt
        jacobian[POSITION + i, VELOCITY + i] = jacobian[ROTATION + i, TURN_RATE + i] = dt
    return jacobian


@exact_kernel
def imu_step(x: Floats, R: Floats, reading: Floats, dt: float) -> Floats:
    """Likewise by the gyroscope and accelerometer `reading` of the step's midpoint."""
    for i in range(6):
        reading[i] -= x[GYRO_BIAS + i]
    rate = rotated(R, (reading[0], reading[1], reading[2]))
    _turn(R, scaled(rate, dt / 2))
    force = rotated(R, (reading[3], reading[4], reading[5]))
    jacobian = _identity()
    for i in range(3):
        acceleration = force[i] + x[GRAVITY + i]
        x[POSITION + i] += (x[VELOCITY + i] + acceleration * dt / 2) * dt
        x[VELOCITY + i] += acceleration * dt
        x[TURN_RATE + i] = rate[i]
        second, third = (i + 1) % 3, (i + 2) % 3
        for at, gain in ((POSITION + i, dt * dt / 2), (VELOCITY + i, dt)):
            jacobian[at, ROTATION + second] = force[third] * gain
            jacobian[at, ROTATION + third] = -force[second] * gain
            jacobian[at, GRAVITY + i] = gain
            for j in range(3):
                jacobian[at, ACCEL_BIAS + j] = -R[i, j] * gain
                swing = force[second] * R[third, j] - force[third] * R[second, j]
                jacobian[at, GYRO_BIAS + j] = swing * gain * dt / 2
        jacobian[POSITION + i, VELOCITY + i] = dt
        jacobian[TURN_RATE + i, TURN_RATE + i] = 0.0
        jacobian[TURN_RATE + i, ROTATION + second] = rate[third]
        jacobian[TURN_RATE + i, ROTATION + third] = -rate[second]
        for j in range(3):
            jacobian[ROTATION + i, GYRO_BIAS + j] = -R[i, j] * dt
            jacobian[TURN_RATE + i, GYRO_BIAS + j] = -R[i, j]
    _turn(R, scaled(rate, dt / 2))
    return jacobian


@kernel
def _add_imu_noise(noise: Floats, densities: tuple[float, float], dt: float, span: float) -> None:
    """`span` is how long the IMU went unsampled around this step."""
    accelerometer, gyroscope = densities
    _add_integrated(noise[LINEAR], POSITION, VELOCITY, accelerometer, dt)
    _add_white(noise[LINEAR], ACCEL_BIAS, (accelerometer * _BIAS_WALK_PER_NOISE) ** 2 * dt)
    _add_white(noise[ANGULAR], ROTATION, gyroscope**2 * dt)
    _add_white(noise[ANGULAR], TURN_RATE, gyroscope**2 / span)
    _add_white(noise[ANGULAR], GYRO_BIAS, (gyroscope * _BIAS_WALK_PER_NOISE) ** 2 * dt)
    _add_white(noise[FIXED], ACCEL_BIAS, _ACCEL_BIAS_WALK**2 * dt)
    _add_white(noise[FIXED], GYRO_BIAS, _GYRO_BIAS_WALK**2 * dt)
    stray = min(_STRAY_M_S2_PER_S2 * span * span, _MOST_STRAY_M_S2)
    _add_integrated(noise[FIXED], POSITION, VELOCITY, stray * span**0.5, dt)
    _add_white(noise[FIXED], ROTATION, (stray * _STRAY_RAD_S_PER_M_S2) ** 2 * span * dt)
    _add_white(noise[FIXED], TURN_RATE, (stray * _STRAY_RAD_S_PER_M_S2) ** 2)


@kernel
def _add_clipping_noise(noise: Floats, R: Floats, guesses: Floats, dt: float) -> None:
    """`guesses` were added to clipped readings, along the body's axes."""
    for at, first in ((ROTATION, 0), (VELOCITY, 3)):
        guess = rotated(R, (guesses[first], guesses[first + 1], guesses[first + 2]))
        for i in range(3):
            for j in range(3):
                noise[FIXED, at + i, at + j] += guess[i] * guess[j] * _CLIPPED_FOR_S * dt


@kernel
def _count_until(stamps_ns: Ints, stamp_ns: int) -> int:
    low, high = 0, len(stamps_ns)
    while low < high:
        middle = (low + high) // 2
        if stamps_ns[middle] <= stamp_ns:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def propagate(
    x: Floats,
    R: Floats,
    transition: Floats,
    noise: Floats,
    stamps_ns: Ints,
    readings: Floats,
    now_ns: int,
    end_ns: int,
    timeout_ns: int,
    densities: tuple[float, float],
) -> bool:
    """Advances the first four in place, and tells whether any of the way had no IMU."""
    kinematic = False
    reading = np.empty(6)
    after = _count_until(stamps_ns, now_ns)  # The first sample later than now.
    while now_ns < end_ns:
        more = after < len(stamps_ns)
        until_ns = min(end_ns, stamps_ns[after]) if more else end_ns
        if after == 0 or now_ns - stamps_ns[after - 1] >= timeout_ns:
            kinematic, dt = True, (until_ns - now_ns) * 1e-9
            _carry(constant_velocity_step(x, R, dt), transition, noise)
            _add_integrated(noise[LINEAR], POSITION, VELOCITY, _MANOEUVRE_LINEAR_M_S2, dt)
            _add_integrated(noise[ANGULAR], ROTATION, TURN_RATE, _MANOEUVRE_ANGULAR_RAD_S2, dt)
        else:
            before_ns = stamps_ns[after - 1]
            if more and stamps_ns[after] - before_ns <= timeout_ns:
                toward, span_ns = after, stamps_ns[after] - before_ns
            else:  # The last reading is held for a while.
                until_ns = min(until_ns, before_ns + timeout_ns)
                toward, span_ns = after - 1, 2 * (until_ns - before_ns)
            fraction = (now_ns - before_ns + (until_ns - now_ns) / 2) / span_ns
            for i in range(6):
                reading[i] = (
                    readings[after - 1, i] * (1 - fraction) + readings[toward, i] * fraction
                )
            dt = (until_ns - now_ns) * 1e-9
            _carry(imu_step(x, R, reading, dt), transition, noise)
            _add_imu_noise(noise, densities, dt, max(span_ns * 1e-9, 1e-3))
            _add_clipping_noise(noise, R, readings[toward, 6:], dt)
        now_ns = until_ns
        if more and now_ns == stamps_ns[after]:
            after += 1
    return kinematic
