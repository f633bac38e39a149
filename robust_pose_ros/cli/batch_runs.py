"""The replays of a batch. Each has its own process, so that no bag can take the others down."""

import hashlib
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from robust_pose_ros import __version__
from robust_pose_ros.config import load_config
from robust_pose_ros.files.atomic import write_text
from robust_pose_ros.files.output_folder import is_intact
from robust_pose_ros.progress import Progress
from robust_pose_ros.recordings.results import SUMMARY

_DONE = ".robust-pose-batch"


@dataclass(frozen=True)
class Run:
    flight: Path
    flight_name: str
    config_name: str
    folder: Path
    files: list[tuple[str, Path]]  # Each with its flag.
    flags: list[str]


@dataclass(frozen=True)
class Outcome:
    skipped: bool = False
    problem: str = ""


def filled(pattern: object, flight: Path) -> str:
    text = str(pattern)
    for key, value in {"flight": flight, "parent": flight.parent, "name": _stem(flight)}.items():
        text = text.replace(f"{{{key}}}", str(value))
    return text


def plan(
    flights: Sequence[Path],
    configs: Sequence[Path],
    patterns: Mapping[str, Sequence[Path]],
    flags: list[str],
    output: Path,
) -> list[Run]:
    for config in configs:  # A misspelled key would otherwise fail once for every flight.
        load_config(config)
    chosen = {name: [("--config", path)] for name, path in _named(configs).items()}
    runs = []
    for flight_name, flight in _named(flights).items():
        files = [(flag, Path(filled(each, flight))) for flag in patterns for each in patterns[flag]]
        for config_name, config_file in (chosen or {"default": []}).items():
            folder = output / flight_name / config_name
            runs.append(Run(flight, flight_name, config_name, folder, files + config_file, flags))
    return runs


def execute(runs: Sequence[Run], jobs: int, progress: Progress) -> list[Outcome]:
    started: list[subprocess.Popen[str]] = []
    pool = ThreadPoolExecutor(jobs)
    try:
        futures = [pool.submit(_execute, run, started) for run in runs]
        progress("replaying", 0, len(runs))
        for done, _ in enumerate(as_completed(futures), start=1):
            progress("replaying", done, len(runs))
        return [future.result() for future in futures]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for process in started:
            process.terminate()


def _execute(run: Run, started: list[subprocess.Popen[str]]) -> Outcome:
    inputs = _fingerprint(run)
    with suppress(OSError):
        if is_intact(run.folder) and (run.folder / _DONE).read_text() == inputs + _state_of(
            run.folder / SUMMARY
        ):
            return Outcome(skipped=True)
    arguments = [
        *(f"{flag}={path}" for flag, path in run.files),
        *run.flags,
        f"--output={run.folder}",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "robust_pose_ros.cli", "replay", *arguments, "--", str(run.flight)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )
    started.append(process)
    said = process.communicate()[1].strip().splitlines()
    if process.returncode:
        ending = f"the replay ended with status {process.returncode}"
        return Outcome(
            problem=said[-1].removeprefix("error: ") if said and process.returncode > 0 else ending
        )
    write_text(run.folder / _DONE, inputs + _state_of(run.folder / SUMMARY))
    return Outcome()


def _fingerprint(run: Run) -> str:
    states = [flag + _state_of(path) for flag, path in [("", run.flight), *run.files]]
    return hashlib.sha256(repr([__version__, run.flags, states]).encode()).hexdigest()


def _state_of(path: Path) -> str:
    """Changes when a file, or any file under a folder, does."""
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        with suppress(OSError):
            if file.is_file():
                digest.update(
                    repr(
                        (os.path.abspath(file), file.stat().st_size, file.stat().st_mtime_ns)
                    ).encode()
                )
    return digest.hexdigest()


def _stem(path: Path) -> str:
    return path.stem if path.suffix in (".bag", ".mcap", ".db3", ".yaml", ".yml") else path.name


def _named(paths: Sequence[Path]) -> dict[str, Path]:
    """Each by its stem, after as many of its folders as tell them all apart."""
    unique = {Path(os.path.abspath(path)): path for path in paths}
    for depth in range(max((len(each.parts) for each in unique), default=0)):
        names = ["-".join([*each.parts[1:-1][::-1][:depth][::-1], _stem(each)]) for each in unique]
        if len(set(names)) == len(unique):
            return dict(zip(names, unique.values(), strict=True))
    return {f"{number}-{path.name}": path for number, path in enumerate(unique.values(), start=1)}
