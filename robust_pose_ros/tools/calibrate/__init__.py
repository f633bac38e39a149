"""Finds mounts, clock offsets and the IMU's units from an ordinary flight in a map."""

from robust_pose_ros.tools.calibrate.calibrate import calibrate
from robust_pose_ros.tools.calibrate.file import require_replaceable, write_parameters
from robust_pose_ros.tools.calibrate.results import Calibrated, Figure

__all__ = ["Calibrated", "Figure", "calibrate", "require_replaceable", "write_parameters"]
