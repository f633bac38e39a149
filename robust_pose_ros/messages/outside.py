"""A pose from another system, as the body's pose in the map."""

from dataclasses import replace
from typing import Any

import numpy as np

from robust_pose_ros.geometry import se3
from robust_pose_ros.messages.errors import SampleError, blaming
from robust_pose_ros.messages.fields import frame_name, frame_of
from robust_pose_ros.messages.poses import decode_fix
from robust_pose_ros.messages.rig import Rig
from robust_pose_ros.records import Fix, Reason


def outside_fix(rig: Rig, topic: str, message: Any, map_frame: str) -> Fix:
    """Only static transforms move it: one that changes is some other estimate of the pose."""
    with blaming(topic):
        fix = decode_fix(message)
        T, covariance = fix.T_map_body, fix.covariance
        child = frame_name(getattr(message, "child_frame_id", ""))
        if child and child != rig.body_frame:
            T_frame_body = T @ se3.inverse(rig.mount(topic, child, fix.stamp_ns))
            covariance = se3.shifted_covariance(covariance, T_frame_body[:3, 3] - T[:3, 3])
            T = T_frame_body
        frame = frame_of(message) or map_frame
        if frame != map_frame:
            if not rig.tf.is_rigid(map_frame, frame):
                detail = f"its frame {frame!r} has no static transform to {map_frame!r}"
                raise SampleError(
                    f"{detail}; map_frame or --map-frame names the map's", Reason.BAD_INPUT
                )
            T_map_frame = rig.tf.lookup(map_frame, frame)
            turn = np.kron(np.eye(2), T_map_frame[:3, :3])
            T, covariance = T_map_frame @ T, turn @ covariance @ turn.T
    return replace(fix, stamp_ns=rig.stamp(topic, message), T_map_body=T, covariance=covariance)
