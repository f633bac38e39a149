"""Carries a recording's messages to the pipeline, and what comes of them to the log."""

from collections import defaultdict, deque
from statistics import median

from robust_pose_ros.core.progress import Progress
from robust_pose_ros.core.records import Fix, Refusal
from robust_pose_ros.fusion import Role
from robust_pose_ros.fusion.status import IMU, Step
from robust_pose_ros.io.messages.errors import SampleError, blaming
from robust_pose_ros.io.messages.poses import decode_initial_pose
from robust_pose_ros.io.recordings.overview import clock_warnings
from robust_pose_ros.io.recordings.reader import RecordedMessage, SampleReader
from robust_pose_ros.io.recordings.sensors import Sensors
from robust_pose_ros.pipeline.backend import Input
from robust_pose_ros.pipeline.frontend import Admission
from robust_pose_ros.pipeline.local import Pipeline
from robust_pose_ros.ros.telemetry.result_bag import ResultBag
from robust_pose_ros.tools.replay.inputs import Inputs
from robust_pose_ros.tools.replay.log import FlightLog


class Player:
    """Plays one recording. A fix reaches the backend as its sample arrives, without delay."""

    def __init__(
        self,
        sensors: Sensors,
        inputs: Inputs,
        pipeline: Pipeline,
        log: FlightLog,
        bag: ResultBag | None,
        progress: Progress,
    ) -> None:
        self._recording, self._inputs, self._pipeline = sensors.recording, inputs, pipeline
        self._log, self._bag = log, bag
        self._reader = SampleReader(sensors, inputs.imus, inputs.map_frame, progress)
        self._sources = {each.topic: each.name for each in inputs.sources}
        self._partners = inputs.partners
        self._delays_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=99))  # Latest.
        pipeline.backend.describe(IMU, Role(" and ".join(inputs.imus)))
        pipeline.on_result, pipeline.backend.on_step = self._found, self._stepped

    def play(self) -> None:
        inputs, pipeline = self._inputs, self._pipeline
        sampled = [*(each.topic for each in inputs.leads), *self._partners]
        for recorded in self._reader.messages(inputs.topics, sampled, "localizing"):
            pipeline.arrival_ns = recorded.arrival_ns
            self._take(recorded)
            if self._log.is_state_due(recorded.arrival_ns):
                self._log.add_state(*pipeline.state())
        pipeline.backend.flush()
        self._log.charge(pipeline.timer)

    def failure(self) -> str:
        """The causes, if not one image, scan or outside pose could be read."""
        reader, outcomes = self._reader, self._log.outcomes
        keys = [k for k, _ in reader.unusable.most_common() if self._source_of(k[0]) in outcomes]
        frames = sum(each.total() for each in outcomes.values())
        useless = frames == sum(reader.unusable[key] for key in keys)
        return ". ".join(reader.problems[key] for key in keys) if useless else ""

    def warnings(self, explained: set[str]) -> list[str]:
        """Warnings of the recording, and of clocks whose topic no finding has `explained`."""
        reader = self._reader
        unused = [
            f"{reader.problems[key]} ({count} message{'s' * (count > 1)} unused)"
            for key, count in reader.unusable.items()
        ]
        delays_s = {t: median(each) for t, each in self._delays_s.items() if t not in explained}
        return [*self._recording.warnings, *unused, *clock_warnings(delays_s)]

    def _take(self, recorded: RecordedMessage) -> None:
        topic, arrival_ns, stamp_ns, message = recorded
        inputs, pipeline = self._inputs, self._pipeline
        if topic not in inputs.initial_poses and stamp_ns > 0:
            self._delays_s[topic].append((arrival_ns - stamp_ns) * 1e-9)
        try:
            if topic in self._sources or topic in self._partners:
                self._sense(recorded)
            elif topic in inputs.initial_poses:
                with self._reader.noting(topic), blaming(topic):
                    pipeline.set_initial_pose(decode_initial_pose(message, 0))
            else:
                for record in self._reader.decode(recorded):
                    if isinstance(record, Fix):
                        self._log.charge(pipeline.timer)
                        self._log.add_result(topic, record)
                    pipeline.add(IMU if topic in inputs.imus else topic, record)
        except SampleError as error:
            if topic in self._sources or topic in inputs.poses:
                self._found(self._source_of(topic), Refusal(stamp_ns, error.reason, str(error)))

    def _sense(self, recorded: RecordedMessage) -> None:
        """Gives a frame to its own frontend, and to any camera whose partner it is."""
        topic, pipeline = recorded.topic, self._pipeline
        self._log.charge(pipeline.timer)
        source = self._sources.get(topic, "")
        with self._reader.noting(topic):
            admission = pipeline.admit(source, recorded.stamp_ns) if source else Admission.RESTING
        if admission is Admission.TAKEN_AFRESH:
            self._recording.warn(f"{topic}: the clock went back, so localization began again")
        if admission.is_taken or topic in self._partners:
            with pipeline.timer("decoding"):
                (sample,) = self._reader.decode(recorded)
            if admission.is_taken:
                pipeline.add_frame(source, sample)
            pipeline.add_partner(topic, sample)

    def _source_of(self, topic: str) -> str:
        return self._sources.get(topic, topic)

    def _found(self, source: str, result: Fix | Refusal) -> None:
        if self._bag and source in self._pipeline.sources:
            self._bag.add_result(source, result)
        self._log.add_result(source, result)

    def _stepped(self, source: str, record: Input, step: Step) -> None:
        self._log.add_step(record, step)
        if self._bag:
            self._bag.add_step(self._pipeline.backend.fuser, step)
