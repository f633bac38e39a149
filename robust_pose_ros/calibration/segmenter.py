"""Cuts a source's fixes into segments of smooth motion, leaving out the outliers."""

from collections import deque

import numpy as np

from robust_pose_ros.calibration.segments import Pose
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import se3

# Long enough for a manoeuvre to stand out of noisy fixes, and short enough for biases to hold.
_SEGMENT_NS, _SEGMENT_POSES = 1_200_000_000, 6
# The first test waits this long: in less, a camera cannot tell gravity from a manoeuvre.
_SHORTEST_NS, _FEWEST_POSES = 140_000_000, 3
_LONGEST_STEP_NS = 1_100_000_000  # At under 1 Hz, the turn between two fixes is a guess.
_SHORTEST_STEP_NS = 20_000_000  # Faster fixes, as of motion capture, add only work.
_MISSED_STEPS = 3.5  # A longer silence is an outage, across which the path is unknown.
# What a vehicle can do, in rad and m: a second, and a second squared.
_SPEEDS, _ACCELERATIONS = np.array([10.0, 30.0]), np.array([30.0, 10.0])
_NOISE_SIGMAS = 4.0  # Lenient: a wild fix that slips through only weighs its segment down.


class Segmenter:
    """Takes fixes one by one, and gives the segments' poses once the IMU has caught up."""

    def __init__(self) -> None:
        self._run: list[Pose] = []
        self._stray: Pose | None = None
        self._finished: deque[list[Pose]] = deque(maxlen=3)

    def add(self, stamp_ns: int, T_map_imu: Floats, covariance: Floats) -> None:
        last = self._run[-1] if self._run else None
        if last and stamp_ns - last.stamp_ns < _SHORTEST_STEP_NS:
            return
        pose = Pose.after(last, stamp_ns, T_map_imu, covariance)
        if not last or stamp_ns - last.stamp_ns > self._longest_step_ns():
            self._begin([pose])
        elif _continues(self._run, pose):
            self._run.append(pose)
            self._stray = None
            if len(self._run) >= _SEGMENT_POSES and stamp_ns - self._run[0].stamp_ns >= _SEGMENT_NS:
                self._begin([pose])
        elif (stray := self._stray) and _continues([stray], pose):  # The source has jumped.
            self._begin([stray, Pose.after(stray, stamp_ns, T_map_imu, covariance)])
        else:
            self._stray = pose

    @property
    def has_finished(self) -> bool:
        return bool(self._finished)

    def take_finished(self, reached_ns: int) -> list[Pose]:
        """The oldest whole segment, once the IMU has reached its end."""
        ready = self._finished and self._finished[0][-1].stamp_ns <= reached_ns
        return self._finished.popleft() if ready else []

    def begun(self, reached_ns: int) -> list[Pose]:
        """The next segment's poses as far as the IMU has reached, if they are enough to test."""
        run = self._finished[0] if self._finished else self._run
        poses = [each for each in run if each.stamp_ns <= reached_ns + _SHORTEST_STEP_NS]
        return poses if _is_enough(poses) else []

    def _begin(self, run: list[Pose]) -> None:
        if _is_enough(self._run):
            self._finished.append(self._run)
        self._run, self._stray = run, None

    def _longest_step_ns(self) -> float:
        if len(self._run) < 2:
            return _LONGEST_STEP_NS
        usual_ns = (self._run[-1].stamp_ns - self._run[0].stamp_ns) / (len(self._run) - 1)
        return min(max(_MISSED_STEPS * usual_ns, _SHORTEST_NS), _LONGEST_STEP_NS)


def _is_enough(poses: list[Pose]) -> bool:
    return len(poses) >= _FEWEST_POSES and poses[-1].stamp_ns - poses[0].stamp_ns >= _SHORTEST_NS


def _continues(run: list[Pose], pose: Pose) -> bool:
    """Whether a vehicle could have come from the end of the run to this pose."""
    last = run[-1]
    step_s = (pose.stamp_ns - last.stamp_ns) * 1e-9
    error, reach, ratio = se3.pose_error(pose.T_map_imu, last.T_map_imu), _SPEEDS * step_s, 0.0
    if len(run) > 1:
        before_s = (last.stamp_ns - run[-2].stamp_ns) * 1e-9
        ratio, reach = step_s / before_s, _ACCELERATIONS * step_s * (step_s + before_s) / 2
        error -= ratio * se3.pose_error(last.T_map_imu, run[-2].T_map_imu)
    noise = np.sqrt((1 + (1 + ratio) ** 2 + ratio**2) * pose.variances)
    misses = np.linalg.norm(error.reshape(2, 3)[::-1], axis=1)
    return bool((misses < reach + _NOISE_SIGMAS * noise).all())
