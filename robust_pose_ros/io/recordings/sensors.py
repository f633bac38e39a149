"""Finds a recording's sensors by type and frame, and streams their messages."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import SequenceMatcher
from enum import Enum
from typing import Any

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import Reason
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.messages.camera_info import is_rectified
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import bare_topic, frame_of
from robust_pose_ros.io.messages.images import decode_depth, decode_image, holds_depth
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.io.messages.tf import TfTree
from robust_pose_ros.io.recordings.calibrating import calibrate
from robust_pose_ros.io.recordings.calibration import read_calibration
from robust_pose_ros.io.recordings.read_ahead import decoded_ahead
from robust_pose_ros.io.recordings.recording import (
    CLOUD_TYPE,
    IMAGE_TYPES,
    IMU_TYPE,
    INFO_TYPE,
    TF_TYPES,
    Arrival,
    RecordedTopic,
    Recording,
    is_static_tf,
)


class Kind(str, Enum):
    """The kinds of sensor. Each value is also the flag that chooses its topic."""

    IMAGE = "image"
    DEPTH = "depth"
    POINTS = "points"
    IMU = "imu"


_REMEDIES = {
    Reason.NO_CALIBRATION: "; --calibration can supply it",
    Reason.NO_TRANSFORM: "; --body-frame names the body, and --calibration or --config a mount",
}


class Sensors:
    """A recording with the rig that makes samples of its messages."""

    def __init__(
        self, recording: Recording, body_frame: str = "", calibrations: Sequence[AnyPath] = ()
    ) -> None:
        self.recording = recording
        tf = recording.tf()
        self.rig = Rig(body_frame_in(tf, body_frame), recording.warn)
        self.rig.tf = tf
        self.kinds = {
            topic.name: _kind_of(topic)
            for topic in recording.topics_of(*IMAGE_TYPES, CLOUD_TYPE, IMU_TYPE)
        }
        self.info_topics: dict[str, str] = {}  # By image topic.
        for name in self.of_kind(Kind.IMAGE) + self.of_kind(Kind.DEPTH):
            if info := _info_for(recording.topics[name], recording.topics_of(INFO_TYPE)):
                self.info_topics[name] = info.name
                self.rig.set_camera_info(name, info.opening[0])
        offsets_ns = self.rig.clock_offsets_ns
        for calibration in (recording.calibration, read_calibration(calibrations)):
            cameras, imus = (self._frames_of(kind) for kind in (Kind.IMAGE, Kind.IMU))
            offsets_ns |= calibrate(self.rig, calibration, cameras, imus, recording.warn)
        self._calibrated = set(offsets_ns)  # By a file, so that their camera_info is passed over.
        self.stated_mounts, self._stated_offsets_ns = dict(self.rig.mounts), dict(offsets_ns)
        self._by_topic: Sequence[Any] = ()
        for name in self.info_topics:  # A stereo pair's second camera needs the first's frame.
            self.problem(name)

    def configure(self, settings: Mapping[Kind, Any], by_topic: Sequence[Any] = ()) -> None:
        """Takes a config's mount, clock and `rectified`, where set, for each kind of sensor.

        Each of `by_topic` that `describes` a topic gives its mount and clock instead.
        """
        self._by_topic = by_topic
        for topic, kind in self.kinds.items():
            self.configure_topic(topic, settings.get(kind))

    def configure_topic(self, topic: str, settings: Any) -> None:
        """Sets one topic's mount, clock and `rectified`, in place of any set before."""
        own = self.own_settings(topic) or settings
        self.rig.clock_offsets_ns[topic] = self._stated_offsets_ns.get(topic, 0)
        self.rig.set_clock_lead(topic, getattr(own, "clock_offset_s", 0.0))
        self.rig.mounts.pop(topic, None)
        for mount in (self.stated_mounts.get(topic), getattr(own, "T_body_sensor", None)):
            if mount is not None:
                self.rig.set_mount(topic, mount)
        if (rectified := getattr(settings, "rectified", None)) is not None:
            self.rig.set_rectified(topic, rectified)

    def own_settings(self, topic: str) -> Any:
        return next((each for each in self._by_topic if each.describes(topic)), None)

    def configured_lead_s(self, topic: str) -> float:
        return (self._stated_offsets_ns.get(topic, 0) - self.rig.clock_offsets_ns[topic]) * 1e-9

    def first_sample(self, topic: str) -> Any:
        """The sample of the topic's first message. Raises `SampleError`."""
        with self._quietly():
            return self.sample(topic, self.recording.topics[topic].opening[0])

    def of_kind(self, kind: Kind) -> list[str]:
        return [name for name, each in self.kinds.items() if each is kind]

    def stamp(self, topic: str, message: Any) -> int:
        """A message's stamp on the IMU's clock; zero if it has none."""
        return self.rig.stamp(topic, message)

    def sample(self, topic: str, message: Any) -> Any:
        """The sample of one message. Raises `SampleError`."""
        rig = self.rig
        makers = {"image": rig.image, "depth": rig.depth, "points": rig.cloud, "imu": rig.imu}
        return makers[self.kinds[topic].value](topic, message)

    def problem(self, topic: str) -> SampleError | None:
        """Why the topic's first message gives no sample."""
        try:
            self.first_sample(topic)
        except SampleError as error:
            return SampleError(with_remedy(error), error.reason)
        return None

    def choose(self, kind: Kind, named: Iterable[str] = ()) -> list[str]:
        """The named topics, or else one for each sensor of this kind, the most promising first."""
        if chosen := [self._named(kind, name) for name in named]:
            return list(dict.fromkeys(chosen))
        topics = self.of_kind(kind)
        flawed = {name for name in topics if self.problem(name)}
        most = max((self.recording.topics[name].count for name in topics), default=0)

        def rank(name: str) -> tuple[Any, ...]:
            topic = self.recording.topics[name]
            second = bool(re.search("right|infra2", name))
            odd = not re.search(
                r"image(_(raw|mono|color|rect))*$", bare_topic(name)
            )  # A debug view?
            derived = odd, is_rectified(name), topic.type != IMAGE_TYPES[0], "aligned" in name
            return name in flawed, topic.count < most / 4, second, *derived, name

        # One camera's raw, rectified and compressed topics share a camera_info.
        by_sensor: dict[str, str] = {}
        for name in sorted(topics, key=rank):
            by_sensor.setdefault(self.info_topics.get(name, bare_topic(name)), name)
        return list(by_sensor.values())

    def stream(self, topics: Iterable[str], sampled: Iterable[str] = ()) -> Iterator[Arrival]:
        """Those topics' messages, with the rig kept as it stood when each arrived.

        Of the `sampled` ones each will be made a sample, and is fit only for that and its stamp.
        """
        topics = set(topics)
        described: dict[str, list[str]] = {}
        for name in sorted(topics & self.info_topics.keys() - self._calibrated):
            described.setdefault(self.info_topics[name], []).append(name)
        tf_topics = {topic.name for topic in self.recording.topics_of(*TF_TYPES)}
        if all(map(self._is_bolted_on, topics & self.kinds.keys())):
            tf_topics = set(filter(is_static_tf, tf_topics))
        kinds = {Kind.IMAGE: decode_image, Kind.DEPTH: decode_depth}
        decoders = {name: kinds[self.kinds[name]] for name in sampled if self.kinds[name] in kinds}
        arrivals = self.recording.messages({*topics, *described, *tf_topics})
        for arrival in decoded_ahead(arrivals, decoders):
            if arrival.topic in topics:
                yield arrival
            elif arrival.topic in tf_topics:
                self.rig.tf.add_message(arrival.message, is_static_tf(arrival.topic))
            else:
                for name in described[arrival.topic]:
                    self.rig.set_camera_info(name, arrival.message)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Drops the warnings of the block, since a topic that goes unused needs none."""
        warnings, untimed = list(self.recording.warnings), set(self.rig.untimed)
        try:
            yield
        finally:
            self.recording.warnings[:], self.rig.untimed = warnings, untimed

    def _named(self, kind: Kind, name: str) -> str:
        with naming(self.recording.path):
            topic = self.recording.topic(name)
            found = self.kinds.get(topic.name)
            if {kind, found} == {Kind.IMAGE, Kind.DEPTH}:  # Sixteen bits may be either.
                self.kinds[topic.name] = kind
            elif found is not kind:
                raise InputError(f"--{kind.value} cannot take {topic.name}, which is {topic.type}")
        return topic.name

    def _frames_of(self, kind: Kind) -> dict[str, str]:
        topics = self.recording.topics
        return {name: frame_of(topics[name].opening[0]) for name in self.of_kind(kind)}

    def _is_bolted_on(self, topic: str) -> bool:
        frame = frame_of(self.recording.topics[topic].opening[0])
        return self.rig.tf.is_rigid(self.rig.body_frame, frame)


def with_remedy(error: SampleError) -> str:
    return f"{error}{_REMEDIES.get(error.reason, '')}"


def _kind_of(topic: RecordedTopic) -> Kind:
    if topic.type in IMAGE_TYPES:
        return Kind.DEPTH if holds_depth(topic.name, topic.opening[0]) else Kind.IMAGE
    return Kind.POINTS if topic.read_as == CLOUD_TYPE else Kind.IMU


def body_frame_in(tf: TfTree, name: str = "") -> str:
    """The named frame or base_link; if TF lacks it, the one that is it under a vehicle's prefix."""
    name = name or "base_link"
    prefixed = [frame for frame in tf.frames if frame.endswith((f"/{name}", f"_{name}"))]
    return prefixed[0] if len(prefixed) == 1 and name not in tf.frames else name


def _info_for(image: RecordedTopic, infos: list[RecordedTopic]) -> RecordedTopic | None:
    """The camera_info in the image's namespace; failing that, one in its frame."""
    name = "/" + bare_topic(image.name)
    frame = frame_of(image.opening[0])

    def closeness(info: RecordedTopic) -> tuple[bool, bool, float]:
        beside = f"/{bare_topic(info.name)}".rpartition("/")[0] in (name.rpartition("/")[0], name)
        same_frame = bool(frame) and frame_of(info.opening[0]) == frame
        return beside, same_frame, SequenceMatcher(None, info.name, name).ratio()

    best = max(infos, key=closeness, default=None)
    return best if best and any(closeness(best)[:2]) else None
