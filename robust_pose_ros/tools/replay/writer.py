"""Writes a replay's folder of results."""

import json
import math
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate, Fix, Matches, Refusal
from robust_pose_ros.io.recordings.trajectories.trajectory import covariance_row, tum_row
from robust_pose_ros.io.results import (
    FIX,
    FRAMES,
    MAP_PREVIEW,
    MATCHES,
    ODOM,
    PREVIEW_POINTS,
    SUMMARY,
    FrameRecord,
    trajectory_of,
)

_DRAWN_MATCHES = 300
_HELD_NS = 1_000_000_000  # No sensor is so much later than another of its kind.


class ResultWriter(ExitStack):
    """Writes each row as it comes, so a long flight takes no more memory than a short one."""

    def __init__(self, folder: Path, trajectories: list[str]) -> None:
        super().__init__()
        self._folder = folder
        self._poses = {name: self._open(f"{name}.tum") for name in trajectories}
        self._covariances = {name: self._open(f"{name}.cov") for name in trajectories}
        self._frames, self._matches = self._open(FRAMES), self._open(MATCHES, "wb")
        self._local: IO[Any] | None = None
        self._drawn_rows = 0
        self.counts = dict.fromkeys(trajectories, 0)
        self._held: dict[str, dict[int, Fix]] = defaultdict(dict)  # By trajectory and stamp.

    def add_fix(self, source: str, fix: Fix) -> None:
        """Adds a fix to its kind's file, which is in order and keeps each stamp's surest."""
        held = self._held[trajectory_of(source)]
        if held and fix.stamp_ns < max(held) - _HELD_NS:  # The clock went back.
            self.write_fixes()
        rivals = [held.get(fix.stamp_ns, fix), fix]
        held[fix.stamp_ns] = min(rivals, key=lambda each: each.covariance.trace())
        self._write_held(trajectory_of(source), fix.stamp_ns - _HELD_NS)

    def write_fixes(self) -> None:
        """Writes the fixes that are still held for a slower source."""
        for name in self._held:
            self._write_held(name, math.inf)

    def add_pose(self, name: str, pose: Fix | Estimate) -> None:
        self._poses[name].write(tum_row(pose.stamp_ns, pose.T_map_body))
        self._covariances[name].write(covariance_row(pose.stamp_ns, pose.covariance))
        self.counts[name] += 1

    def add_local_pose(self, pose: Estimate) -> None:
        """Adds a pose in `odom`. A flight with no odometry has no such file."""
        self._local = self._local or self._open(ODOM)
        self._local.write(tum_row(pose.stamp_ns, pose.T_map_body))

    def add_frame(self, source: str, result: Fix | Refusal, verdict: str = "") -> None:
        outcome = (FIX, "") if isinstance(result, Fix) else (result.reason.value, result.detail)
        matches = result.matches or Matches(np.empty((0, 3)), np.empty(0, bool))
        counts = result.details if isinstance(result, Fix) else {}  # `matches` may be a sample.
        drawn = _drawn(matches)
        origin = np.nan_to_num(drawn[0, :2]).round(-3) if len(drawn) else np.zeros(2)
        self._matches.write((drawn - [*origin, 0]).astype("<f4").tobytes())
        frame = FrameRecord(
            int(result.stamp_ns),
            source,
            *outcome,
            verdict,
            int(counts.get("inliers", matches.inliers.sum())),
            int(counts.get("matches", len(matches.inliers))),
            (self._drawn_rows, len(drawn)),
            (float(origin[0]), float(origin[1])),
            {stage: round(seconds, 6) for stage, seconds in result.stage_cpu_s.items()},
        )
        self._drawn_rows += len(drawn)
        self._frames.write(json.dumps(asdict(frame)) + "\n")

    def write_map_preview(self, parts: list[Floats]) -> None:
        thinned = [_spread(points, PREVIEW_POINTS // len(parts)) for points in parts]
        preview = np.concatenate([np.empty((0, 3)), *thinned]).astype("<f8")
        (self._folder / MAP_PREVIEW).write_bytes(preview.tobytes())

    def write_summary(self, summary: dict[str, Any]) -> None:
        (self._folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")

    def _write_held(self, name: str, before_ns: float) -> None:
        held = self._held[name]
        for stamp_ns in sorted(each for each in held if each < before_ns):
            self.add_pose(name, held.pop(stamp_ns))

    def _open(self, name: str, mode: str = "w") -> IO[Any]:
        return self.enter_context((self._folder / name).open(mode))


def _drawn(matches: Matches) -> Floats:
    places = matches.points_map[:, :2] if matches.pixels is None else matches.pixels
    rows = _spread(np.arange(len(places)), _DRAWN_MATCHES)
    return np.column_stack([places[rows], matches.inliers[rows]]).astype(float)


def _spread(rows: Any, most: int) -> Any:
    """At most so many rows, evenly through the array."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]
