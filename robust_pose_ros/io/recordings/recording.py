"""What a bag and an EuRoC folder both are: topics, and their messages in the order of arrival."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.parameters import refuse_unknown
from robust_pose_ros.io.messages.foreign import standard_type
from robust_pose_ros.io.messages.tf import TfTree
from robust_pose_ros.io.recordings.calibration import Calibration

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
INFO_TYPE = "sensor_msgs/msg/CameraInfo"
CLOUD_TYPE = "sensor_msgs/msg/PointCloud2"
IMU_TYPE = "sensor_msgs/msg/Imu"
TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
FIX_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
POSE_TYPES = (
    FIX_TYPE,
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/TransformStamped",
    "nav_msgs/msg/Odometry",
)
KNOWN_TYPES = (*IMAGE_TYPES, INFO_TYPE, CLOUD_TYPE, IMU_TYPE, *TF_TYPES, *POSE_TYPES)


@dataclass
class RecordedTopic:
    """A topic's name, type and message count, with its first messages."""

    name: str
    type: str
    count: int = 0
    # The first message that can be decoded, or the first many of TF; none of an unknown type.
    opening: list[Any] = field(default_factory=list)

    @property
    def read_as(self) -> str:
        """The standard message type that it is decoded to."""
        return standard_type(self.type)


class Arrival(NamedTuple):
    """A decoded message, with its topic and the time at which it was recorded."""

    topic: str
    log_ns: int  # When the recorder got it.
    message: Any


class Recording(ABC):
    """A source of recorded messages: a bag, or an EuRoC folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: dict[str, RecordedTopic] = {}
        self.calibration = Calibration()  # Whatever it holds outside its topics.
        self.warnings: list[str] = []

    @abstractmethod
    def messages(self, topics: Collection[str]) -> Iterator[Arrival]:
        """Streams the topics. A message that cannot be decoded is left out, with a warning."""

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def topics_of(self, *types: str) -> list[RecordedTopic]:
        """The topics of those types that have a readable message, sorted by name."""
        topics = [each for each in self.topics.values() if each.read_as in types and each.opening]
        return sorted(topics, key=lambda each: each.name)

    def tf(self) -> TfTree:
        """The TF tree at the start of the recording, with every static transform."""
        tree = TfTree()
        for topic in sorted(self.topics_of(*TF_TYPES), key=lambda each: is_static_tf(each.name)):
            for message in topic.opening:
                tree.add_message(message, is_static_tf(topic.name))
        return tree

    def topic(self, name: str) -> RecordedTopic:
        """The topic so named. The leading slash, and a transport's suffix, may be left out."""
        for suffix in ("", "/compressed", "/compressedDepth"):
            for spelling in (name, name.strip("/"), "/" + name.strip("/")):
                if spelling + suffix in self.topics:
                    return self.topics[spelling + suffix]
        refuse_unknown([name], self.topics, "topic")
        raise InputError(f"unknown topic {name!r}")


def is_static_tf(topic: str) -> bool:
    return topic.endswith("static")
