"""The IMU's term of the adjustment, and what it tells of gravity and scale beforehand."""

import math
from itertools import pairwise

import numpy as np

from robust_pose_ros.calibration.metric_scale import ImuDelta, metric_scale
from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.geometry import rotations, se3
from robust_pose_ros.mapping.adjustment.solve import Variables
from robust_pose_ros.mapping.placing.graph import PoseGraph
from robust_pose_ros.odometry import preintegration
from robust_pose_ros.odometry.preintegration import BIASES, POSITION, ROTATION, SIZE, VELOCITY
from robust_pose_ros.optimize import Residuals, columns_of, prior
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.robust.scale import norm_scale

# The term's own unknowns: each node's velocity and two biases; and the IMU's turn from its mount,
# then its clock's lead.
MOTIONS, CALIBRATION = "motions", "imu_calibration"
# As 1σ, after the gyroscope's coarse fit.
_CALIBRATION_SIGMAS = np.array([*[math.radians(1.5)] * 3, 0.01])
_BIAS_SIGMAS = np.repeat([0.05, 0.1], 3)  # Of a MEMS unit, in rad/s and m/s².
# Over the nominal. For the seconds between two nodes an accelerometer's errors are not white.
_NOISE_LEVELS = np.array([2.0, 1.0])
_SCALE_SPAN_NS = 500_000_000  # Over less, the poses' noise swamps their acceleration.


class InertialTerm:
    """Preintegrated readings between a piece's nodes. The graph's z axis must be roughly up.

    Its own unknowns begin as `start`, which must be among the `Variables.others`.
    """

    def __init__(self, calibrated_imu: CalibratedImu, graph: PoseGraph, piece: Mask) -> None:
        self._calibrated_imu = calibrated_imu._replace(noise_levels=_NOISE_LEVELS)
        self._nodes = graph.nodes_of(piece)
        self._stamps_ns = graph.stamps_ns[self._nodes]
        motions = np.zeros((len(self._nodes), 9))
        times_s = (self._stamps_ns - self._stamps_ns[0]) * 1e-9
        motions[:, :3] = np.gradient(graph.poses[self._nodes, :3, 3], times_s, axis=0)
        self.start: dict[str, Floats] = {MOTIONS: motions, CALIBRATION: np.zeros(4)}
        self._integrate(motions, 0.0)

    def __len__(self) -> int:
        return len(self._firsts)

    def __call__(self, variables: Variables) -> Residuals:
        by_node = np.hstack([columns_of(self._nodes, 6), variables.columns(MOTIONS)])
        shared = np.tile(variables.columns(CALIBRATION), (len(self), 1))
        columns = np.hstack([by_node[self._firsts], by_node[self._firsts + 1], shared])
        return Residuals(*self.linearized(variables), columns, LOSSES["cauchy"])

    def prior(self, variables: Variables) -> Residuals:
        """A second term, on the first biases and the calibration."""
        values = np.append(variables.others[MOTIONS][0, 3:], variables.others[CALIBRATION])
        columns = np.append(variables.columns(MOTIONS)[0, 3:], variables.columns(CALIBRATION))
        return prior(values, np.append(_BIAS_SIGMAS, _CALIBRATION_SIGMAS), columns)

    @property
    def noise_level(self) -> float:
        return float(self._calibrated_imu.noise_levels[0])

    def reintegrate(self, variables: Variables) -> None:
        """Integrates the readings again, with the biases, clock and noise as they now seem."""
        errors = self.linearized(variables)[0]
        sizes = [np.linalg.norm(errors[:, rows], axis=1) for rows in (POSITION, ROTATION)]
        levels = self._calibrated_imu.noise_levels * [norm_scale(each, 3, 1.0) for each in sizes]
        self._calibrated_imu = self._calibrated_imu._replace(noise_levels=levels)
        self._integrate(variables.others[MOTIONS], variables.others[CALIBRATION][3])

    def _integrate(self, motions: Floats, lead_s: float) -> None:
        self._lead_s = lead_s
        calibrated_imu = self._calibrated_imu._replace(correction_ns=round(lead_s * 1e9))
        spans = zip(pairwise(self._stamps_ns.tolist()), motions[:, 3:], strict=False)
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
        self._rates = calibrated_imu.imu.rows[rows, :3] - motions[:, 3:6]

    def linearized(self, variables: Variables) -> tuple[Floats, Floats]:
        """Each link's whitened error, and its Jacobian by its two nodes and the calibration."""
        poses = variables.poses
        motions, calibration = variables.others[MOTIONS], variables.others[CALIBRATION]
        R_body, late_s = poses[self._nodes, :3, :3], calibration[3] - self._lead_s
        levers = R_body @ np.array(self._calibrated_imu.imu.lever_body_m)
        R = R_body @ se3.rotation_from_vector(calibration[:3])
        turning = (R @ self._rates[..., None])[..., 0]
        states = np.zeros((len(R), SIZE))
        states[:, POSITION] = poses[self._nodes, :3, 3] + levers - late_s * motions[:, :3]
        states[:, VELOCITY], states[:, BIASES] = motions[:, :3], motions[:, 3:]
        errors, by_states = self._links.linearized(
            rotations.from_vectors(-late_s * turning) @ R, states
        )

        by_node, by_calibration = np.tile(np.eye(SIZE), (len(R), 1, 1)), np.zeros((len(R), SIZE, 4))
        by_node[:, POSITION, ROTATION] = -rotations.skews(levers)
        by_calibration[:, ROTATION, :3], by_calibration[:, ROTATION, 3] = R_body, -turning
        by_calibration[:, POSITION, 3] = -motions[:, :3]
        a, b = self._firsts, self._firsts + 1
        by_a, by_b = by_states[..., :SIZE], by_states[..., SIZE:]
        shared = by_a @ by_calibration[a] + by_b @ by_calibration[b]
        return errors, np.concatenate([by_a @ by_node[a], by_b @ by_node[b], shared], axis=2)


def gravity_up(calibrated_imu: CalibratedImu, graph: PoseGraph, piece: Mask) -> Floats | None:
    """The mean specific force, as a direction in the piece's frame."""
    total = np.zeros(3)
    for a, b in pairwise(graph.nodes_of(piece).tolist()):
        if link := _link(calibrated_imu, graph, a, b):
            total += graph.poses[a, :3, :3] @ link.change[VELOCITY]
    return total / np.linalg.norm(total) if total.any() else None


def inertial_scale(
    calibrated_imu: CalibratedImu, graph: PoseGraph, piece: Mask, centre_body: Floats
) -> float | None:
    """Metres for each of the piece's units, from the changes of velocity that both sensors saw."""
    nodes = graph.nodes_of(piece)
    nodes = nodes[np.unique(graph.stamps_ns[nodes] // _SCALE_SPAN_NS, return_index=True)[1]]
    links = (_link(calibrated_imu, graph, a, b) for a, b in pairwise(nodes.tolist()))
    deltas = [
        ImuDelta(link.dt_s, link.change[POSITION], link.change[VELOCITY]) if link else None
        for link in links
    ]
    R = graph.poses[nodes, :3, :3]
    centres = graph.poses[nodes, :3, 3] + R @ centre_body
    return metric_scale(R, centres, np.array(calibrated_imu.imu.lever_body_m) - centre_body, deltas)


def _link(
    calibrated_imu: CalibratedImu, graph: PoseGraph, a: int, b: int
) -> preintegration.Preintegration | None:
    return preintegration.preintegrated(
        calibrated_imu, int(graph.stamps_ns[a]), int(graph.stamps_ns[b]), np.zeros(6)
    )
