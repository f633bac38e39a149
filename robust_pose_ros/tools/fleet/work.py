"""One run, from its files to its figures. The same function runs here and on a cluster."""

import hashlib
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.version import __version__
from robust_pose_ros.io.files.atomic import write_text
from robust_pose_ros.io.files.output_folder import is_intact
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.results import SUMMARY
from robust_pose_ros.tools.evaluation.score import Method, candidates_in, score
from robust_pose_ros.tools.fleet.runs import Outcome, Run

_DONE = ".robust-pose-batch"
_replays: set[subprocess.Popen[str]] = set()


def outcome_of(run: Run) -> Outcome:
    """Replays a run unless that is already done, and scores it."""
    try:
        if not (skipped := _is_done(run)):
            _replay(run)
    except InputError as error:
        return Outcome(problem=str(error))
    try:
        truth = None
        if run.truth is not None:
            truth = open_poses(run.truth, None, run.flight, run.body_frame, run.stated)
        scores = {each.name: score(each, truth, Method()) for each in candidates_in(run.folder)}
    except InputError as error:
        return Outcome(skipped, str(error))
    reading = f"read {truth.source} as {truth.reading}" if truth and truth.reading else ""
    return Outcome(skipped, "", scores, reading)


def stop_replays() -> None:
    """Sends SIGTERM to the replays that this process has running."""
    for process in list(_replays):
        process.terminate()


def _is_done(run: Run) -> bool:
    with suppress(OSError):
        marked = (run.folder / _DONE).read_text()
        return is_intact(run.folder) and marked == _inputs_of(run) + _state_of(run.folder / SUMMARY)
    return False


def _replay(run: Run) -> None:
    """Runs `replay` in a process of its own, so that no bag can take the other runs down."""
    inputs = _inputs_of(run)
    flags = [*(f"{flag}={path}" for flag, path in run.files), *run.flags, f"--output={run.folder}"]
    command = [sys.executable, "-m", "robust_pose_ros.cli.child", "replay", *flags]
    with subprocess.Popen(
        [*command, "--", str(run.flight)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as process:
        assert process.stderr
        _replays.add(process)
        said, status = process.stderr.read().strip().splitlines(), process.wait()
        _replays.discard(process)
    if status:
        ending = f"the replay ended with status {status}"
        raise InputError(said[-1].removeprefix("error: ") if said and status > 0 else ending)
    write_text(run.folder / _DONE, inputs + _state_of(run.folder / SUMMARY))


def _inputs_of(run: Run) -> str:
    states = [flag + _state_of(path) for flag, path in [("", run.flight), *run.files]]
    return hashlib.sha256(repr([__version__, run.flags, states]).encode()).hexdigest()


def _state_of(path: Path) -> str:
    """A hash of the size and modification time of a file, or of every file under a folder."""
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        with suppress(OSError):
            if file.is_file():
                state = os.path.abspath(file), file.stat().st_size, file.stat().st_mtime_ns
                digest.update(repr(state).encode())
    return digest.hexdigest()
