"""Builds a landmark map from posed pictures: stereo, RGB-D or one moving camera."""

from robust_pose_ros.mapping.landmarks.build import BuiltLandmarks, build_landmarks

__all__ = ["BuiltLandmarks", "build_landmarks"]
