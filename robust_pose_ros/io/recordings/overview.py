"""What a recording holds, how regular it is, and what it lacks for localization."""

from array import array
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Ints
from robust_pose_ros.core.findings import Finding
from robust_pose_ros.io.messages.fields import frame_of, stamp_of
from robust_pose_ros.io.messages.images import encoding_of
from robust_pose_ros.io.recordings.recording import FIX_TYPE, KNOWN_TYPES, POSE_TYPES, TF_TYPES
from robust_pose_ros.io.recordings.sensors import Kind, Sensors

_GAP_PERIODS = 2.5
_FAR_CLOCK_S = 1.0
_AHEAD_S = 0.04  # More than a recorder on another synchronized machine is off.
# Data that a driver must first turn into the standard message.
_RAW_TYPES = {
    "PacketMsg": "PointCloud2", "VelodyneScan": "PointCloud2",
    "FFMPEGPacket": "Image", "CompressedVideo": "Image",
}  # fmt: skip


@dataclass(frozen=True)
class TopicTiming:
    """A topic's rate, gaps, bad stamps and clock offset."""

    rate_hz: float | None
    gaps: int
    longest_gap_s: float
    bad_stamps: int  # Zero, repeated or backwards.
    clock_offset_s: float | None  # The median of the time of arrival less the stamp.


@dataclass(frozen=True)
class TopicOverview:
    """One topic's row in `inspect`'s table."""

    name: str
    type: str
    count: int
    role: str = ""
    frame: str = ""
    content: str = ""
    timing: TopicTiming | None = None


@dataclass(frozen=True)
class Overview:
    """All that `inspect` says of a recording."""

    duration_s: float | None  # Of the stamped topics.
    body_frame: str
    topics: list[TopicOverview]
    frames: dict[str, str]  # Each frame's parent.
    ready: list[str]
    missing: list[str]
    warnings: list[str]
    findings: list[Finding]


def overview_of(sensors: Sensors, findings: list[Finding]) -> Overview:
    """Reads every stamped message of a recording, and sums them up."""
    recording = sensors.recording
    stamped = [each.name for each in recording.topics_of(*KNOWN_TYPES) if each.type not in TF_TYPES]
    times: dict[str, array[int]] = defaultdict(lambda: array("q"))
    for topic, log_ns, message in recording.messages(stamped):
        times[topic].extend((stamp_of(message), min(log_ns, 2**62)))
    columns = {topic: np.reshape(each, (-1, 2)).T for topic, each in times.items()}
    timings = {topic: _timing(*each) for topic, each in columns.items()}
    arrivals_ns = [int(each[1, end]) for each in columns.values() for end in (0, -1)]
    tf = sensors.rig.tf
    return Overview(
        (max(arrivals_ns) - min(arrivals_ns)) * 1e-9 if arrivals_ns else None,
        sensors.rig.body_frame,
        [_topic_overview(sensors, name, timings.get(name)) for name in sorted(recording.topics)],
        {frame: parent for frame in sorted(tf.frames) if (parent := tf.parent_of(frame))},
        *_readiness(sensors),
        [*map(str, findings), *recording.warnings, *_clock_warnings(sensors, timings)],
        findings,
    )


def _timing(stamps_ns: Ints, arrivals_ns: Ints) -> TopicTiming:
    has_stamp = stamps_ns > 0
    steps_s = np.diff(stamps_ns[has_stamp]) * 1e-9
    rising_s = steps_s[steps_s > 0]
    bad = int((~has_stamp).sum() + (steps_s <= 0).sum())
    offsets_s = (arrivals_ns - stamps_ns)[has_stamp] * 1e-9
    offset_s = float(np.median(offsets_s)) if len(offsets_s) else None
    if not len(rising_s):
        return TopicTiming(None, 0, 0.0, bad, offset_s)
    is_gap = rising_s > _GAP_PERIODS * np.median(rising_s)
    rate_hz = 1 / float(rising_s[~is_gap].mean())
    return TopicTiming(
        rate_hz, int(is_gap.sum()), float(rising_s[is_gap].max(initial=0)), bad, offset_s
    )


def _topic_overview(sensors: Sensors, name: str, timing: TopicTiming | None) -> TopicOverview:
    topic = sensors.recording.topics[name]
    if timing is None:
        return TopicOverview(name, topic.type, topic.count)
    first = topic.opening[0]
    role = (
        sensors.kinds[name].value if name in sensors.kinds else "pose" * (topic.type in POSE_TYPES)
    )
    return TopicOverview(
        name, topic.type, topic.count, role, frame_of(first), _content(first), timing
    )


def _content(message: Any) -> str:
    if hasattr(message, "fields"):
        names = " ".join(field.name for field in message.fields)
        return f"{message.width * message.height} points: {names}"
    if hasattr(message, "width"):
        kind = getattr(message, "encoding", None) or getattr(message, "distortion_model", "")
        return f"{message.width}x{message.height} {kind}"
    return encoding_of(message) if hasattr(message, "format") else ""


def _readiness(sensors: Sensors) -> tuple[list[str], list[str]]:
    """What could be used as it is, and what is missing."""
    uses = {
        Kind.IMAGE: "camera localization",
        Kind.DEPTH: "cloud localization",
        Kind.POINTS: "cloud localization",
        Kind.IMU: "fusion",
    }
    ready: list[str] = []
    missing: list[str] = []
    for topic, kind in sensors.kinds.items():
        problem = sensors.problem(topic)
        (missing if problem else ready).append(str(problem or f"{topic}, for {uses[kind]}"))
    ready += [f"{each.name}, as an outside pose" for each in sensors.recording.topics_of(FIX_TYPE)]
    kinds = set(sensors.kinds.values())
    if not kinds - {Kind.IMU}:
        missing.append(
            "a camera, depth or lidar topic: there is no Image, CompressedImage or PointCloud2"
        )
    if Kind.IMU not in kinds:
        missing.append("an IMU, which is optional: without one the fuser assumes constant velocity")
    for raw in sensors.recording.topics.values():
        standard = _RAW_TYPES.get(raw.type.rpartition("/")[2])
        if standard and not sensors.recording.topics_of(f"sensor_msgs/msg/{standard}"):
            missing.append(f"{raw.name} is {raw.type}; record the driver's {standard} instead")
    return ready, missing


def _clock_warnings(sensors: Sensors, timings: dict[str, TopicTiming]) -> list[str]:
    offsets_s = {
        topic: timing.clock_offset_s
        for topic, timing in timings.items()
        if topic in sensors.kinds and timing.clock_offset_s is not None
    }
    warnings = [
        f"{topic}: {timing.bad_stamps} stamps are zero, repeated or backwards"
        for topic, timing in timings.items()
        if timing.bad_stamps and topic in sensors.kinds
    ]
    return warnings + clock_warnings(offsets_s)


def clock_warnings(offsets_s: dict[str, float]) -> list[str]:
    """Warnings of clocks that disagree, from each topic's time of arrival less its stamp."""
    if not offsets_s:
        return []
    early, *_, late = sorted([*offsets_s] * 2, key=offsets_s.__getitem__)
    if (apart_s := offsets_s[late] - offsets_s[early]) > _FAR_CLOCK_S:
        return [f"{late} is stamped {apart_s:.3f} s behind {early}: they do not share a clock"]
    if offsets_s[early] < -_AHEAD_S and offsets_s[late] >= 0:
        return [
            f"{early}: its stamps are {-1e3 * offsets_s[early]:.0f} ms ahead of their arrival, "
            f"unlike those of {late}, so its clock is ahead. Stamp both on one clock"
        ]
    if abs(offsets_s[late]) > _FAR_CLOCK_S:
        return [
            f"the stamps are {offsets_s[late]:.3f} s from the recorder's clock; the stamps are used"
        ]
    return []
