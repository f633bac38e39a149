"""Reads the sensors that place a survey: one camera, one scanner and one IMU, in turn."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any

import numpy as np

from robust_pose_ros.core.arrays import Ints
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.core.records import ImageSample
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.recordings.choosing import imu_topics, partners_of
from robust_pose_ros.io.recordings.imu_feed import ImuFeed
from robust_pose_ros.io.recordings.sensors import Kind, Sensors, with_remedy
from robust_pose_ros.mapping.markers import MarkerSpotter
from robust_pose_ros.mapping.pairing import FARTHEST_DEPTH_NS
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
        """Of every picture and scan."""
        scans_ns = self.scans.stamps_ns if self.scans else []
        return np.unique(np.array([t.stamp_ns for t in self.camera.tracks] + scans_ns, np.int64))


class Reader:
    def __init__(self, sensors: Sensors, progress: Progress) -> None:
        self._sensors, self._progress = sensors, progress
        self._faults: dict[str, str] = {}  # The first on each topic.

    def read(
        self,
        topics: SurveyTopics,
        imu_parameters: FuserParameters,
        file: IO[bytes],
        spotter: MarkerSpotter | None,
        anchor: Anchor | None,
    ) -> Readings:
        """The key scans wait in `file`."""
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
            found.scans = ScanLog(file, found.imu, on_key)
            for sample in self._samples(topics.scanners[0], "following scans"):
                found.scans.add(sample)
        found.faults = list(self._faults.values())
        return found

    def _imu(self, topics: list[str], parameters: FuserParameters) -> ImuHistory | None:
        imu, feed, count = ImuHistory(parameters), ImuFeed(self._sensors, topics), 0
        for topic, _, message in self._sensors.stream(topics):
            count += 1
            try:
                for sample in feed.samples(topic, message):
                    if sample.stamp_ns > imu.newest_ns:
                        imu.add(sample.stamp_ns, imu.scaled(sample), sample.T_body_imu)
            except SampleError as error:
                self._faults.setdefault(topics[0], with_remedy(error))
        if len(imu.stamps_ns) > max(count / 4, 1):
            return imu
        cause = f"it reads {imu.mean_force_m_s2:.3g} for gravity. Set fuser.acceleration_scale"
        if imu.reads_gravity:
            cause = "its stamps do not rise, or its readings are not those of an IMU"
        self._faults.setdefault(topics[0], f"{topics[0]} is not used: {cause}")
        return None

    def _messages(self, topic: str) -> Iterator[tuple[int, Any]]:
        last_ns = 0
        for _, _, message in self._sensors.stream([topic]):
            if (stamp_ns := self._sensors.stamp(topic, message)) > last_ns:
                last_ns = stamp_ns
                yield stamp_ns, message
            else:
                self._faults.setdefault(topic, f"{topic}: some stamps are missing or out of order")

    def _sample(self, topic: str, message: Any) -> Any:
        try:
            sample = self._sensors.sample(topic, message)
        except SampleError as error:
            self._faults.setdefault(topic, with_remedy(error))
            return None
        small = isinstance(sample, ImageSample) and min(sample.image.shape) < SMALLEST_SIDE_PX
        return None if small else sample

    def _samples(self, topic: str, stage: str) -> Iterator[Any]:
        total = self._sensors.recording.topics[topic].count
        for done, (_, message) in enumerate(self._messages(topic), 1):
            self._progress(stage, done, total)
            if sample := self._sample(topic, message):
                yield sample

    def _pictures(self, camera: str, partner: str | None) -> Iterator[tuple[ImageSample, Partner]]:
        """Each with the partner's message that is nearest in time."""
        others = self._messages(partner) if partner else iter(())
        nearest, following = next(others, None), next(others, None)
        for sample in self._samples(camera, "following pictures"):
            while nearest and following and 2 * sample.stamp_ns > nearest[0] + following[0]:
                nearest, following = following, next(others, None)
            yield sample, partial(self._partner, partner, nearest, sample.stamp_ns)

    def _partner(self, topic: str | None, nearest: tuple[int, Any] | None, stamp_ns: int) -> Any:
        if not (topic and nearest):
            return None
        is_depth = self._sensors.kinds[topic] is Kind.DEPTH
        if abs(nearest[0] - stamp_ns) > (FARTHEST_DEPTH_NS if is_depth else SAME_SHUTTER_NS):
            return None
        sample = self._sample(topic, nearest[1])
        return sample if is_depth or not sample else replace(sample, stamp_ns=stamp_ns)
