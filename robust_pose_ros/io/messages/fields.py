"""Reads the fields that most messages share: stamp, frame, vectors and poses."""

import math
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.errors import SampleError

FARTHEST_M = 1e8  # Beyond any coordinates on Earth.
THE_BODY = "(body)"  # The frame of a message that is in the body's axes, whatever their name.


def stamp_of(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)


def frame_of(message: Any) -> str:
    return frame_name(message.header.frame_id)


def frame_name(frame_id: str) -> str:
    """A frame's name, without the leading slash that ROS 1 allowed."""
    return frame_id.strip().lstrip("/")


def bare_topic(topic: str) -> str:
    """A topic's name, without its leading slash or image_transport's suffix."""
    return topic.strip("/").removesuffix("/compressed").removesuffix("/compressedDepth")


def bytes_of(message: Any) -> Bytes:
    """The `data` field, not copied."""
    data = message.data
    return np.frombuffer(bytes(data) if isinstance(data, list) else data, np.uint8)


def vector_of(vector: Any) -> Floats:
    return np.array([vector.x, vector.y, vector.z], dtype=float)


def pose_matrix(pose: Any) -> Floats:
    """The 4×4 transform of a Pose or a Transform, whose quaternion need not be unit."""
    is_pose = hasattr(pose, "position")
    p, q = (pose.position, pose.orientation) if is_pose else (pose.translation, pose.rotation)
    if not math.hypot(p.x, p.y, p.z) < FARTHEST_M:
        raise SampleError(f"({p.x:g}, {p.y:g}, {p.z:g}) is not a position")
    if not 1e-6 < math.hypot(q.x, q.y, q.z, q.w) < 1e6:
        raise SampleError(f"the quaternion ({q.x:g}, {q.y:g}, {q.z:g}, {q.w:g}) is not a rotation")
    return se3.rigid(se3.rotation_from_quaternion((q.x, q.y, q.z, q.w)), (p.x, p.y, p.z))
