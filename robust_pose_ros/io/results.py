"""The folder that `replay` writes, and that `evaluate` and `report` read."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.findings import Finding
from robust_pose_ros.io.files.naming import naming
from robust_pose_ros.io.files.text import read_lines, read_text
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory, with_covariances
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory

TRAJECTORIES = ("camera", "cloud", "fused", "smoothed")
SUMMARY = "summary.json"
FRAMES = "frames.jsonl"
MATCHES = "matches.bin"
MAP_PREVIEW = "map.bin"
BAG = "bag"
ODOM = "odom.txt"  # In the same form, but a *.tum is always in the map.
FILES = (
    *(f"{name}.{suffix}" for name in TRAJECTORIES for suffix in ("tum", "cov")),
    *(SUMMARY, FRAMES, MATCHES, MAP_PREVIEW, ODOM),
)
FIX = "fix"
_MISTYPED = (TypeError, ValueError, LookupError, AttributeError, OverflowError)
PREVIEW_POINTS = 20_000


def trajectory_of(source: str) -> str:
    """The trajectory that a source's fixes go in: camera for camera_2; "" for an outside pose."""
    found = re.fullmatch(r"(camera|cloud)(_\d+)?", source)
    return found[1] if found else ""


@dataclass(frozen=True)
class FrameRecord:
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

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "FrameRecord":
        raw = cls(**values)
        (first, count), (x, y) = raw.drawn, raw.drawn_from
        return cls(
            _whole(raw.stamp_ns),
            str(raw.source),
            str(raw.outcome),
            str(raw.detail),
            str(raw.verdict),
            _whole(raw.inliers),
            _whole(raw.matches),
            (_whole(first, 0, 2**40), _whole(count, 0)),
            (_whole(x), _whole(y)),
            {stage: _whole(1e6 * seconds) / 1e6 for stage, seconds in raw.stage_cpu_s.items()},
        )


class SourceSummary(NamedTuple):
    """One source's entry in `summary.json`."""

    topic: str
    clock_offset_ns: int
    frames: int


class Result:
    """Reads a folder that `replay` wrote. Only its trajectories need be there."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names = [name for name in TRAJECTORIES if (folder / f"{name}.tum").is_file()]
        if not self.names:
            raise InputError(f"{folder}: is not a result of `replay`: it holds no fused.tum")
        path = folder / SUMMARY
        summary = _parsed(path, read_text(path)) if path.exists() else {}
        try:
            self.flight = Path(summary["flight"]) if "flight" in summary else None
            self.maps = [str(each) for each in summary.get("maps", ())]
            self.body_frame = str(summary.get("body_frame", ""))
            self.warnings = [str(each) for each in summary.get("warnings", ())]
            self.findings = [
                Finding(*(str(each[name]) for name in ("kind", "topic", "cause", "remedy")))
                for each in summary.get("findings", ())
            ]
            # Each with the stamp at which it began. An older result has none.
            states = summary.get("fuser", {}).get("states", ())
            self.states = [(_whole(stamp_ns, 0), str(state)) for stamp_ns, state in states]
            self.span_ns = _span(*summary.get("span_ns", ()))
            self.sources = {
                name: SourceSummary(
                    str(each["topic"]), _whole(each["clock_offset_ns"]), _whole(each["frames"], 0)
                )
                for name, each in summary.get("sources", {}).items()
            }
        except _MISTYPED:
            raise InputError(f"{path}: is damaged, or is not a replay's summary") from None

    def trajectory(self, name: str) -> Trajectory:
        return with_covariances(read_trajectory(self.folder / f"{name}.tum"))

    def frames(self) -> Iterator[FrameRecord]:
        path = self.folder / FRAMES
        for line in read_lines(path) if path.exists() else ():
            try:
                yield FrameRecord.from_json(_parsed(path, line))
            except _MISTYPED:
                raise InputError(f"{path}: is damaged: a line is not a frame") from None

    def drawn_matches(self, frame: FrameRecord) -> Floats:
        """A frame's matches: rows of (u, v, is an inlier), or for a cloud x and y in the map."""
        return self._rows(MATCHES, "<f4", *frame.drawn) + np.array([*frame.drawn_from, 0.0])

    def map_preview(self) -> Floats:
        """A sample of the map's points, N × 3."""
        return self._rows(MAP_PREVIEW, "<f8", 0, PREVIEW_POINTS)

    def _rows(self, name: str, dtype: str, first: int, count: int) -> Floats:
        path, row = self.folder / name, np.dtype((dtype, 3))
        if not path.exists():
            return np.empty((0, 3))
        with naming(path), path.open("rb") as stream:
            stream.seek(first * row.itemsize)
            data = stream.read(min(count, PREVIEW_POINTS) * row.itemsize)
        return np.frombuffer(data, row, len(data) // row.itemsize)


def _parsed(path: Path, text: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: is damaged: it holds no JSON object")
    return content


def _span(*stamps_ns: Any) -> tuple[int, int] | None:
    return (_whole(stamps_ns[0], 0), _whole(stamps_ns[1], 0)) if stamps_ns else None


def _whole(number: Any, least: int = -(2**62), most: int = 2**62) -> int:
    if not least <= number <= most:
        raise ValueError(number)
    return round(number)
