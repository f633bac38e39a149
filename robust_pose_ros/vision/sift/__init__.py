"""SIFT (Lowe 2004), whose descriptors match OpenCV's.

OpenCV doubles the picture first. Here each octave is sampled half as densely instead, which finds
the same scales for a fraction of the work.
"""

from robust_pose_ros.vision.sift.detect import Keypoints, sift

__all__ = ["Keypoints", "sift"]
