"""Chooses the IMU, and the sensor that can range a camera's features."""

from collections.abc import Sequence

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.recordings.imu_feed import halves_in, joined_halves
from robust_pose_ros.io.recordings.overlap import can_range
from robust_pose_ros.io.recordings.sensors import Kind, Sensors


def imu_topics(sensors: Sensors, named: Sequence[str]) -> list[str]:
    """The topic of the IMU to use, or its gyroscope's and its accelerometer's if they are apart."""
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


def partners_of(sensors: Sensors, image: str, others: Sequence[str]) -> list[str]:
    """The topics among `others` that give this camera depth: depth cameras, and stereo twins."""
    if sensors.problem(image):
        return []
    camera, working = sensors.first_sample(image), (t for t in others if not sensors.problem(t))
    return [topic for topic in working if can_range(sensors.first_sample(topic), camera)]
