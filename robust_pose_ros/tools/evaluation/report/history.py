"""What happened in a flight, gathered from its result folder for the report to show."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.trajectory import SHORT_GAP_NS, Trajectory
from robust_pose_ros.io.results import FIX, FrameRecord, Result, trajectory_of
from robust_pose_ros.tools.evaluation.choices import TruthAlignment
from robust_pose_ros.tools.evaluation.consistency import position_sigmas_m
from robust_pose_ros.tools.evaluation.score import Comparison, Method, candidates_of, compare, score

FUSER = "fuser: "  # Before its verdict, as the reason that a fix was not used.
_WORST_FIXES = 3
_COASTING_AFTER_S = 0.7  # As the fuser has it.
_MOMENTS_APART = 0.05  # Of the flight, so that one bad second does not fill the list.


@dataclass(frozen=True)
class Episode:
    """Consecutive frames of one source that gave no fix, or none that was fused, for one reason."""

    reason: str
    frames: list[FrameRecord]


@dataclass(frozen=True)
class Moment:
    """One of the worst fixes, and what makes it so."""

    frame: FrameRecord
    why: str


class FlightHistory:
    """All that a report shows: a result's trajectories, frames and states, and their scores."""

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
        self.frames: dict[str, list[FrameRecord]] = defaultdict(list)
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
        """Those stamps as seconds since the first frame."""
        return (np.asarray(stamps_ns, np.int64) - self.span_ns[0]) * 1e-9

    def against_fused(self, name: str) -> Comparison | None:
        """A localizer's fixes compared with the fused pose, for when there is no truth."""
        if name not in self.frames or "fused" not in self.trajectories:
            return None
        try:
            return compare(self.trajectories[name], self.trajectories["fused"].in_order(), Method())
        except InputError:  # No fix has a fused pose near it.
            return None

    def truth_in_map(self) -> Trajectory | None:
        """The truth moved into the map's frame, by the inverse of the alignment without scale."""
        if (
            self.truth is None
            or self.method.alignment is TruthAlignment.NONE
            or not self.comparisons
        ):
            return self.truth
        name = "fused" if "fused" in self.comparisons else next(iter(self.comparisons))
        aligned = self.comparisons[name].estimate.subset(
            np.array([len(self.comparisons[name].errors) // 2])
        )
        T_map_body = self.trajectories[name].in_order().at(aligned.stamps_ns)[0]
        return replace(
            self.truth, poses=T_map_body @ se3.inverse(aligned.poses[0]) @ self.truth.poses
        )

    @staticmethod
    def breaks(path: Trajectory) -> Mask:
        """For each pair of consecutive poses, whether a dropout lies between them."""
        steps_ns = np.diff(path.stamps_ns)
        longest_ns = max(SHORT_GAP_NS, 2.5 * np.median(steps_ns)) if len(steps_ns) else 0
        return (steps_ns < 0) | (steps_ns > longest_ns)

    @cached_property
    def states(self) -> list[tuple[float, str]]:
        """The fuser's states in order, each after the second at which it began."""
        noted = sorted(self.result.states) or self._states_by_poses()
        end_s = float(self.seconds([self.span_ns[1]])[0])
        times_s = self.seconds([stamp_ns for stamp_ns, _ in noted]).clip(0, max(end_s, 0)).tolist()
        return list(zip(times_s, (state for _, state in noted), strict=True))

    def seconds_by_state(self) -> dict[str, float]:
        spent_s: dict[str, float] = defaultdict(float)
        ends_s = [*(at_s for at_s, _ in self.states[1:]), self.seconds([self.span_ns[1]])[0]]
        for (at_s, state), end_s in zip(self.states, ends_s, strict=True):
            spent_s[state] += max(end_s - at_s, 0.0)
        return spent_s

    def _states_by_poses(self) -> list[tuple[int, str]]:
        """The states as inferred from the poses, for an older result that does not list them."""
        if "fused" not in self.trajectories:
            return [(self.span_ns[0], "starting")]
        fused = self.trajectories["fused"].in_order()
        used = [f.stamp_ns for each in self.frames.values() for f in each if f.verdict == "used"]
        used_ns = np.sort(np.array([0, *used] if self.frames else fused.stamps_ns, np.int64))
        last_ns = used_ns[used_ns.searchsorted(fused.stamps_ns, "right") - 1]
        states = np.where(
            fused.stamps_ns - last_ns > _COASTING_AFTER_S * 1e9, "coasting", "tracking"
        )
        ends_early = self.span_ns[1] - fused.stamps_ns[-1] > max(SHORT_GAP_NS, fused.usual_gap_ns)
        states[np.append(self.breaks(fused), ends_early)] = "lost"
        changes = np.flatnonzero(np.append(True, states[1:] != states[:-1]))
        found = zip(fused.stamps_ns[changes].tolist(), states[changes].tolist(), strict=True)
        return [(self.span_ns[0], "starting"), *found]

    @cached_property
    def episodes(self) -> list[Episode]:
        """The runs of frames with no fused fix, in order of time."""
        found = [
            Episode(reason, list(frames))
            for each in self.frames.values()
            for reason, frames in groupby(each, failure_reason)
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
        """The least accurate fixes; with no truth, the least sure."""
        fixes = {frame.stamp_ns: frame for frame in self.frames[source] if frame.outcome == FIX}
        apart_ns = _MOMENTS_APART * (self.span_ns[1] - self.span_ns[0])
        moments: list[Moment] = []
        for stamp_ns, why in self._worst_first(trajectory_of(source)):
            far = all(abs(stamp_ns - each.frame.stamp_ns) > apart_ns for each in moments)
            if far and stamp_ns in fixes:
                moments.append(Moment(fixes[stamp_ns], why))
            if len(moments) == _WORST_FIXES:
                break
        return moments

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


def failure_reason(frame: FrameRecord) -> str:
    """Why a frame gave no fix, or none that was used; "" if its fix was used."""
    if frame.outcome != FIX:
        return frame.outcome
    return "" if frame.verdict == "used" else FUSER + frame.verdict
