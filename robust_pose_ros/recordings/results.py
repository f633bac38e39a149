"""The folder that `replay` writes, and that `evaluate` and `report` read."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.files.naming import naming
from robust_pose_ros.files.text import read_lines, read_text
from robust_pose_ros.recordings.trajectories.files import read_trajectory, with_covariances
from robust_pose_ros.recordings.trajectories.trajectory import Trajectory, covariance_row, tum_row
from robust_pose_ros.records import Estimate, Fix, Matches, Refusal

TRAJECTORIES = ("camera", "cloud", "fused", "smoothed")
SUMMARY, FRAMES, MATCHES, MAP_PREVIEW, BAG = (
    "summary.json",
    "frames.jsonl",
    "matches.bin",
    "map.bin",
    "bag",
)
FILES = (
    *(f"{name}.{suffix}" for name in TRAJECTORIES for suffix in ("tum", "cov")),
    *(SUMMARY, FRAMES, MATCHES, MAP_PREVIEW),
)
FIX = "fix"
_DRAWN_MATCHES = 300
_PREVIEW_POINTS = 20_000


@dataclass(frozen=True)
class Frame:
    """What became of one image, scan or outside pose: a line of `frames.jsonl`."""

    stamp_ns: int
    source: str
    outcome: str  # FIX, or the reason for none.
    detail: str = ""
    verdict: str = ""  # The fuser's, on a fix.
    inliers: int = 0
    matches: int = 0
    drawn: tuple[int, int] = (0, 0)  # The first row of `matches.bin`, and how many.
    drawn_from: tuple[float, float] = (0, 0)  # Their origin, as float32 cannot hold UTM.
    stage_cpu_s: dict[str, float] = field(default_factory=dict)


class ResultWriter(ExitStack):
    """Writes each row as it comes, so a long flight takes no more memory than a short one."""

    def __init__(self, folder: Path, trajectories: list[str]) -> None:
        super().__init__()
        self._folder = folder
        self._poses = {name: self._open(f"{name}.tum") for name in trajectories}
        self._covariances = {name: self._open(f"{name}.cov") for name in trajectories}
        self._frames, self._matches = self._open(FRAMES), self._open(MATCHES, "wb")
        self._drawn_rows = 0
        self.counts = dict.fromkeys(trajectories, 0)

    def add_pose(self, name: str, pose: Fix | Estimate) -> None:
        self._poses[name].write(tum_row(pose.stamp_ns, pose.T_map_body))
        self._covariances[name].write(covariance_row(pose.stamp_ns, pose.covariance))
        self.counts[name] += 1

    def add_frame(self, source: str, result: Fix | Refusal, verdict: str = "") -> None:
        outcome = (FIX, "") if isinstance(result, Fix) else (result.reason.value, result.detail)
        matches = result.matches or Matches(np.empty((0, 3)), np.empty(0, bool))
        counts = result.details if isinstance(result, Fix) else {}  # `matches` may be a sample.
        drawn = _drawn(matches)
        origin = np.nan_to_num(drawn[0, :2]).round(-3) if len(drawn) else np.zeros(2)
        self._matches.write((drawn - [*origin, 0]).astype("<f4").tobytes())
        frame = Frame(
            int(result.stamp_ns),
            source,
            *outcome,
            verdict,
            int(counts.get("inliers", matches.inliers.sum())),
            int(counts.get("matches", len(matches.inliers))),
            (self._drawn_rows, len(drawn)),
            tuple(origin.tolist()),
            {stage: round(seconds, 6) for stage, seconds in result.stage_cpu_s.items()},
        )
        self._drawn_rows += len(drawn)
        self._frames.write(json.dumps(asdict(frame)) + "\n")

    def write_map_preview(self, parts: list[Floats]) -> None:
        thinned = [_spread(points, _PREVIEW_POINTS // len(parts)) for points in parts]
        preview = np.concatenate([np.empty((0, 3)), *thinned]).astype("<f8")
        (self._folder / MAP_PREVIEW).write_bytes(preview.tobytes())

    def write_summary(self, summary: dict[str, Any]) -> None:
        (self._folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")

    def _open(self, name: str, mode: str = "w") -> IO[Any]:
        return self.enter_context((self._folder / name).open(mode))


class Result:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names = [name for name in TRAJECTORIES if (folder / f"{name}.tum").is_file()]
        if not self.names:
            raise InputError(f"{folder}: is not a result of `replay`: it holds no fused.tum")
        self.summary: dict[str, Any] = {}
        if (folder / SUMMARY).exists():
            self.summary = _parsed(folder / SUMMARY, read_text(folder / SUMMARY))

    def trajectory(self, name: str) -> Trajectory:
        return with_covariances(read_trajectory(self.folder / f"{name}.tum"))

    def frames(self) -> Iterator[Frame]:
        path = self.folder / FRAMES
        for line in read_lines(path) if path.exists() else ():
            try:
                yield Frame(**_parsed(path, line))
            except TypeError:
                raise InputError(f"{path}: is damaged: a line is not a frame") from None

    def drawn_matches(self, frame: Frame) -> Floats:
        """Rows of (u, v, is an inlier) for a camera; for a cloud, x and y in the map."""
        return self._rows(MATCHES, "<f4", *frame.drawn) + np.array([*frame.drawn_from, 0.0])

    def map_preview(self) -> Floats:
        return self._rows(MAP_PREVIEW, "<f8", 0, _PREVIEW_POINTS)

    def _rows(self, name: str, dtype: str, first: int, count: int) -> Floats:
        path, row = self.folder / name, np.dtype((dtype, 3))
        if not path.exists():
            return np.empty((0, 3))
        with naming(path), path.open("rb") as stream:
            stream.seek(first * row.itemsize)
            data = stream.read(min(count, _PREVIEW_POINTS) * row.itemsize)
        return np.frombuffer(data, row, len(data) // row.itemsize)


def _parsed(path: Path, text: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: is damaged: it holds no JSON object")
    return content


def _drawn(matches: Matches) -> Floats:
    places = matches.points_map[:, :2] if matches.pixels is None else matches.pixels
    rows = _spread(np.arange(len(places)), _DRAWN_MATCHES)
    return np.column_stack([places[rows], matches.inliers[rows]]).astype(float)


def _spread(rows: Any, most: int) -> Any:
    """At most so many rows, evenly through the array."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]
