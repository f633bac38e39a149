"""Chooses one topic of a kind, and the sensor that can range a camera's features."""

import math
from collections.abc import Container, Mapping, Sequence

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
    topic = one_topic({Kind.IMU: named}, sensors, [Kind.IMU], halves)
    return [topic] if topic else []


def one_topic(
    flags: Mapping[Kind, Sequence[str]],
    sensors: Sensors,
    kinds: list[Kind],
    partial: Container[str] = (),
) -> str | None:
    """The named topic; or else the first that works, in the order of `kinds`."""
    named = [
        each for kind in kinds if flags.get(kind) for each in sensors.choose(kind, flags[kind])
    ]
    if len(named) > 1:
        raise InputError(f"a localizer takes one topic, but {' and '.join(named)} are named")
    if named:
        return named[0]
    found = [topic for kind in kinds for topic in sensors.choose(kind)]
    working = [topic for topic in found if not (topic in partial or sensors.problem(topic))]
    if len(working) > 1:
        others = dict.fromkeys(f"--{sensors.kinds[topic].value}" for topic in working[1:])
        sensors.recording.warn(
            f"the choice among {', '.join(working)} is ambiguous. {working[0]} is used; "
            f"{' or '.join(others)} chooses another"
        )
    return next(iter(working + found), None)


def partners_of(sensors: Sensors, image: str, others: Sequence[str]) -> list[str]:
    """Of the others: depth cameras that look the same way as this camera, and cameras beside it."""
    if sensors.problem(image):
        return []

    def mount(topic: str) -> Floats:
        return sensors.sample(topic, sensors.recording.topics[topic].opening[0]).T_body_camera

    def suits(topic: str) -> bool:
        T = se3.inverse(mount(image)) @ mount(topic)
        beside = _BASELINES_M[0] < math.hypot(*T[:2, 3]) < _BASELINES_M[1]
        return T[2, 2] > _SAME_WAY_COSINE and (beside or sensors.kinds[topic] is Kind.DEPTH)

    return [topic for topic in others if not sensors.problem(topic) and suits(topic)]
