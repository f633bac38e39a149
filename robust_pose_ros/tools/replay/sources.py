"""Makes a source of each camera and lidar in a recording, and finds those that see the same."""

import re
from collections.abc import Sequence
from dataclasses import replace

from robust_pose_ros.config import Config
from robust_pose_ros.io.recordings.choosing import partners_of
from robust_pose_ros.io.recordings.overlap import adds_little
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.pipeline.local import Source
from robust_pose_ros.tools.replay.job import Job


def camera_sources(job: Job, sensors: Sensors, config: Config) -> list[Source]:
    found = _found(job, sensors, [Kind.IMAGE])
    # A camera's other forms, such as its compressed pictures, share its camera_info.
    first = [sensors.info_topics.get(topic, topic) for topic in found[:1]]
    cameras = dict.fromkeys([*found, *sensors.choose(Kind.IMAGE)])
    seconds = [topic for topic in cameras if sensors.info_topics.get(topic, topic) not in first]
    _keep_placing_to_first(sensors, config, seconds)
    if found:
        _place_right_camera(sensors, config, found[0], seconds)
    named_depths = job.topics.get(Kind.DEPTH, ())
    depths = [] if "depth" in job.without else sensors.choose(Kind.DEPTH, named_depths)
    _keep_placing_to_first(sensors, config, depths[1:])
    sources = _numbered("camera", sensors, _working(sensors, found))
    for index, source in enumerate(sources):
        if config.camera.odometry and not source.standby_for:
            others = [*depths, *(topic for topic in seconds if topic != source.topic)]
            partner = next(iter(partners_of(sensors, source.topic, others)), "")
            sources[index] = source._replace(partner=partner)
    return sources


def cloud_sources(job: Job, sensors: Sensors, config: Config) -> list[Source]:
    found = _found(job, sensors, [Kind.POINTS, *[Kind.DEPTH] * ("depth" not in job.without)])
    for kind in (Kind.POINTS, Kind.DEPTH):
        of_kind = [topic for topic in found if sensors.kinds[topic] is kind]
        _keep_placing_to_first(sensors, config, of_kind[1:])
    return _numbered("cloud", sensors, _working(sensors, found))


def _found(job: Job, sensors: Sensors, kinds: list[Kind]) -> list[str]:
    """The topics that are named, or else all of that kind."""
    kinds = [kind for kind in kinds if job.topics.get(kind)] or kinds
    return [topic for kind in kinds for topic in sensors.choose(kind, job.topics.get(kind, ()))]


def _keep_placing_to_first(sensors: Sensors, config: Config, others: Sequence[str]) -> None:
    """Keeps a mount or clock that is set for a kind of sensor to the first of that kind."""
    for topic in others:
        settings = getattr(config, sensors.kinds[topic].value)
        sensors.configure_topic(topic, replace(settings, mount=(), clock_offset_s=0.0))


def _place_right_camera(sensors: Sensors, config: Config, left: str, seconds: list[str]) -> None:
    for topic in sorted(seconds, key=lambda name: not re.search("right|infra2|cam1", name)):
        sensors.configure_topic(topic, config.right)
        if partners_of(sensors, left, [topic]):
            return
        _keep_placing_to_first(sensors, config, [topic])


def _working(sensors: Sensors, topics: list[str]) -> list[str]:
    """The topics that can be read. If none can, the first, so that the replay says why."""
    problems = {topic: sensors.problem(topic) for topic in topics}
    working = [topic for topic in topics if not problems[topic]]
    for problem in filter(None, problems.values()) if working else ():
        sensors.recording.warn(f"left out, beside {working[0]}: {problem}")
    return working or topics[:1]


def _numbered(kind: str, sensors: Sensors, topics: list[str]) -> list[Source]:
    sources: list[Source] = []
    for number, topic in enumerate(topics, start=1):
        leads = [each for each in sources if not each.standby_for]
        lead = next((each.name for each in leads if _adds_little(sensors, topic, each.topic)), "")
        sources.append(Source(f"{kind}_{number}" if sources else kind, topic, standby_for=lead))
    return sources


def _adds_little(sensors: Sensors, topic: str, lead: str) -> bool:
    return adds_little(sensors.first_sample(topic), sensors.first_sample(lead))
