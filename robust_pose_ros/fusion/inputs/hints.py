"""What is known of the pose before any fix: what the user said, and which way is down."""

import math
from dataclasses import replace

import numpy as np

from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.geometry import se3

_TILT_SIGMA_RAD = math.radians(6.0)  # A manoeuvre leans the mean specific force about this far.


def hint_at(
    stamp_ns: int, initial: Estimate | None, imu: ImuHistory | None, yaw_rad: float = 0.0
) -> Estimate | None:
    """The initial pose with the IMU's tilt. With none, `yaw_rad` is used but marked unknown."""
    hint = initial and replace(initial, stamp_ns=stamp_ns)
    if not (imu and imu.covers(stamp_ns)) or (hint and hint.known_axes[3:5].all()):
        return hint
    T_map_body = hint.T_map_body.copy() if hint else np.eye(4)
    covariance = hint.covariance.copy() if hint else UNKNOWN_VARIANCE * np.eye(6)
    T_map_body[:3, :3] = imu.levelled(se3.yaw_of(T_map_body) if hint else yaw_rad)
    covariance[3:5] = covariance[:, 3:5] = 0.0
    covariance[3, 3] = covariance[4, 4] = _TILT_SIGMA_RAD**2
    return Estimate(stamp_ns, T_map_body, covariance, np.zeros(3), imu.rows[-1, :3].copy())
