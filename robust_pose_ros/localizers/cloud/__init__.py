"""Localizes lidar scans and depth images in a cloud map."""

from robust_pose_ros.localizers.cloud.localizer import CloudLocalizer

__all__ = ["CloudLocalizer"]
