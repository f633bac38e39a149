"""Chooses the IMU, and the sensor that can range a camera's features."""

import math
from collections.abc import Sequence

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.recordings.imu_feed import halves_in, joined_halves
from robust_pose_ros.recordings.sensors import Kind, Sensors

_SAME_WAY_COSINE = math.cos(math.radians(20))
_BASELINES_M = (0.02, 1.0)  # Of a stereo pair. Nearer, it is the same camera in another form.


def imu_topics(sensors: Sensors, named: Sequence[str]) -> list[str]:
    """A whole IMU comes before two halves."""
    if pair := joined_halves(sensors, named):
        return pair
    halves = halves_in(sensors, sensors.of_kind(Kind.IMU))
    found = sensors.choose(Kind.IMU, named)
    if len(found) > 1 and named:
        raise InputError(f"the fuser takes one IMU, but {' and '.join(found)} are named")
    working = [topic for topic in found if not (topic in halves or sensors.problem(topic))]
    if len(working) > 1:
        sensors.recording.warn(
            f"the choice among {', '.join(working)} is ambiguous. {working[0]} is used; "
            "--imu chooses another"
        )
    return (working + found)[:1]


def look_the_same_way(T_body_camera: Floats, T_body_other: Floats) -> bool:
    return bool(T_body_camera[:3, 2] @ T_body_other[:3, 2] > _SAME_WAY_COSINE)


def partners_of(sensors: Sensors, image: str, others: Sequence[str]) -> list[str]:
    """Of the others: depth cameras that look the same way as this camera, and cameras beside it."""
    if sensors.problem(image):
        return []

    def suits(topic: str) -> bool:
        ours, theirs = sensors.first_mount(image), sensors.first_mount(topic)
        baseline_m = math.hypot(*(se3.inverse(ours) @ theirs)[:2, 3])
        beside = _BASELINES_M[0] < baseline_m < _BASELINES_M[1]
        return look_the_same_way(ours, theirs) and (beside or sensors.kinds[topic] is Kind.DEPTH)

    return [topic for topic in others if not sensors.problem(topic) and suits(topic)]
