"""Reads a recording's messages as samples and poses, and keeps count of those that give none."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from robust_pose_ros.core.progress import Progress, silent
from robust_pose_ros.core.records import Reason
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import frame_of
from robust_pose_ros.io.messages.imu_halves import FORCE, RATE, ImuJoiner
from robust_pose_ros.io.messages.outside import outside_pose
from robust_pose_ros.io.recordings.sensors import Sensors, with_remedy


class RecordedMessage(NamedTuple):
    topic: str
    arrival_ns: int
    stamp_ns: int  # With its clock's stated offset taken out.
    message: Any


class SampleReader:
    """Decodes a recording. `imus` is an IMU's topic, or a gyroscope's and an accelerometer's.

    Outside poses are read into `map_frame`, or with none, each in the frame that it names.
    """

    def __init__(
        self,
        sensors: Sensors,
        imus: Sequence[str] = (),
        map_frame: str = "",
        progress: Progress = silent,
    ) -> None:
        self._sensors, self._map_frame, self._progress = sensors, map_frame, progress
        self._halves = dict(zip(imus, (RATE, FORCE), strict=True)) if len(imus) > 1 else {}
        self._joiner = ImuJoiner()
        # By topic and reason: how many messages gave nothing, and why the first gave nothing.
        self.unusable: Counter[tuple[str, Reason]] = Counter()
        self.problems: dict[tuple[str, Reason], str] = {}

    def samples(self, topics: Sequence[str], stage: str = "") -> Iterator[tuple[str, int, Any]]:
        """Each sample or pose of those topics, after its topic and its time of arrival."""
        for each in self.messages(topics, topics, stage):
            with suppress(SampleError):
                for record in self.decode(each):
                    yield each.topic, each.arrival_ns, record

    def messages(
        self, topics: Sequence[str], wanted: Iterable[str] = (), stage: str = ""
    ) -> Iterator[RecordedMessage]:
        """The topics' messages as they arrived, for a caller that will `decode` only some.

        Pictures of the `wanted` topics are unpacked ahead. Progress is told under `stage`, if any.
        """
        sensors = self._sensors
        total = sum(sensors.recording.topics[topic].count for topic in topics)
        arrivals = sensors.stream(topics, sensors.kinds.keys() & wanted)
        for done, (topic, arrival_ns, message) in enumerate(arrivals, start=1):
            yield RecordedMessage(topic, arrival_ns, sensors.stamp(topic, message), message)
            if stage:
                self._progress(stage, done, total)

    def decode(self, recorded: RecordedMessage) -> list[Any]:
        """A message's record; for half an IMU, any number. A `SampleError` is noted and raised."""
        with self.noting(recorded.topic):
            return self._records(recorded.topic, recorded.message)

    @contextmanager
    def noting(self, topic: str) -> Iterator[None]:
        """Notes a `SampleError` that leaves the block."""
        try:
            yield
        except SampleError as error:
            self.note(topic, error)
            raise

    def note(self, topic: str, error: SampleError) -> None:
        """Counts a message that could not be used."""
        self.unusable[topic, error.reason] += 1
        self.problems.setdefault((topic, error.reason), with_remedy(error))

    def _records(self, topic: str, message: Any) -> list[Any]:
        rig = self._sensors.rig
        if half := self._halves.get(topic):
            return self._joiner.add(half, rig.imu_half(topic, message, half))
        if topic in self._sensors.kinds:
            return [self._sensors.sample(topic, message)]
        return [outside_pose(rig, topic, message, self._map_frame or frame_of(message))]
