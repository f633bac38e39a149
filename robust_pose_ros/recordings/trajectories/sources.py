"""Finds the poses that a user names: a file, or a topic or TF frame in a recording."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.files.naming import AnyPath, naming
from robust_pose_ros.messages.errors import SampleError
from robust_pose_ros.messages.fields import frame_name, stamp_of
from robust_pose_ros.messages.poses import pose_of
from robust_pose_ros.messages.tf import TfTree
from robust_pose_ros.recordings.opening import is_recording, open_recording
from robust_pose_ros.recordings.recording import POSE_TYPES, TF_TYPES, Recording, is_static_tf
from robust_pose_ros.recordings.sensors import body_frame_in
from robust_pose_ros.recordings.trajectories.files import read_trajectory
from robust_pose_ros.recordings.trajectories.stated import NOTHING_STATED, Stated
from robust_pose_ros.recordings.trajectories.trajectory import Trajectory, TrajectoryBuilder


def open_poses(
    name: AnyPath,
    times: AnyPath | None = None,
    recording: Recording | Path | None = None,
    body_frame: str = "",
    stated: Stated = NOTHING_STATED,
) -> Trajectory:
    """`name` is FILE, BAG, BAG:TOPIC or BAG:FRAME; or just TOPIC or FRAME, of `recording`."""
    path, inner = _split(str(name))
    if path is None:
        if isinstance(recording, Path):
            recording = open_recording(recording) if recording.exists() else None
        if recording is None or not _holds(recording, inner):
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
        body_frame = body_frame_in(recording.tf(), body_frame)
        return _require_poses(_from_recording(recording, inner, body_frame))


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


def _holds(recording: Recording, name: str) -> bool:
    topics = {frame_name(topic) for topic in recording.topics}
    return frame_name(name) in topics or frame_name(name.split(":")[-1]) in recording.tf().frames


def _from_recording(recording: Recording, name: str, body_frame: str) -> Trajectory:
    choices = [topic.name for topic in recording.topics_of(*POSE_TYPES)]
    if not name and len(choices) == 1:
        name = choices[0]
    for topic in choices:
        if frame_name(topic) == frame_name(name):
            return _from_topic(recording, topic, body_frame)
    tf = recording.tf()
    frames = [frame_name(frame) for frame in name.split(":")]
    if len(frames) > 2 or not set(frames) <= tf.frames:
        raise InputError(
            (f"{name!r} is no pose topic or TF frame" if name else "say where its poses are")
            + ", as in BAG:TOPIC, BAG:FRAME or BAG:PARENT:CHILD. "
            + f"Pose topics: {', '.join(choices) or 'none'}. "
            + f"Frames: {', '.join(sorted(tf.frames)[:20]) or 'none'}"
        )
    if len(frames) == 1:
        # A frame that the body moves in is the parent; any other is what moves.
        above_body = tf.lineage(body_frame)[1:]
        is_parent = frames[0] in above_body or tf.parent_of(frames[0]) is None
        frames = [frames[0], body_frame] if is_parent else [tf.lineage(frames[0])[-1], frames[0]]
    return _from_tf(recording, tf, *frames)


def _from_topic(recording: Recording, topic: str, body_frame: str) -> Trajectory:
    tf, poses, left_out = recording.tf(), TrajectoryBuilder(), 0
    for _, _, message in recording.messages([topic]):
        try:
            T = pose_of(message)
            child = frame_name(getattr(message, "child_frame_id", ""))
            if child and tf.connects(child, body_frame):
                between = (frame for side in tf.between(child, body_frame) for frame in side)
                T = T if any(map(tf.moves, between)) else T @ tf.lookup(child, body_frame)
            if stamp_of(message) <= 0:
                raise SampleError("it has no stamp")
            poses.add(stamp_of(message), T)
        except SampleError:
            left_out += 1
    trajectory = poses.built(f"{recording.path}:{topic}")
    warnings = [f"{trajectory.source}: {left_out} messages have no stamp or pose"] * bool(left_out)
    return replace(trajectory, warnings=warnings)


def _from_tf(recording: Recording, tf: TfTree, parent: str, child: str) -> Trajectory:
    """One pose for each transform of the fastest frame on the way, the others interpolated."""
    above_parent, above_child = tf.between(parent, child)
    joints = {frame: TrajectoryBuilder() for frame in above_parent + above_child}
    moving = [each.name for each in recording.topics_of(*TF_TYPES) if not is_static_tf(each.name)]
    for _, _, message in recording.messages(moving):
        for each in message.transforms:
            if (frame := frame_name(each.child_frame_id)) in joints and not tf.is_static(frame):
                with suppress(SampleError):
                    joints[frame].add(stamp_of(each), pose_of(each))
    source = f"{recording.path}:{parent}:{child}"
    tracks = {frame: builder.built(source).in_order() for frame, builder in joints.items()}
    stamps_ns = max(tracks.values(), key=len, default=TrajectoryBuilder().built(source)).stamps_ns
    for track in tracks.values():
        if len(track) and np.ptp(track.poses, axis=0).max() > 1e-9:
            stamps_ns = stamps_ns[track.covers(stamps_ns, track.usual_gap_ns)]

    def chained(frames: list[str]) -> Floats:
        T = np.tile(np.eye(4), (len(stamps_ns), 1, 1))
        for frame in frames:
            fixed = tf.lookup(tf.parent_of(frame) or frame, frame)
            T = (tracks[frame].at(stamps_ns) if len(tracks[frame]) else fixed) @ T
        return T

    return Trajectory(
        source, stamps_ns, np.linalg.inv(chained(above_parent)) @ chained(above_child)
    )
