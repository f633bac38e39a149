"""A pose from another system, as the body's pose in the map or as its odometry."""

from dataclasses import replace
from typing import Any

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Fix, Odometry, Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.errors import SampleError, blaming
from robust_pose_ros.io.messages.fields import frame_name, frame_of, stamp_of
from robust_pose_ros.io.messages.poses import covariance_of, decode_fix, pose_of
from robust_pose_ros.io.messages.rig import Rig


def outside_pose(rig: Rig, topic: str, message: Any, map_frame: str) -> Fix | Odometry:
    """The message as a fix; or as motion, if it is an Odometry in a frame not tied to the map."""
    frame = frame_of(message) or map_frame
    if not hasattr(message, "twist") or frame == map_frame or rig.tf.is_rigid(map_frame, frame):
        return outside_fix(rig, topic, message, map_frame)
    with blaming(topic):
        T, covariance = _of_body(rig, topic, message, pose_of(message), covariance_of(message))
    return Odometry(rig.stamp(topic, message), T, covariance, frame)


def outside_fix(rig: Rig, topic: str, message: Any, map_frame: str) -> Fix:
    """The message as a fix in the map. Only static transforms move it, as others are estimates."""
    with blaming(topic):
        fix = decode_fix(message)
        T, covariance = _of_body(rig, topic, message, fix.T_map_body, fix.covariance)
        frame = frame_of(message) or map_frame
        if frame != map_frame:
            if (T_map_frame := rig.tf.rigid(map_frame, frame)) is None:
                detail = f"its frame {frame!r} has no static transform to {map_frame!r}"
                raise SampleError(
                    f"{detail}; map_frame or --map-frame names the map's", Reason.BAD_INPUT
                )
            turn = se3.in_both(T_map_frame[:3, :3])
            T, covariance = T_map_frame @ T, turn @ covariance @ turn.T
    return replace(fix, stamp_ns=rig.stamp(topic, message), T_map_body=T, covariance=covariance)


def _of_body(
    rig: Rig, topic: str, message: Any, T: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """The body's pose, from a message that may be of a sensor on it."""
    child = frame_name(getattr(message, "child_frame_id", ""))
    if not child or child == rig.body_frame:
        return T, covariance
    T_body = T @ se3.inverse(rig.mount(topic, child, stamp_of(message)))
    return T_body, se3.shifted_covariance(covariance, T_body[:3, 3] - T[:3, 3])
