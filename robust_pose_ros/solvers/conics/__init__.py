"""Ellipses fitted to points, and the pose of a circle from its ellipse."""

from robust_pose_ros.solvers.conics.circle import CirclePose, circle_poses
from robust_pose_ros.solvers.conics.ellipse import Ellipse
from robust_pose_ros.solvers.conics.fit import METHODS, EllipseFit, fit_ellipse

__all__ = ["METHODS", "CirclePose", "Ellipse", "EllipseFit", "circle_poses", "fit_ellipse"]
