"""Every figure for one trajectory."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry.rotations import pose_errors
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory, with_covariances
from robust_pose_ros.io.recordings.trajectories.options import NOTHING_STATED, TableOptions
from robust_pose_ros.io.recordings.trajectories.trajectory import SHORT_GAP_NS, Trajectory
from robust_pose_ros.io.results import Result, trajectory_of
from robust_pose_ros.tools.evaluation.choices import Association, TruthAlignment
from robust_pose_ros.tools.evaluation.consistency import Consistency, consistency, measured_part
from robust_pose_ros.tools.evaluation.errors import (
    Delta,
    Statistics,
    relative_errors,
    sizes,
)
from robust_pose_ros.tools.evaluation.pairing import aligned, paired


@dataclass(frozen=True)
class Method:
    """The options of scoring: alignment, association, RPE step, and what counts as wrong."""

    alignment: TruthAlignment = TruthAlignment.NONE
    pairing: Association = Association.INTERPOLATE
    delta: Delta = field(default_factory=Delta)
    wrong_beyond_m: float = 0.3
    wrong_beyond_deg: float = 10.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A trajectory, and what is known of the flight that it should have covered."""

    name: str
    trajectory: Trajectory
    span_ns: tuple[int, int] | None = None  # None: the truth's.
    frames: int | None = None  # How many images or scans could each have given a pose.
    period_ns: float = 0.0  # Between the frames of the fastest source.


@dataclass(frozen=True)
class Score:
    """The figures of one trajectory. Each is None where there is nothing to take it from."""

    poses: int
    availability: float
    first_fix_s: float | None
    compared: int = 0
    position_m: Statistics | None = None
    rotation_deg: Statistics | None = None
    relative_position_m: Statistics | None = None
    relative_rotation_deg: Statistics | None = None
    wrong: int | None = None
    covariance: Consistency | None = None
    scale: float | None = None  # Of a Sim(3) alignment.


@dataclass(frozen=True, eq=False)
class Comparison:
    """An estimate, its truth and their errors, row for row, after any alignment."""

    estimate: Trajectory
    truth: Trajectory
    errors: Floats  # The absolute pose errors (APE), as N × 6 rows of (δp, δθ).
    scale: float


def candidates_in(
    path: AnyPath, times: AnyPath | None = None, stated: TableOptions = NOTHING_STATED
) -> list[Candidate]:
    """The trajectories of a result folder, or the one in a file. `times` is for KITTI poses."""
    if Path(path).is_dir():
        return candidates_of(Result(Path(path)))
    return [Candidate(Path(path).stem, with_covariances(read_trajectory(path, times, stated)))]


def candidates_of(result: Result) -> list[Candidate]:
    """The trajectories of a result, each with the span and the frames that it should cover."""
    span_ns, frames = result.span_ns, {name: each.frames for name, each in result.sources.items()}
    period_ns = (span_ns[1] - span_ns[0]) / max([2, *frames.values()]) if span_ns else 0.0
    for source in result.sources:  # Several sensors' fixes are judged by the time that they cover.
        if trajectory_of(source) != source:
            frames.pop(trajectory_of(source), None)
    return [
        Candidate(name, result.trajectory(name), span_ns, frames.get(name), period_ns)
        for name in result.names
    ]


def compare(estimate: Trajectory, truth: Trajectory, method: Method) -> Comparison:
    """Pairs an estimate with the truth, aligns it if asked, and takes the errors."""
    ours, theirs = paired(estimate, truth, method.pairing)
    ours, scale = aligned(ours, theirs, method.alignment)
    return Comparison(ours, theirs, pose_errors(theirs.poses, ours.poses), scale)


def score(candidate: Candidate, truth: Trajectory | None, method: Method) -> Score:
    """All the figures of a trajectory; with no truth, only those of availability."""
    trajectory = candidate.trajectory
    coverage = len(trajectory), *_coverage(candidate, truth)
    if truth is None or not len(trajectory):
        return Score(*coverage)
    comparison = compare(trajectory, truth, method)
    errors, covariances = comparison.errors, comparison.estimate.covariances
    distances_m, angles_deg = sizes(errors)
    drifts_m, drifts_deg = sizes(
        relative_errors(comparison.estimate, comparison.truth, method.delta)
    )
    return Score(
        *coverage,
        compared=len(errors),
        position_m=Statistics.of(distances_m),
        rotation_deg=Statistics.of(angles_deg),
        relative_position_m=Statistics.of(drifts_m),
        relative_rotation_deg=Statistics.of(drifts_deg),
        wrong=_wrong(errors, covariances, method),
        covariance=None if covariances is None else consistency(errors, covariances),
        scale=comparison.scale if method.alignment is TruthAlignment.SIM3 else None,
    )


def _wrong(errors: Floats, covariances: Floats | None, method: Method) -> int:
    """How many poses are beyond the limits, along the directions that they claim to know."""
    if covariances is not None:
        halves = (slice(0, 3), slice(3, 6))
        errors = np.hstack([measured_part(errors[:, h], covariances[:, h, h]) for h in halves])
    distances_m, angles_deg = sizes(errors)
    return int(
        np.sum((distances_m > method.wrong_beyond_m) | (angles_deg > method.wrong_beyond_deg))
    )


def _coverage(candidate: Candidate, truth: Trajectory | None) -> tuple[float, float | None]:
    """The share of frames with a pose, or else of the flight's time; and the time to the first."""
    ours = candidate.trajectory.in_order()
    if not len(ours):
        return 0.0, None
    whole = ours if truth is None else truth
    start_ns, end_ns = candidate.span_ns or (int(whole.stamps_ns[0]), int(whole.stamps_ns[-1]))
    first_fix_s = max(int(ours.stamps_ns[0]) - start_ns, 0) * 1e-9 if ours.timed else None
    if candidate.frames:
        return len(candidate.trajectory) / candidate.frames, first_fix_s
    if end_ns <= start_ns:
        return 1.0, first_fix_s
    bridged = np.diff(ours.stamps_ns) <= max(
        SHORT_GAP_NS, ours.usual_gap_ns, 1.5 * candidate.period_ns
    )
    covered_ns = np.diff(np.clip(ours.stamps_ns, start_ns, end_ns))[bridged].sum()
    return float(covered_ns / (end_ns - start_ns)), first_fix_s
