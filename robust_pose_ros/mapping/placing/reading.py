"""Reads the sensors that place a survey: one camera, one scanner and one IMU, in turn."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Ints
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.core.records import ImageSample
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.recordings.choosing import imu_topics, partners_of
from robust_pose_ros.io.recordings.reader import RecordedMessage, SampleReader
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.mapping.markers import MarkerSpotter
from robust_pose_ros.mapping.pairing import FARTHEST_DEPTH_NS, NearestMessages
from robust_pose_ros.mapping.placing.anchoring import Anchor
from robust_pose_ros.mapping.placing.camera_log import CameraLog, Partner, read_camera
from robust_pose_ros.mapping.placing.scan_log import ScanLog
from robust_pose_ros.mapping.posing import SAME_SHUTTER_NS
from robust_pose_ros.mapping.topics import SurveyTopics
from robust_pose_ros.vision.frame import SMALLEST_SIDE_PX


@dataclass
class Readings:
    camera: CameraLog = field(default_factory=CameraLog)
    scans: ScanLog | None = None
    imu: ImuHistory | None = None
    imu_topic: str = ""
    cameras: list[str] = field(default_factory=list)  # Those that the keyframes are made of.
    is_ranged: bool = False  # Whether the camera has depth or a stereo partner.
    faults: list[str] = field(default_factory=list)

    @property
    def stamps_ns(self) -> Ints:
        """The stamps of every picture and scan."""
        scans_ns = self.scans.stamps_ns if self.scans else []
        return np.unique(np.array([t.stamp_ns for t in self.camera.tracks] + scans_ns, np.int64))


class SurveyReader:
    def __init__(self, sensors: Sensors, progress: Progress) -> None:
        self._sensors, self._reader = sensors, SampleReader(sensors, progress=progress)
        self._faults: dict[str, str] = {}  # The first on each topic.

    def read(
        self,
        topics: SurveyTopics,
        imu_parameters: FuserParameters,
        spotter: MarkerSpotter | None,
        anchor: Anchor | None,
    ) -> Readings:
        sensors, found = self._sensors, Readings()
        on_key = anchor.look if anchor else lambda sample: None
        if imus := imu_topics(sensors, topics.named_imus):
            found.imu, found.imu_topic = self._imu(imus, imu_parameters), " and ".join(imus)
        if topics.cameras:
            camera, *seconds = topics.cameras
            partner = next(iter(partners_of(sensors, camera, topics.depths + seconds)), None)
            found.cameras = [each for each in topics.cameras if each in (camera, partner)]
            found.is_ranged = partner is not None
            found.camera = read_camera(self._pictures(camera, partner), found.imu, spotter, on_key)
        if topics.scanners:
            found.scans = ScanLog(found.imu, on_key)
            for sample in self._samples(topics.scanners[0], "following scans"):
                found.scans.add(sample)
        found.faults = [*self._reader.problems.values(), *self._faults.values()]
        return found

    def _imu(self, topics: list[str], parameters: FuserParameters) -> ImuHistory | None:
        imu, reader = ImuHistory(parameters), SampleReader(self._sensors, topics)
        for _, _, sample in reader.samples(topics):
            if sample.stamp_ns > imu.newest_ns:
                imu.add(sample.stamp_ns, imu.scaled(sample), sample.T_body_imu)
        if reader.problems:
            self._faults[topics[0]] = next(iter(reader.problems.values()))
        count = sum(self._sensors.recording.topics[topic].count for topic in topics)
        if len(imu.stamps_ns) > max(count / 4, 1):
            return imu
        cause = f"it reads {imu.mean_force_m_s2:.3g} for gravity. Set fuser.acceleration_scale"
        if imu.reads_gravity:
            cause = "its stamps do not rise, or its readings are not those of an IMU"
        self._faults.setdefault(topics[0], f"{topics[0]} is not used: {cause}")
        return None

    def _messages(self, topic: str, stage: str = "") -> Iterator[RecordedMessage]:
        """The topic's messages whose stamps rise."""
        last_ns = 0
        for each in self._reader.messages([topic], stage=stage):
            if each.stamp_ns > last_ns:
                last_ns = each.stamp_ns
                yield each
            else:
                self._faults.setdefault(topic, f"{topic}: some stamps are missing or out of order")

    def _sample(self, recorded: RecordedMessage) -> Any:
        """A message's sample; None for a bad message or a tiny picture."""
        try:
            (sample,) = self._reader.decode(recorded)
        except SampleError:
            return None
        small = isinstance(sample, ImageSample) and min(sample.image.shape) < SMALLEST_SIDE_PX
        return None if small else sample

    def _samples(self, topic: str, stage: str) -> Iterator[Any]:
        return filter(None, map(self._sample, self._messages(topic, stage)))

    def _pictures(self, camera: str, partner: str | None) -> Iterator[tuple[ImageSample, Partner]]:
        """Each picture, with what decodes the partner's message that is nearest in time."""
        is_depth = partner is not None and self._sensors.kinds[partner] is Kind.DEPTH
        others = NearestMessages(
            self._messages(partner) if partner else iter(()),
            FARTHEST_DEPTH_NS if is_depth else SAME_SHUTTER_NS,
        )
        for sample in self._samples(camera, "following pictures"):
            yield sample, partial(self._partner, others.to(sample.stamp_ns), sample.stamp_ns)

    def _partner(self, recorded: RecordedMessage | None, stamp_ns: int) -> Any:
        """A depth image as it is, or a stereo partner's picture with the first camera's stamp."""
        sample = self._sample(recorded) if recorded else None
        return replace(sample, stamp_ns=stamp_ns) if isinstance(sample, ImageSample) else sample
