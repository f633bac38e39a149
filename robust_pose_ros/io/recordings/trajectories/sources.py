"""Finds the poses that a user names: a file, or a topic or TF frame in a recording."""

import os
from contextlib import suppress
from pathlib import Path

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.recordings.recording import Recording
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.io.recordings.trajectories.options import NOTHING_STATED, TableOptions
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory

_TABLE_SUFFIXES = (".tum", ".csv", ".txt")


def open_poses(
    name: AnyPath,
    times: AnyPath | None = None,
    recording: Recording | Path | None = None,
    body_frame: str = "",
    stated: TableOptions = NOTHING_STATED,
) -> Trajectory:
    """The named trajectory, sorted by stamp.

    `name` is FILE, BAG, BAG:TOPIC or BAG:FRAME; or just TOPIC or FRAME, of `recording`.
    """
    path, inner = _split(str(name))
    if path and not inner and path.suffix in _TABLE_SUFFIXES:
        with suppress(InputError):  # Whatever else it may be is found out below.
            return _require_poses(read_trajectory(path, times, stated))
    # Reading bags takes longer to import than all else that `evaluate` does.
    from robust_pose_ros.io.recordings.opening import is_recording, open_recording
    from robust_pose_ros.io.recordings.trajectories.recorded import holds, recorded_poses

    if path is None:
        if isinstance(recording, Path):
            recording = open_recording(recording) if recording.exists() else None
        if recording is None or not holds(recording, inner):
            also = f", nor a topic or TF frame of {recording.path}" if recording else ""
            raise InputError(f"{name}: no such file{also}")
    elif is_recording(path) or path.is_dir():
        if not (isinstance(recording, Recording) and recording.path == path):
            recording = open_recording(path)
    elif inner:
        raise InputError(f"{path}: is not a bag, so it has no {inner!r}")
    else:
        return _require_poses(read_trajectory(path, times, stated))
    with naming(recording.path):
        if stated != NOTHING_STATED:
            raise InputError("its poses are no table, so the flags for one do not apply")
        return _require_poses(recorded_poses(recording, inner, body_frame))


def _split(name: str) -> tuple[Path | None, str]:
    """The longest start of `name`, up to a colon, that exists; and the rest."""
    parts = name.split(":")
    for count in range(len(parts), 0, -1):
        if os.path.exists(path := ":".join(parts[:count])):
            return Path(path), ":".join(parts[count:])
    return None, name


def _require_poses(trajectory: Trajectory) -> Trajectory:
    if not len(trajectory):
        raise InputError(f"{trajectory.source}: holds no poses")
    return trajectory.in_order()
