"""Decides which of a recording's topics feed which localizer, and which feed the fuser."""

from dataclasses import dataclass

from robust_pose_ros.config import Config
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.naming import naming
from robust_pose_ros.io.messages.fields import frame_of
from robust_pose_ros.io.recordings.choosing import imu_topics
from robust_pose_ros.io.recordings.recording import FIX_TYPE, POSE_TYPES
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.maps.file import Map
from robust_pose_ros.pipeline.local import Source
from robust_pose_ros.tools.replay.job import Job
from robust_pose_ros.tools.replay.sources import camera_sources, cloud_sources


@dataclass(frozen=True)
class Inputs:
    sources: list[Source]
    imus: list[str]  # A whole IMU's topic, or a gyroscope's and an accelerometer's, or none.
    poses: list[str]
    initial_poses: list[str]
    map_frame: str

    @property
    def leads(self) -> list[Source]:
        return [each for each in self.sources if not each.standby_for]

    @property
    def partners(self) -> list[str]:
        return [each.partner for each in self.sources if each.partner]

    def riders_of(self, name: str) -> list[str]:
        """The topics that are fixed to that camera, and have no localizer always at work."""
        (lead,) = [each for each in self.sources if each.name == name]
        resting = [each.topic for each in self.sources if each.standby_for == name]
        busy = ["", *(each.topic for each in self.leads)]
        riders = [each for each in dict.fromkeys([lead.partner, *resting]) if each not in busy]
        return riders if lead.kind == "camera" else []

    @property
    def topics(self) -> list[str]:
        sensors = dict.fromkeys([*(each.topic for each in self.sources), *self.partners])
        return [*sensors, *self.imus, *self.poses, *self.initial_poses]


def choose_inputs(job: Job, sensors: Sensors, known: Map, config: Config) -> Inputs:
    recording, map_frame = sensors.recording, job.map_frame or config.common.map_frame
    has_looks = known.landmarks is not None or known.layout is not None
    chosen: list[Source] = []
    if has_looks and "camera" not in job.without:
        chosen += camera_sources(job, sensors, config)
    ranged = bool(chosen) and config.camera.odometry
    if known.cloud is not None and "cloud" not in job.without:
        chosen += cloud_sources(job, sensors, config)
    is_matched = {
        Kind.IMAGE: has_looks,
        Kind.POINTS: known.cloud is not None,
        Kind.DEPTH: ranged or (known.cloud is not None and "depth" not in job.without),
    }
    for kind, names in job.topics.items():
        if names and not is_matched.get(kind, True):
            raise InputError(f"--{kind.value} is given, but no --map holds anything to match it to")
    imus = [] if "imu" in job.without else imu_topics(sensors, job.topics.get(Kind.IMU, ()))

    fixes = recorded_fixes(sensors)
    initial_poses = [each.name for each in recording.topics_of(FIX_TYPE) if each.name not in fixes]
    poses = list(dict.fromkeys(_pose_topic(sensors, name) for name in job.pose_topics))
    if not job.maps and not poses:
        poses = fixes
    if not chosen and not poses:
        raise InputError(f"{recording.path}: {_nothing_to_use(job, sensors, known)}")

    likeliest = sorted(poses, key=lambda name: hasattr(recording.topics[name].opening[0], "twist"))
    frames = [frame_of(recording.topics[name].opening[0]) or map_frame for name in likeliest]
    if not (job.maps or job.map_frame or map_frame in [*frames, *sensors.rig.tf.frames]):
        recording.warn(f"{likeliest[0]} is in the frame {frames[0]!r}, which is taken as the map's")
        map_frame = frames[0]
    return Inputs(chosen, imus, poses, initial_poses, map_frame)


def recorded_fixes(sensors: Sensors) -> list[str]:
    names = [topic.name for topic in sensors.recording.topics_of(FIX_TYPE)]
    return [name for name in names if name.rpartition("/")[2] != "initialpose"]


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
