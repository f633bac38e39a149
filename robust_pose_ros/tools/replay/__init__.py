"""Drives the localizers and the fuser from a recording, as the nodes drive them from topics."""

from robust_pose_ros.tools.replay.job import Job
from robust_pose_ros.tools.replay.run import replay

__all__ = ["Job", "replay"]
