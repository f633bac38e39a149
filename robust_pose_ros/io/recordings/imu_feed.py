"""Chooses a recording's IMU, whole or in halves, and makes samples of its messages."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Any

from robust_pose_ros.core.records import ImuSample
from robust_pose_ros.io.messages.imu_halves import FORCE, RATE, ImuJoiner, lacks
from robust_pose_ros.io.recordings.sensors import Kind, Sensors


def halves_in(sensors: Sensors, topics: Sequence[str]) -> dict[str, str]:
    """What each gives, of the topics that are only half an IMU."""
    first = {topic: sensors.recording.topics[topic].opening[0] for topic in topics}
    rates = {topic: RATE for topic in topics if lacks(first[topic], FORCE)}
    # A simulated IMU at rest reads no rate either, so only a partner shows that it is a half.
    forces = {topic: FORCE for topic in topics if rates and lacks(first[topic], RATE)}
    return forces | rates


def joined_halves(sensors: Sensors, named: Sequence[str]) -> list[str]:
    """The gyroscope's topic and the accelerometer's, if no whole IMU is named or there to use."""
    wanted = sensors.choose(Kind.IMU, named)
    halves = halves_in(sensors, sensors.of_kind(Kind.IMU))
    if not wanted or any(topic not in halves for topic in wanted):
        return []

    def fitness(pair: list[str]) -> tuple[int, float]:
        return sum(topic in wanted for topic in pair), SequenceMatcher(a=pair[0], b=pair[1]).ratio()

    pairs = [[a, b] for a in halves for b in halves if (halves[a], halves[b]) == (RATE, FORCE)]
    return max(pairs, key=fitness, default=[])


class ImuFeed:
    """`topics` are those of a whole IMU, or of a gyroscope and an accelerometer."""

    def __init__(self, sensors: Sensors, topics: Sequence[str]) -> None:
        self._sensors, self._joiner = sensors, ImuJoiner()
        self._halves = dict(zip(topics, (RATE, FORCE), strict=True)) if len(topics) > 1 else {}

    def samples(self, topic: str, message: Any) -> list[ImuSample]:
        """Raises `SampleError`."""
        if name := self._halves.get(topic):
            return self._joiner.add(name, self._sensors.rig.imu_half(topic, message, name))
        return [self._sensors.sample(topic, message)]
