"""What ties one frame of the window to the next: the IMU's readings, or else constant velocity.

The readings are integrated once, in the first frame's axes, with first-order corrections for a
change of bias (Forster, Carlone, Dellaert and Scaramuzza 2017). The fuser's kernels do it.
"""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.fusion.state import propagation
from robust_pose_ros.fusion.state.nominal import NominalState
from robust_pose_ros.geometry import rotations, se3

# A frame's state, whose rotation triple is always zero, and its error.
POSITION, ROTATION, VELOCITY, BIASES = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 15)
GYRO_BIAS, SIZE = slice(9, 12), 15
_IN_FILTER = np.r_[: propagation.TURN_RATE, propagation.GYRO_BIAS : propagation.GRAVITY]
_OF_FILTER = np.ix_(_IN_FILTER, _IN_FILTER)

# With no IMU, as noise densities: of acceleration, of the turn rate, and of a bias that none sees.
_MANOEUVRE_M_S2, _TURN_RAD_S, _IDLE_BIAS = 1.5, 1.0, 1e-3


class Preintegration(NamedTuple):
    """The motion from one frame to the next, apart from gravity and the first velocity."""

    dt_s: float
    gravity_m_s2: float  # Zero where there are no readings.
    R: Floats  # Of the second frame in the first.
    change: Floats  # A state: position and velocity by the readings alone, and the biases assumed.
    by_biases: Floats  # 9 × 6
    whitening: Floats

    @property
    def is_inertial(self) -> bool:
        return self.gravity_m_s2 > 0

    @property
    def unbiased_turn(self) -> Floats:
        """`R` by the gyroscope's readings as they are."""
        return se3.rotation_from_vector(-self.by_biases[ROTATION] @ self.change[BIASES]) @ self.R


def preintegrated(
    calibrated_imu: CalibratedImu, from_ns: int, to_ns: int, biases: Floats
) -> Preintegration | None:
    """The readings between two stamps, integrated with those biases. None if there are none."""
    motion = NominalState.at_rest(calibrated_imu.imu_ns(from_ns), np.eye(4), calibrated_imu.imu)
    motion.x[:] = 0.0
    motion.x[_IN_FILTER[BIASES]] = biases
    motion = motion.advanced(calibrated_imu.imu_ns(to_ns), calibrated_imu.imu)
    if motion.kinematic:
        return None
    noise = np.tensordot([*calibrated_imu.noise_levels**2, 1.0], motion.noise, 1)[_OF_FILTER]
    turn = se3.vector_from_rotation(motion.R_map_body)
    noise[ROTATION, ROTATION] += calibrated_imu.gyro_scale_sigma**2 * (turn @ turn) * np.eye(3)
    return Preintegration(
        (to_ns - from_ns) * 1e-9, STANDARD_GRAVITY_M_S2, motion.R_map_body, motion.x[_IN_FILTER],
        motion.transition[_OF_FILTER][:9, BIASES], _whitening(noise),
    )  # fmt: skip


def constant_velocity(dt_s: float) -> Preintegration:
    """What stands in for the readings where there is no IMU."""
    along_an_axis = np.diag([0.0, _TURN_RAD_S, 0.0, _IDLE_BIAS, _IDLE_BIAS]) ** 2 * dt_s
    integrated = np.array([[dt_s**3 / 3, dt_s**2 / 2], [dt_s**2 / 2, dt_s]])
    along_an_axis[:3:2, :3:2] = _MANOEUVRE_M_S2**2 * integrated
    whitening = np.kron(_whitening(along_an_axis), np.eye(3))
    return Preintegration(dt_s, 0.0, np.eye(3), np.zeros(SIZE), np.zeros((9, 6)), whitening)


def _whitening(covariance: Floats) -> Floats:
    return np.linalg.inv(np.linalg.cholesky(covariance))


def predicted(link: Preintegration, R: Floats, state: Floats) -> tuple[Floats, Floats]:
    """The second frame's attitude and state, from the first's."""
    falling, ahead = np.array([0.0, 0.0, -link.gravity_m_s2 * link.dt_s]), state.copy()
    ahead[POSITION] += (state[VELOCITY] + falling / 2) * link.dt_s + R @ link.change[POSITION]
    ahead[VELOCITY] += falling + R @ link.change[VELOCITY]
    return R @ link.R, ahead


class Preintegrations:
    """Several preintegrations, linearized together. `firsts` gives the first frame of each."""

    def __init__(self, links: list[Preintegration], firsts: list[int]) -> None:
        self.firsts = np.array(firsts)
        columns = (np.array(each) for each in zip(*links, strict=True))
        dt_s, gravity, self._R, self._change, self._by_biases, self._whitening = columns
        self._dt_s = dt_s[:, None]
        self._falling = np.outer(gravity * dt_s, (0.0, 0.0, -1.0))

        # What is constant of the Jacobian, while its first nine rows are in the world's axes.
        self._jacobian = np.tile(np.hstack([-np.eye(SIZE), np.eye(SIZE)]), (len(links), 1, 1))
        self._jacobian[:, POSITION, VELOCITY] = -np.eye(3) * dt_s[:, None, None]

    def linearized(self, R: Floats, states: Floats) -> tuple[Floats, Floats]:
        """Each link's whitened residual, and its Jacobian by its two frames."""
        R_first, first, second = R[self.firsts], states[self.firsts], states[self.firsts + 1]
        bias_change = first[:, BIASES] - self._change[:, BIASES]
        expected = self._change[:, :9] + (self._by_biases @ bias_change[..., None])[..., 0]

        moved, jacobian = second - first, self._jacobian.copy()
        moved[:, POSITION] -= (first[:, VELOCITY] + self._falling / 2) * self._dt_s
        moved[:, VELOCITY] -= self._falling
        moved[:, ROTATION] = rotations.small_vectors(
            R[self.firsts + 1] @ (R_first @ self._R).swapaxes(1, 2)
        )
        jacobian[:, POSITION, ROTATION] = rotations.skews(moved[:, POSITION])
        jacobian[:, VELOCITY, ROTATION] = rotations.skews(moved[:, VELOCITY])

        both = np.concatenate([jacobian, moved[..., None]], axis=2)
        in_world = both[:, :9].reshape(len(both), 3, 3, -1)
        both[:, :9] = (R_first.swapaxes(1, 2)[:, None] @ in_world).reshape(len(both), 9, -1)
        both[:, :9, BIASES], both[:, :9, -1] = -self._by_biases, both[:, :9, -1] - expected
        both = self._whitening @ both
        return both[..., -1], both[..., :-1]
