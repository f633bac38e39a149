"""The IMU's term of the adjustment, and what it tells of gravity and scale beforehand."""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.geometry import rotations, se3
from robust_pose_ros.mapping.placing.adjustment import (
    Equations,
    columns_of,
    normal_equations,
    robust_weights,
)
from robust_pose_ros.mapping.placing.graph import PoseGraph
from robust_pose_ros.odometry import preintegration
from robust_pose_ros.odometry.preintegration import BIASES, POSITION, ROTATION, SIZE, VELOCITY
from robust_pose_ros.robust.scale import norm_scale

_MOTION = 9  # A node's own unknowns: its velocity, and the two biases.
# As 1σ, after the gyroscope's coarse fit: the IMU's turn from its mount, then its clock's lead.
_CALIBRATION_SIGMAS = np.array([*[math.radians(1.5)] * 3, 0.01])
_BIAS_SIGMAS = np.repeat([0.05, 0.1], 3)
# Over the nominal. For the seconds between two nodes an accelerometer's errors are not white.
_NOISE_LEVELS = np.array([2.0, 1.0])
_SCALE_SPAN_NS = 500_000_000  # Over less, the poses' noise swamps their acceleration.
_ROUGHEST_SCALE = 0.15


class InertialTerm:
    """The graph's z axis must be roughly up."""

    def __init__(self, calibrated_imu: CalibratedImu, graph: PoseGraph, piece: Mask) -> None:
        self._calibrated_imu = calibrated_imu._replace(noise_levels=_NOISE_LEVELS)
        self._nodes = graph.moments_of(piece)
        self._errors: Floats = np.zeros((1, SIZE))
        self._stamps_ns = graph.stamps_ns[self._nodes]
        self.motions, self.calibration = np.zeros((len(self._nodes), _MOTION)), np.zeros(4)
        times_s = (self._stamps_ns - self._stamps_ns[0]) * 1e-9
        self.motions[:, :3] = np.gradient(graph.poses[self._nodes, :3, 3], times_s, axis=0)
        self._first = 6 * len(graph.poses)
        self.relink()

    def __len__(self) -> int:
        return len(self._firsts)

    @property
    def noise_level(self) -> float:
        return float(self._calibrated_imu.noise_levels[0])

    def relink(self) -> None:
        """Integrates the readings again, with the biases, clock and noise as they now seem."""
        sizes = [np.linalg.norm(self._errors[:, rows], axis=1) for rows in (POSITION, ROTATION)]
        levels = self._calibrated_imu.noise_levels * [norm_scale(each, 3, 1.0) for each in sizes]
        self._calibrated_imu = self._calibrated_imu._replace(noise_levels=levels)
        self._lead_s = self.calibration[3]
        calibrated_imu = self._calibrated_imu._replace(correction_ns=round(self._lead_s * 1e9))
        spans = zip(pairwise(self._stamps_ns.tolist()), self.motions[:, 3:], strict=False)
        found = [
            preintegration.preintegrated(calibrated_imu, *span, biases) for span, biases in spans
        ]
        self._firsts = np.flatnonzero([link is not None for link in found])
        if self:
            self._links = preintegration.Preintegrations(
                list(filter(None, found)), self._firsts.tolist()
            )
        rows = calibrated_imu.imu.stamps_ns[:-1].searchsorted(
            self._stamps_ns + calibrated_imu.imu_ns(0)
        )
        self._rates = calibrated_imu.imu.rows[rows, :3] - self.motions[:, 3:6]

    def linearized(self, poses: Floats) -> tuple[Floats, Floats]:
        """Each link's whitened error, and its Jacobian by its two nodes and the calibration."""
        R_body, late_s = poses[self._nodes, :3, :3], self.calibration[3] - self._lead_s
        levers = R_body @ np.array(self._calibrated_imu.imu.lever_body_m)
        R = R_body @ se3.rotation_from_vector(self.calibration[:3])
        turning = (R @ self._rates[..., None])[..., 0]
        states = np.zeros((len(R), SIZE))
        states[:, POSITION] = poses[self._nodes, :3, 3] + levers - late_s * self.motions[:, :3]
        states[:, VELOCITY], states[:, BIASES] = self.motions[:, :3], self.motions[:, 3:]
        errors, by_states = self._links.linearized(
            rotations.from_vectors(-late_s * turning) @ R, states
        )

        by_node, by_calibration = np.tile(np.eye(SIZE), (len(R), 1, 1)), np.zeros((len(R), SIZE, 4))
        by_node[:, POSITION, ROTATION] = -rotations.skews(levers)
        by_calibration[:, ROTATION, :3], by_calibration[:, ROTATION, 3] = R_body, -turning
        by_calibration[:, POSITION, 3] = -self.motions[:, :3]
        (a, by_a), (b, by_b) = (self._firsts, by_states[..., :SIZE]), (
            self._firsts + 1, by_states[..., SIZE:],
        )  # fmt: skip
        shared = by_a @ by_calibration[a] + by_b @ by_calibration[b]
        return errors, np.concatenate([by_a @ by_node[a], by_b @ by_node[b], shared], axis=2)

    def equations(self, poses: Floats) -> Equations:
        errors, jacobians = self.linearized(poses)
        self._errors = errors
        size = self._first + self.motions.size + 4
        shared = np.broadcast_to(np.arange(size - 4, size), (len(self), 4))
        columns = np.hstack([self._columns(self._firsts), self._columns(self._firsts + 1), shared])
        information, gradient = normal_equations(
            errors, jacobians, robust_weights(errors), columns, size
        )
        stiffness, values = np.zeros(size), np.zeros(size)
        stiffness[self._first + 3 : self._first + _MOTION] = _BIAS_SIGMAS**-2
        stiffness[-4:] = _CALIBRATION_SIGMAS**-2
        values[self._first :] = np.append(self.motions, self.calibration)
        return (information + sparse.diags(stiffness)).tocsr(), gradient + stiffness * values

    def advance(self, step: Floats) -> None:
        self.motions += step[self._first : -4].reshape(-1, _MOTION)
        self.calibration += step[-4:]

    def _columns(self, rows: Ints) -> Ints:
        return np.hstack([columns_of(self._nodes[rows], 6), columns_of(rows, _MOTION, self._first)])


def felt_up(calibrated_imu: CalibratedImu, graph: PoseGraph, piece: Mask) -> Floats | None:
    """The mean specific force, as a direction in the piece's frame."""
    total = np.zeros(3)
    for a, b in pairwise(graph.moments_of(piece).tolist()):
        if link := _link(calibrated_imu, graph, a, b):
            total += graph.poses[a, :3, :3] @ link.change[VELOCITY]
    return total / np.linalg.norm(total) if total.any() else None


def felt_scale(
    calibrated_imu: CalibratedImu, graph: PoseGraph, piece: Mask, centre_body: Floats
) -> float | None:
    """Metres for each of the piece's units, from the changes of velocity that both sensors saw."""
    nodes = graph.moments_of(piece)
    nodes = nodes[np.unique(graph.stamps_ns[nodes] // _SCALE_SPAN_NS, return_index=True)[1]]
    spans = [_link(calibrated_imu, graph, a, b) for a, b in pairwise(nodes.tolist())]
    R = graph.poses[nodes, :3, :3]
    centres = graph.poses[nodes, :3, 3] + R @ centre_body
    levers = R @ (np.array(calibrated_imu.imu.lever_body_m) - centre_body)
    rows, seen = [], []
    for i, (first, second) in enumerate(pairwise(spans)):
        if first and second:
            bend = np.array([1, -1, 0]) / first.dt_s + np.array([0, -1, 1]) / second.dt_s
            felt = R[i] @ (first.change[VELOCITY] - first.change[POSITION] / first.dt_s)
            felt += R[i + 1] @ second.change[POSITION] / second.dt_s - bend @ levers[i : i + 3]
            rows.append(np.column_stack([felt, np.eye(3) * (first.dt_s + second.dt_s) / 2]))
            seen.append(bend @ centres[i : i + 3])
    if len(rows) < 3:
        return None
    A, b = np.concatenate(rows), np.concatenate(seen)
    solved = np.linalg.lstsq(A, b, rcond=None)[0]
    sigma = np.std(A @ solved - b) * np.linalg.norm(np.linalg.pinv(A)[0])
    gravity = np.linalg.norm(solved[1:]) / (STANDARD_GRAVITY_M_S2 * solved[0])
    sure = sigma < _ROUGHEST_SCALE * solved[0] and abs(gravity - 1) < _ROUGHEST_SCALE
    return 1 / float(solved[0]) if sure else None


def _link(
    calibrated_imu: CalibratedImu, graph: PoseGraph, a: int, b: int
) -> preintegration.Preintegration | None:
    return preintegration.preintegrated(
        calibrated_imu, int(graph.stamps_ns[a]), int(graph.stamps_ns[b]), np.zeros(6)
    )
