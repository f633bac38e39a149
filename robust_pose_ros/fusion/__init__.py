"""The filter that joins fixes and the IMU into one estimate."""

from robust_pose_ros.fusion.fuser import Fuser
from robust_pose_ros.fusion.input_setup import CalibratedImu, Role
from robust_pose_ros.fusion.status import State, Status, Step, Verdict

__all__ = ["CalibratedImu", "Fuser", "Role", "State", "Status", "Step", "Verdict"]
