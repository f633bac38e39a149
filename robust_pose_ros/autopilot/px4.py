"""An estimate in PX4's terms: north-east-down, with a forward-right-down body."""

from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate
from robust_pose_ros.geometry import se3

_R_NED_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_R_FLU_FRD = np.diag([1.0, -1.0, -1.0])
_POSE_FRAME_NED, _POSE_FRAME_FRD = 1, 2
_VELOCITY_FRAME_BODY_FRD = 3


def vehicle_odometry(
    estimate: Estimate, now_ns: int, jumps: int, true_north: bool
) -> dict[str, Any]:
    """The fields of a px4_msgs/VehicleOdometry."""
    R_enu_frd = estimate.T_map_body[:3, :3] @ _R_FLU_FRD
    xyzw = se3.quaternion_from_rotation(_R_NED_ENU @ R_enu_frd)
    position_variance = _variances(estimate.covariance[:3, :3], _R_NED_ENU)
    position = np.where(
        np.isnan(position_variance), np.nan, _R_NED_ENU @ estimate.T_map_body[:3, 3]
    )
    vectors = {
        "position": position,
        "q": np.roll(xyzw, 1),
        "velocity": estimate.velocity_map_m_s @ R_enu_frd,
        "angular_velocity": estimate.angular_velocity_body_rad_s @ _R_FLU_FRD,
        "position_variance": position_variance,
        "orientation_variance": _variances(estimate.covariance[3:, 3:], R_enu_frd.T),
        "velocity_variance": _variances(estimate.velocity_covariance, R_enu_frd.T),
    }
    return {
        "timestamp": int(now_ns) // 1000,
        "timestamp_sample": int(estimate.stamp_ns) // 1000,
        "pose_frame": _POSE_FRAME_NED if true_north else _POSE_FRAME_FRD,
        "velocity_frame": _VELOCITY_FRAME_BODY_FRD,
        "reset_counter": jumps % 256,
        **{name: vector.astype(np.float32) for name, vector in vectors.items()},
    }


def _variances(covariance: Floats, R: Floats) -> Floats:
    variances = (R @ covariance @ R.T).diagonal()
    return np.where(variances < UNKNOWN_VARIANCE / 10, variances, np.nan)
