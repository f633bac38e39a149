"""What the fuser tells of itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.findings import Finding
from robust_pose_ros.core.records import Estimate

IMU = "imu"  # The IMU's name among the inputs.
OF_ODOMETRY = " odometry"  # After a source's name, it gives that of its odometry.


class State(str, Enum):
    STARTING = "starting"  # No pose yet.
    TRACKING = "tracking"
    ODOMETRY = "odometry"  # Fixes have stopped, and odometry carries the pose.
    COASTING = "coasting"  # Both have stopped, but the pose is still within the limits.
    LOST = "lost"  # Too uncertain to give a pose.


class Verdict(str, Enum):
    """What became of one input."""

    USED = "used"
    REJECTED = "rejected"  # Outside the gate. Of an odometry, a jump.
    ON_TRIAL = "on_trial"  # Held until more fixes agree with it.
    OUTVOTED = "outvoted"
    LEFT_OUT = "left_out"  # The IMU and a source contradict each other; a finding says how.
    UNVERIFIED = "unverified"  # An outside pose that has yet to agree with a localizer.
    INCOMPLETE = "incomplete"  # A first fix must give the whole attitude.
    TOO_LATE = "too_late"
    SUPERSEDED = "superseded"  # It was on its way when the fuser was told to start again.
    BAD_STAMP = "bad_stamp"
    BAD_VALUES = "bad_values"
    REPEATED = "repeated"  # The IMU sent its last sample again.
    NOT_IN_M_S2 = "not_in_m_s2"


class Step(NamedTuple):
    verdict: Verdict
    estimate: Estimate | None = None  # A new pose to give out.
    local: Estimate | None = None  # Likewise in `odom`, once there is an odometry.
    T_map_odom: Floats | None = None  # At the time of `local`, if the pose in the map is known.


@dataclass(frozen=True)
class Status:
    state: State
    resets: int
    counts: Mapping[str, Mapping[str, int]]  # By input, then by verdict.
    imu_distrusted: bool  # It contradicts the fixes, and is left out.
    outvoted: tuple[str, ...]
    disputed: tuple[str, ...]  # Sources that disagree, with no majority between them.
    details: Mapping[str, float]
    findings: tuple[Finding, ...] = ()
    imu_poses: int = 0  # How many of the poses the IMU carried.
    timed: tuple[str, ...] = ()  # Sources that have turned enough to show their clock and mount.
