"""Decides which of a recording's topics feed which localizer, and which feed the fuser."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass

from robust_pose_ros.errors import InputError
from robust_pose_ros.files.naming import naming
from robust_pose_ros.maps.file import Map
from robust_pose_ros.messages.fields import frame_of
from robust_pose_ros.recordings.recording import FIX_TYPE, POSE_TYPES
from robust_pose_ros.recordings.sensors import Kind, Sensors
from robust_pose_ros.replay.imu_feed import halves_in, joined_halves
from robust_pose_ros.replay.job import Job


@dataclass(frozen=True)
class Inputs:
    localizers: dict[str, str]  # The topic of "camera", and of "cloud".
    imus: list[str]  # A whole IMU's topic, or a gyroscope's and an accelerometer's, or none.
    poses: list[str]
    initial_poses: list[str]
    map_frame: str

    @property
    def topics(self) -> list[str]:
        return [*self.localizers.values(), *self.imus, *self.poses, *self.initial_poses]


def choose_inputs(job: Job, sensors: Sensors, known: Map, map_frame: str) -> Inputs:
    recording = sensors.recording
    wanted = {
        "camera": [Kind.IMAGE] if known.landmarks is not None or known.layout is not None else [],
        "cloud": [Kind.POINTS, Kind.DEPTH] if known.cloud is not None else [],
    }
    chosen = {
        name: topic
        for name, kinds in wanted.items()
        if name not in job.without and (topic := _one_topic(job.topics, sensors, kinds))
    }
    for kind, names in job.topics.items():
        if names and kind is not Kind.IMU and not any(kind in kinds for kinds in wanted.values()):
            raise InputError(f"--{kind.value} is given, but no --map holds anything to match it to")
    imus = [] if "imu" in job.without else imu_topics(sensors, job.topics.get(Kind.IMU, ()))

    fixes = recorded_fixes(sensors)
    initial_poses = [each.name for each in recording.topics_of(FIX_TYPE) if each.name not in fixes]
    poses = list(dict.fromkeys(_pose_topic(sensors, name) for name in job.pose_topics))
    if not job.maps and not poses:
        poses = fixes
    if not chosen and not poses:
        raise InputError(f"{recording.path}: {_nothing_to_use(job, sensors, known)}")

    frames = [frame_of(recording.topics[name].opening[0]) or map_frame for name in poses]
    if not (job.maps or job.map_frame or map_frame in [*frames, *sensors.rig.tf.frames]):
        recording.warn(f"{poses[0]} is in the frame {frames[0]!r}, which is taken as the map's")
        map_frame = frames[0]
    return Inputs(chosen, imus, poses, initial_poses, map_frame)


def recorded_fixes(sensors: Sensors) -> list[str]:
    names = [topic.name for topic in sensors.recording.topics_of(FIX_TYPE)]
    return [name for name in names if name.rpartition("/")[2] != "initialpose"]


def imu_topics(sensors: Sensors, named: Sequence[str]) -> list[str]:
    """A whole IMU comes before two halves."""
    if pair := joined_halves(sensors, named):
        return pair
    halves = halves_in(sensors, sensors.of_kind(Kind.IMU))
    topic = _one_topic({Kind.IMU: named}, sensors, [Kind.IMU], halves)
    return [topic] if topic else []


def _one_topic(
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


def _pose_topic(sensors: Sensors, name: str) -> str:
    with naming(sensors.recording.path):
        topic = sensors.recording.topic(name)
        if topic.type not in POSE_TYPES or not topic.opening:
            raise InputError(f"--pose cannot take {topic.name}, which is {topic.type}")
    return topic.name


def _nothing_to_use(job: Job, sensors: Sensors, known: Map) -> str:
    if not job.maps:
        return (
            "has no PoseWithCovarianceStamped topic to fuse, and no --map is given to localize in"
        )
    held = ", ".join(f"{topic} ({kind.value})" for topic, kind in sensors.kinds.items())
    return (
        f"has no sensor for this map, which holds {' and '.join(known.parts)}. Landmarks and "
        f"layouts need a camera, and a cloud lidar or depth. Its sensors: {held or 'none'}"
    )
