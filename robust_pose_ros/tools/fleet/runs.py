"""The runs of a batch: each flight with each config. Paths are whole, for workers elsewhere."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from robust_pose_ros.config import load_config
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.recordings.trajectories.options import NOTHING_STATED, TableOptions
from robust_pose_ros.tools.evaluation.score import Score

DEFAULT = "default"  # The name of no config at all.


@dataclass(frozen=True)
class Run:
    """One flight with one config: all that a worker needs to replay and score it."""

    flight: Path
    flight_name: str
    config_name: str
    folder: Path
    files: list[tuple[str, Path]]  # Each with its flag.
    flags: list[str]
    truth: str | None
    body_frame: str
    stated: TableOptions


@dataclass(frozen=True)
class Outcome:
    """A run's scores, or the problem that stopped it."""

    skipped: bool = False
    problem: str = ""
    scores: Mapping[str, Score] = field(default_factory=dict)  # By trajectory.
    reading: str = ""  # How the truth was understood.


@dataclass(frozen=True)
class Batch:
    """The inputs of `batch`.

    `maps`, `calibrations` and `truth` may hold {flight}, {parent} and {name}.
    """

    flights: Sequence[Path]
    output: Path
    configs: Mapping[str, Path | None]
    maps: Sequence[Path] = ()
    calibrations: Sequence[Path] = ()
    truth: str | None = None
    body_frame: str = ""
    smooth: bool = False
    stated: TableOptions = NOTHING_STATED

    def runs(self) -> list[Run]:
        flags = ["--smooth"] * self.smooth
        flags += [f"--body-frame={self.body_frame}"] * bool(self.body_frame)
        patterns = {"--map": self.maps, "--calibration": self.calibrations}
        runs = []
        for flight_name, flight in _named(self.flights).items():
            files = [(f, _whole(_filled(each, flight))) for f in patterns for each in patterns[f]]
            truth = None if self.truth is None else _truth_of(_filled(self.truth, flight))
            for config_name, config in self.configs.items():
                folder = _whole(self.output / flight_name / config_name)
                chosen = [("--config", _whole(config))] if config else []
                names = _whole(flight), flight_name, config_name, folder
                runs.append(Run(*names, files + chosen, flags, truth, self.body_frame, self.stated))
        return runs


def named_configs(
    paths: Sequence[Path], baseline: str | None
) -> tuple[dict[str, Path | None], str | None]:
    """The configs by name, and the baseline's name. A baseline not among them is added."""
    is_named = baseline in (None, DEFAULT, *_named(paths))
    if not (is_named or os.path.isfile(str(baseline))):
        known = ", ".join(dict.fromkeys([*_named(paths), DEFAULT]))
        raise InputError(f"--baseline: {baseline!r} is no file, and none of {known}")
    configs: dict[str, Path | None] = {
        **_named(paths if is_named else [*paths, Path(str(baseline))])
    }
    for config in configs.values():  # A misspelled key would otherwise fail once for every flight.
        load_config(config)
    if not is_named:
        baseline = next(n for n, p in configs.items() if p and _whole(p) == _whole(str(baseline)))
    if not paths or baseline == DEFAULT:
        configs.setdefault(DEFAULT, None)
    return configs, baseline


def _filled(pattern: object, flight: Path) -> str:
    text = str(pattern)
    for key, value in {"flight": flight, "parent": flight.parent, "name": _stem(flight)}.items():
        text = text.replace(f"{{{key}}}", str(value))
    return text


def _whole(path: str | Path) -> Path:
    return Path(os.path.abspath(path))


def _truth_of(name: str) -> str:
    """The truth's name, made absolute if it is a path and not a topic or a frame."""
    is_path = os.path.exists(name) or os.path.exists(name.partition(":")[0])
    return os.path.join(os.getcwd(), name) if is_path else name


def _stem(path: Path) -> str:
    return path.stem if path.suffix in (".bag", ".mcap", ".db3", ".yaml", ".yml") else path.name


def _named(paths: Sequence[Path]) -> dict[str, Path]:
    """The paths by name: each one's stem, after as many folders as tell them all apart."""
    unique = {Path(os.path.abspath(path)): path for path in paths}
    for depth in range(max((len(each.parts) for each in unique), default=0)):
        names = ["-".join([*each.parts[1:-1][::-1][:depth][::-1], _stem(each)]) for each in unique]
        if len(set(names)) == len(unique):
            return dict(zip(names, unique.values(), strict=True))
    return {f"{number}-{path.name}": path for number, path in enumerate(unique.values(), start=1)}
