"""What happened in a flight, gathered from its result folder for the report to show."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.errors import InputError
from robust_pose_ros.evaluation.honesty import position_sigmas_m
from robust_pose_ros.evaluation.score import Comparison, Method, candidates_of, compare, score
from robust_pose_ros.recordings.results import FIX, Frame, Result, trajectory_of
from robust_pose_ros.recordings.trajectories.trajectory import Trajectory

_WORST_FIXES = 3
_REFUSALS_SHOWN = 3
_MOMENTS_APART = 0.05  # Of the flight, so that one bad second does not fill the gallery.


@dataclass(frozen=True)
class Episode:
    """Consecutive frames of one source that gave no fix, or none that was fused, for one reason."""

    reason: str
    frames: list[Frame]


@dataclass(frozen=True)
class Moment:
    frame: Frame
    why: str


class Story:
    def __init__(self, result: Result, truth: Trajectory | None, method: Method) -> None:
        self.result, self.truth, self.method = result, truth, method
        candidates = candidates_of(result)
        self.scores = {each.name: score(each, truth, method) for each in candidates}
        self.trajectories = {
            each.name: each.trajectory for each in candidates if len(each.trajectory)
        }
        self.comparisons = {
            name: compare(trajectory, truth, method)
            for name, trajectory in self.trajectories.items()
            if truth is not None
        }
        self.frames: dict[str, list[Frame]] = defaultdict(list)
        for frame in result.frames():
            self.frames[frame.source].append(frame)
        stamps_ns = [int(n) for each in self.trajectories.values() for n in each.stamps_ns[[0, -1]]]
        self.span_ns = candidates[0].span_ns or (
            min(stamps_ns, default=0),
            max(stamps_ns, default=0),
        )

    @property
    def localizers(self) -> list[str]:
        return sorted(filter(trajectory_of, self.frames))

    def seconds(self, stamps_ns: Ints | list[int]) -> Floats:
        """Since the first frame."""
        return (np.asarray(stamps_ns, np.int64) - self.span_ns[0]) * 1e-9

    def against_fused(self, name: str) -> Comparison | None:
        """A localizer's fixes beside the fused pose, for want of a truth."""
        if name not in self.frames or "fused" not in self.trajectories:
            return None
        try:
            return compare(self.trajectories[name], self.trajectories["fused"].in_order(), Method())
        except InputError:  # No fix has a fused pose near it.
            return None

    def episodes(self) -> list[Episode]:
        found = [
            Episode(reason, list(frames))
            for each in self.frames.values()
            for reason, frames in groupby(each, _setback)
            if reason
        ]
        return sorted(found, key=lambda episode: episode.frames[0].stamp_ns)

    def stage_times_ms(self, source: str) -> dict[str, Floats]:
        """Each stage's CPU time in every frame, with zero where it did not run."""
        frames = self.frames[source]
        stages = dict.fromkeys(stage for frame in frames for stage in frame.stage_cpu_s)
        return {
            stage: np.array([1e3 * frame.stage_cpu_s.get(stage, 0.0) for frame in frames])
            for stage in stages
        }

    def worst_moments(self, source: str) -> list[Moment]:
        """The least accurate fixes (with no truth, the least sure), and each kind of refusal."""
        fixes = {frame.stamp_ns: frame for frame in self.frames[source] if frame.outcome == FIX}
        apart_ns = _MOMENTS_APART * (self.span_ns[1] - self.span_ns[0])
        moments: list[Moment] = []
        for stamp_ns, why in self._worst_first(trajectory_of(source)):
            far = all(abs(stamp_ns - each.frame.stamp_ns) > apart_ns for each in moments)
            if far and stamp_ns in fixes:
                moments.append(Moment(fixes[stamp_ns], why))
            if len(moments) == _WORST_FIXES:
                break
        refusals: dict[str, Frame] = {}
        for frame in self.frames[source]:
            if frame.outcome not in (FIX, "bad_stamp"):
                refusals.setdefault(frame.outcome, frame)
        shown = list(refusals.values())[:_REFUSALS_SHOWN]
        return moments + [Moment(frame, f"{frame.outcome}: {frame.detail}") for frame in shown]

    def _worst_first(self, source: str) -> list[tuple[int, str]]:
        trajectory = self.trajectories.get(source)
        if source in self.comparisons:
            trajectory, label = self.comparisons[source].estimate, "off by"
            sizes_m = np.linalg.norm(self.comparisons[source].errors[:, :3], axis=1)
        elif trajectory is not None and trajectory.covariances is not None:
            sizes_m, label = position_sigmas_m(trajectory.covariances), "σ of"
        else:
            return []
        rows = np.argsort(-sizes_m, kind="stable")
        return [
            (int(trajectory.stamps_ns[row]), f"{label} {100 * sizes_m[row]:.1f} cm") for row in rows
        ]


def _setback(frame: Frame) -> str:
    if frame.outcome != FIX:
        return frame.outcome
    return "" if frame.verdict == "used" else f"fuser: {frame.verdict}"
