"""Finds mounts, clock offsets and the IMU's units from an ordinary flight in a map."""

from robust_pose_ros.calibration.calibrate import calibrate
from robust_pose_ros.calibration.file import require_replaceable, write_parameters
from robust_pose_ros.calibration.results import Calibrated, Figure

__all__ = ["Calibrated", "Figure", "calibrate", "require_replaceable", "write_parameters"]
