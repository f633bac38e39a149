"""An unbroken stretch of odometry: the links that it gives, and the poses between keyframes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask, nearest_rows
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Odometry
from robust_pose_ros.geometry import rotations, se3
from robust_pose_ros.io.recordings.trajectories.trajectory import SHORT_GAP_NS, Trajectory
from robust_pose_ros.mapping.adjustment.links import Link
from robust_pose_ros.mapping.placing.graph import PoseGraph, usual_covariance

_UNSEEN_ACCELERATIONS = np.array([3.0, 6.0])  # Between two poses, in m/s² and rad/s², as 1σ.
_UNSEEN_SPEED_M_S = 1.0  # Along a direction that was not measured.
_BLIND_DRIFT_M_S2 = 0.1  # Of an IMU alone, which is all that can bridge a gap in a run.
_JUMP = 5.0  # A step this many times as fast as nearly all others is a reset.


@dataclass(frozen=True, eq=False)
class OdometryRun:
    path: Trajectory  # In a frame of its own.
    unmeasured: Floats  # N × 6 × 6: for the step to each pose, the directions that it guessed.
    is_provisional: bool = False

    def covers(self, stamps_ns: Ints) -> Mask:
        return self.path.covers(stamps_ns, SHORT_GAP_NS)

    def links(self, graph: PoseGraph) -> Iterator[Link]:
        """The link from each node that the run covers to the next."""
        nodes = np.flatnonzero(self.covers(graph.stamps_ns))
        stamps_ns = graph.stamps_ns[nodes]
        poses, rows = self.path.at(stamps_ns), nearest_rows(self.path.stamps_ns, stamps_ns)
        steps_s = np.diff(self.path.stamps_ns, prepend=self.path.stamps_ns[0]) * 1e-9
        off_s = np.abs(stamps_ns - self.path.stamps_ns[rows]) * 1e-9
        sagging = np.outer(off_s * np.median(steps_s) / 2, _UNSEEN_ACCELERATIONS.repeat(3)) ** 2
        for a, b in pairwise(range(len(nodes))):
            T_a_b, steps = se3.inverse(poses[a]) @ poses[b], slice(rows[a] + 1, rows[b] + 1)
            turn = se3.in_both(poses[a, :3, :3])
            free = np.tensordot(steps_s[steps], self.unmeasured[steps], 1) * _UNSEEN_SPEED_M_S
            gaps_s = steps_s[steps][
                steps_s[steps] > max(SHORT_GAP_NS, self.path.usual_gap_ns) / 1e9
            ]
            free[:3, :3] += _BLIND_DRIFT_M_S2 * np.sum(gaps_s**2) * np.eye(3)
            covariance = usual_covariance(T_a_b, graph.range_m) + np.diag(sagging[a] + sagging[b])
            covariance += turn.T @ free @ free.T @ turn
            guess_m = float(np.linalg.norm(free))
            yield Link(
                int(nodes[a]), int(nodes[b]), T_a_b, covariance, self.is_provisional, guess_m
            )

    def bent_to(self, graph: PoseGraph, piece: Mask) -> Trajectory:
        """The run's poses, corrected by interpolating between the nodes on either side."""
        nodes = np.flatnonzero(piece[: graph.anchor] & self.covers(graph.stamps_ns))
        if not len(nodes):
            return self.path.subset(np.zeros(len(self.path), bool))
        stamps_ns = graph.stamps_ns[nodes]
        shifts = graph.poses[nodes] @ np.linalg.inv(self.path.at(stamps_ns))
        places = np.interp(
            self.path.stamps_ns - stamps_ns[0], stamps_ns - stamps_ns[0], np.arange(len(nodes))
        )
        before, after = (
            shifts[f(places).astype(int)] @ self.path.poses for f in (np.floor, np.ceil)
        )
        steps = places[:, None] % 1 * rotations.pose_errors(after, before)
        return Trajectory(self.path.source, self.path.stamps_ns, rotations.perturbed(before, steps))


def runs_of(
    source: str, odometry: Iterable[Odometry], is_provisional: bool = False
) -> list[OdometryRun]:
    found = list(odometry)
    stamps_ns = np.array([each.stamp_ns for each in found], np.int64)
    path = Trajectory(
        source, stamps_ns, np.reshape([each.T_odom_body for each in found], (-1, 4, 4))
    )
    unmeasured = np.reshape([each.covariance for each in found], (-1, 6, 6)) / UNKNOWN_VARIANCE
    unmeasured[np.trace(unmeasured, axis1=1, axis2=2) < 0.1] = 0.0
    starts = np.diagonal(unmeasured, axis1=1, axis2=2).min(axis=1, initial=1.0) > 0.99
    return _split(OdometryRun(path, unmeasured, is_provisional), starts)


def runs_in(path: Trajectory) -> list[OdometryRun]:
    """The runs of a given trajectory, which is cut where it pauses or jumps."""
    steps_ns = np.diff(path.stamps_ns)
    moves_m = np.linalg.norm(np.diff(path.positions, axis=0), axis=1)
    speeds = moves_m / steps_ns * 1e9
    fastest = _JUMP * max(np.percentile(speeds, 95), _UNSEEN_SPEED_M_S) if len(speeds) else 0.0
    starts = np.append(True, (steps_ns > path.usual_gap_ns) | (speeds > fastest))
    return _split(OdometryRun(path, np.zeros((len(path), 6, 6))), starts)


def _split(whole: OdometryRun, starts: Mask) -> list[OdometryRun]:
    parts = np.split(np.arange(len(starts)), np.flatnonzero(starts))
    return [
        OdometryRun(whole.path.subset(rows), whole.unmeasured[rows], whole.is_provisional)
        for rows in parts
        if len(rows) > 1
    ]
