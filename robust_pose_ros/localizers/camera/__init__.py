"""Localizes a camera against landmarks, markers and landing pads."""

from robust_pose_ros.localizers.camera.localizer import CameraLocalizer

__all__ = ["CameraLocalizer"]
