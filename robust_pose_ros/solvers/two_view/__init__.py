"""The motion between two views of a rigid scene."""

from robust_pose_ros.solvers.two_view.estimate import METHODS, Motion, estimate_motion

__all__ = ["METHODS", "Motion", "estimate_motion"]
