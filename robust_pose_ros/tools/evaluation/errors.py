"""Relative errors of paired trajectories, and the statistics of errors."""

import re
from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import rotations
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory


@dataclass(frozen=True)
class Statistics:
    """The RMS, mean, median and maximum of some errors."""

    rmse: float
    mean: float
    median: float
    max: float

    @classmethod
    def of(cls, sizes: Floats) -> "Statistics | None":
        if not len(sizes):
            return None
        figures = np.sqrt(np.mean(sizes**2)), np.mean(sizes), np.median(sizes), np.max(sizes)
        return cls(*map(float, figures))


@dataclass(frozen=True)
class Delta:
    """The step over which relative error is taken."""

    size: float = 1.0
    unit: str = "s"  # Seconds, metres along the path ("m"), or frames ("f").

    @classmethod
    def parse(cls, text: str) -> "Delta":
        match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smf])", text.strip())
        if not match or float(match[1]) == 0:
            raise InputError(
                f"--delta takes seconds, metres or frames, as in 1s, 10m or 1f, not {text!r}"
            )
        return cls(float(match[1]), match[2])

    def __str__(self) -> str:
        return f"{self.size:g} {self.unit}"


def relative_errors(estimate: Trajectory, truth: Trajectory, delta: Delta) -> Floats:
    """The relative pose errors (RPE) as M × 6, over steps that do not overlap."""
    marks = _step_marks(estimate, delta)
    ours, theirs = (
        np.linalg.inv(each.poses[marks[:-1]]) @ each.poses[marks[1:]] for each in (estimate, truth)
    )
    return rotations.pose_errors(theirs, ours)


def sizes(errors: Floats) -> tuple[Floats, Floats]:
    """The norms of N × 6 errors: of position in metres, and of rotation in degrees."""
    return np.linalg.norm(errors[:, :3], axis=1), np.degrees(np.linalg.norm(errors[:, 3:], axis=1))


def _step_marks(estimate: Trajectory, delta: Delta) -> Ints:
    """The rows at which one step ends and the next begins."""
    if delta.unit == "m":
        steps = np.linalg.norm(np.diff(estimate.positions, axis=0), axis=1)
    elif delta.unit == "s":
        steps = np.abs(np.diff(estimate.stamps_ns)) * 1e-9
    else:
        steps = np.ones(max(len(estimate) - 1, 0))
    # Without half a period's slack, jitter would often add a whole one.
    slack = min(np.median(steps), delta.size) / 2 if delta.unit == "s" and len(steps) else 0
    marks, gone = [0], 0.0
    for row, step in enumerate(steps.tolist(), start=1):
        gone += step
        if gone >= delta.size - slack:
            marks.append(row)
            gone = 0.0
    return np.array(marks)
