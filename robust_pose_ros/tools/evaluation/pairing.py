"""Gives each pose its truth, and lays one trajectory on the other if asked."""

from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import nearest_rows
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
from robust_pose_ros.tools.evaluation.choices import Association, TruthAlignment

_NEAREST_WITHIN_NS = 10_000_000


def paired(
    estimate: Trajectory, truth: Trajectory, pairing: Association
) -> tuple[Trajectory, Trajectory]:
    """Two trajectories that match row for row. `truth` is in order."""
    if not (estimate.timed and truth.timed):
        return _by_row(estimate, truth)
    if pairing is Association.NEAREST:
        ours, theirs = _nearest(estimate, truth)
    else:
        ours = estimate.subset(truth.covers(estimate.stamps_ns, truth.usual_gap_ns))
        theirs = Trajectory(truth.source, ours.stamps_ns, truth.at(ours.stamps_ns))
    if len(estimate) and not len(ours):
        raise truth.no_overlap(estimate.stamps_ns, f"those of {estimate.source}")
    return ours, theirs


def _by_row(estimate: Trajectory, truth: Trajectory) -> tuple[Trajectory, Trajectory]:
    untimed, other = (truth, estimate) if estimate.timed else (estimate, truth)
    if other.timed:
        raise InputError(
            f"{untimed.source}: KITTI poses have no stamps; give their times with --times"
        )
    if not np.array_equal(estimate.stamps_ns, truth.stamps_ns):
        raise InputError(
            f"{estimate.source}: has {len(estimate)} poses and {truth.source} has {len(truth)}, "
            "but with no stamps they can only be paired row by row"
        )
    return estimate, truth


def _nearest(estimate: Trajectory, truth: Trajectory) -> tuple[Trajectory, Trajectory]:
    """Pairs each pose of the shorter trajectory with the nearest in time of the longer."""
    swapped = len(truth) < len(estimate)
    short, long = (truth, estimate.in_order()) if swapped else (estimate, truth)
    rows = nearest_rows(long.stamps_ns, short.stamps_ns)
    near = np.abs(long.stamps_ns[rows] - short.stamps_ns) <= _NEAREST_WITHIN_NS
    short, long = short.subset(near), long.subset(rows[near])
    return (long, short) if swapped else (short, long)


def aligned(
    estimate: Trajectory, truth: Trajectory, alignment: TruthAlignment
) -> tuple[Trajectory, float]:
    """The paired estimate, moved to fit the truth's positions best (Umeyama), and its scale."""
    if alignment is TruthAlignment.NONE or not len(estimate):
        return estimate, 1.0
    ours, theirs = (each.positions - each.positions.mean(axis=0) for each in (estimate, truth))
    moments = theirs.T @ ours
    if alignment is TruthAlignment.YAW:
        sine, cosine = moments[1, 0] - moments[0, 1], moments[0, 0] + moments[1, 1]
        determined = np.hypot(sine, cosine) > 1e-12
        R = se3.rotation_from_rpy(0, 0, np.arctan2(sine, cosine))
    else:
        strengths = np.linalg.svd(moments, compute_uv=False)
        determined, R = strengths[1] > 1e-12 * max(strengths[0], 1), se3.nearest_rotation(moments)
    if not determined:
        raise InputError(
            f"{estimate.source}: {alignment.value} cannot align a path that is a point or a line"
        )
    scale = (
        float(np.sum(R * moments) / np.sum(ours**2)) if alignment is TruthAlignment.SIM3 else 1.0
    )
    poses = se3.rigid(R) @ estimate.poses
    poses[:, :3, 3] = scale * ours @ R.T + truth.positions.mean(axis=0)
    covariances = estimate.covariances
    if covariances is not None:
        jacobian = np.kron(np.diag([scale, 1.0]), R)
        covariances = jacobian @ covariances @ jacobian.T
    return replace(estimate, poses=poses, covariances=covariances), scale
