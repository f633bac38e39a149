"""The block of the state that follows one odometry: a pose by dead reckoning, and a scale.

Each increment moves that pose and adds drift to it, and the body is then measured against it. This
is stochastic cloning (Roumeliotis and Burdick 2002), with room for the odometry's jitter. An
odometry thus says how the body has moved, and never where it is.
"""

import math
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.fusion.state.nominal import NominalState, View
from robust_pose_ros.fusion.state.propagation import FIXED
from robust_pose_ros.geometry import se3

# A position; an attitude as a rotation vector, with its error in the body's axes; and by how much
# the odometry's lengths fall short.
ATTITUDE, SCALE, BLOCK = 3, 6, 7
SCALE_SIGMA = 0.015  # A visual-inertial odometry's, once it has settled.
_SCALE_LASTS_M = 10.0  # It wanders with the motion, so what the map shows of it soon fades.
_LOOSE = 0.1**2  # Far beyond any jitter, so that along a free direction the block gives way.
CHECK_EVERY_S = 1.0
_ROUNDING_NS = 1000
# Of the logarithm of a level, in one check: it can triple its σ at once, and falls back slowly.
_LEARNING, _LARGEST_SURPRISE = 0.3, 8.0


class RelativePose(NamedTuple):
    """An odometry's motion between two poses. Directions are in the body's axes at its end."""

    stamp_ns: int
    dt_s: float
    T_before_after: Floats
    drift: Floats
    free: Floats  # A unit row for each direction that was not measured.
    jitter: Floats  # The variance of position, and of rotation.
    is_inertial: bool = False  # Whether it is known to be made of the fuser's IMU.
    at: int = 0  # Where its block starts in the state.
    sharers: int = 1  # How many inputs tell of this motion.

    @classmethod
    def afresh(cls, stamp_ns: int, jitter: Floats) -> "RelativePose":
        """An increment that measures nothing, and so puts the block where the body is."""
        return cls(stamp_ns, 0.0, np.eye(4), np.zeros((6, 6)), np.eye(6), jitter)

    @property
    def length_m(self) -> float:
        return math.hypot(*self.T_before_after[:3, 3])

    @property
    def spared(self) -> slice:
        """The states that only a fix may correct, since the increment may come from the IMU."""
        whole = self.is_inertial and not len(self.free)
        return slice(self.at + (0 if whole else SCALE), self.at + BLOCK)

    def carried(self, block: Floats) -> tuple[Floats, Floats, Floats]:
        """The block after it, the Jacobian of that, and the noise that it adds."""
        R, turn = se3.rotation_from_vector(block[ATTITUDE:SCALE]), self.T_before_after[:3, :3]
        move, R_after = R @ self.T_before_after[:3, 3], R @ turn
        after = block.copy()
        after[:3] += (1 + block[SCALE]) * move
        after[ATTITUDE:SCALE] = se3.vector_from_rotation(R_after)

        jacobian, noise, from_body = np.eye(BLOCK), np.zeros((BLOCK, BLOCK)), np.eye(6)
        jacobian[:3, ATTITUDE:SCALE], jacobian[:3, SCALE] = -se3.skew(move) @ R, move
        jacobian[ATTITUDE:SCALE, ATTITUDE:SCALE], from_body[:3, :3] = turn.T, R_after
        noise[:6, :6] = from_body @ self.drift @ from_body.T
        jacobian[SCALE, SCALE] = kept = math.exp(-self.length_m / _SCALE_LASTS_M)
        after[SCALE], noise[SCALE, SCALE] = kept * block[SCALE], (1 - kept**2) * SCALE_SIGMA**2
        return after, jacobian, noise

    def applied(self, motion: NominalState, view: View) -> NominalState:
        """The nominal state with the block moved, and the errors grown to match."""
        block, x = slice(self.at, self.at + BLOCK), motion.x.copy()
        rows = np.zeros((BLOCK, len(x)))
        x[block], rows[:, block], added = self.carried(x[block])
        if len(self.free):
            self._slide_to_body(motion.seen(view), x[block], rows, added)

        transition, noise = motion.transition.copy(), motion.noise.copy()
        transition[block], noise[:, block] = rows @ transition, rows @ noise
        noise[:, :, block] = noise @ rows.T
        noise[FIXED, block, block] += added
        return motion._replace(x=x, transition=transition, noise=noise)

    def linearized(self, motion: NominalState, error: Floats, view: View) -> tuple[Floats, Floats]:
        """The whitened residual of the body against the block, and its Jacobian."""
        motion = motion.corrected(error) if error.any() else motion
        (T_body, jacobian), T_block = motion.seen(view), _pose_of(motion.x[self.at :])
        jacobian = jacobian[:6]
        jacobian[:, self.at : self.at + SCALE] = -_to_map(T_block)
        weights = np.repeat(self.jitter**-0.5, 3)
        residual = se3.pose_error(T_block, T_body) + jacobian @ error
        return weights * residual, weights[:, None] * jacobian

    def _slide_to_body(
        self, seen: tuple[Floats, Floats], block: Floats, rows: Floats, added: Floats
    ) -> None:
        """Along the free directions, the block becomes a copy of the body's pose. In place."""
        (T_body, of_body), T_block = seen, _pose_of(block)
        free = self.free @ se3.in_both(T_body[:3, :3].T)
        along = free.T @ free
        T_slid = se3.perturbed(T_block, along @ se3.pose_error(T_body, T_block))
        block[:3], block[ATTITUDE:SCALE] = T_slid[:3, 3], se3.vector_from_rotation(T_slid[:3, :3])

        from_map = _to_map(T_slid).T
        kept = from_map @ (np.eye(6) - along) @ _to_map(T_block)
        rows[:6] = kept @ rows[:6] + from_map @ along @ of_body[:6]
        added[:6, :6] = kept @ added[:6, :6] @ kept.T + _LOOSE * from_map @ along @ from_map.T
        if len(free) == 6:
            block[SCALE], rows[SCALE], added[SCALE, SCALE] = 0.0, 0.0, SCALE_SIGMA**2


class StochasticClone(NamedTuple):
    """A block's place in one track, and what it would be with no correction since `since_ns`."""

    at: int
    last_ns: int  # Of its last increment.
    since_ns: int
    unaided: Floats
    covariance: Floats

    @classmethod
    def of(cls, at: int, motion: NominalState, covariance: Floats) -> "StochasticClone":
        block = slice(at, at + BLOCK)
        return cls(at, motion.stamp_ns, motion.stamp_ns, motion.x[block], covariance[block, block])

    def leads_to(self, increment: RelativePose) -> bool:
        """Whether that increment begins where the clone's last one ended."""
        return abs(increment.stamp_ns - self.last_ns - increment.dt_s * 1e9) < _ROUNDING_NS

    def after(
        self, increment: RelativePose, motion: NominalState, covariance: Floats
    ) -> tuple["StochasticClone", Floats]:
        """The clone after an increment, and by how much its corrections exceeded its drift.

        That is a pair, of position and rotation. Off the map nothing corrects it, so both are zero.
        """
        now = self.of(self.at, motion, covariance)
        if len(increment.free):
            return now, np.zeros(2)
        unaided, jacobian, noise = increment.carried(self.unaided)
        grown = jacobian @ self.covariance @ jacobian.T + noise
        if (increment.stamp_ns - self.since_ns) * 1e-9 < CHECK_EVERY_S:
            return self._replace(
                last_ns=increment.stamp_ns, unaided=unaided, covariance=grown
            ), np.zeros(2)
        corrections = se3.pose_error(_pose_of(now.unaided), _pose_of(unaided))
        seen, before, left = (
            each[:6].reshape(2, 3).sum(axis=1)
            for each in (corrections**2, grown.diagonal(), now.covariance.diagonal())
        )
        expected = np.maximum(before - left, 0.0)
        return now, _LEARNING * np.minimum((seen - expected) / before, _LARGEST_SURPRISE)


def _pose_of(block: Floats) -> Floats:
    return se3.rigid(se3.rotation_from_vector(block[ATTITUDE:SCALE]), block[:3])


def _to_map(T_block: Floats) -> Floats:
    """Takes the error of a block's pose to the map's axes."""
    turn = np.eye(6)
    turn[3:, 3:] = T_block[:3, :3]
    return turn
