"""The poses of a topic or TF frame in a recording."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import frame_name, stamp_of
from robust_pose_ros.io.messages.poses import pose_of
from robust_pose_ros.io.messages.tf import TfTree
from robust_pose_ros.io.recordings.recording import POSE_TYPES, TF_TYPES, Recording, is_static_tf
from robust_pose_ros.io.recordings.sensors import body_frame_in
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory, TrajectoryBuilder


def holds(recording: Recording, name: str) -> bool:
    """Whether the recording has a topic or a TF frame of that name."""
    topics = {frame_name(topic) for topic in recording.topics}
    return frame_name(name) in topics or frame_name(name.split(":")[-1]) in recording.tf().frames


def recorded_poses(recording: Recording, name: str, body_frame: str) -> Trajectory:
    """The trajectory in a topic, FRAME or PARENT:CHILD; with no name, in the only pose topic."""
    body_frame = body_frame_in(recording.tf(), body_frame)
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
