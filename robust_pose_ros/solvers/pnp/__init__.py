"""A camera's pose from 2D-3D matches."""

from robust_pose_ros.solvers.pnp.estimate import PoseEstimate, estimate_pose

__all__ = ["PoseEstimate", "estimate_pose"]
