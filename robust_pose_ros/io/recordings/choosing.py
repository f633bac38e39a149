"""Chooses the IMU, and the sensor that can range a camera's features."""

from collections.abc import Sequence
from difflib import SequenceMatcher

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.messages.imu_halves import FORCE, RATE, lacks
from robust_pose_ros.io.recordings.overlap import can_range
from robust_pose_ros.io.recordings.sensors import Kind, Sensors


def imu_topics(sensors: Sensors, named: Sequence[str]) -> list[str]:
    """The topic of the IMU to use, or its gyroscope's and its accelerometer's if they are apart."""
    if pair := _joined_halves(sensors, named):
        return pair
    halves = _halves_in(sensors, sensors.of_kind(Kind.IMU))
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


def _halves_in(sensors: Sensors, topics: Sequence[str]) -> dict[str, str]:
    """The topics that are only half an IMU, each with the half that it gives."""
    first = {topic: sensors.recording.topics[topic].opening[0] for topic in topics}
    rates = {topic: RATE for topic in topics if lacks(first[topic], FORCE)}
    # A simulated IMU at rest reads no rate either, so only a partner shows that it is a half.
    forces = {topic: FORCE for topic in topics if rates and lacks(first[topic], RATE)}
    return forces | rates


def _joined_halves(sensors: Sensors, named: Sequence[str]) -> list[str]:
    """The gyroscope's topic and the accelerometer's, if no whole IMU is named or there to use."""
    wanted = sensors.choose(Kind.IMU, named)
    halves = _halves_in(sensors, sensors.of_kind(Kind.IMU))
    if not wanted or any(topic not in halves for topic in wanted):
        return []

    def fitness(pair: list[str]) -> tuple[int, float]:
        return sum(topic in wanted for topic in pair), SequenceMatcher(a=pair[0], b=pair[1]).ratio()

    pairs = [[a, b] for a in halves for b in halves if (halves[a], halves[b]) == (RATE, FORCE)]
    return max(pairs, key=fitness, default=[])
