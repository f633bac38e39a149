"""Takes each message through its localizer and the fuser, and writes down what came of it."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from robust_pose_ros.findings import Finding, wrong_mount
from robust_pose_ros.fusion import Fuser, Role
from robust_pose_ros.fusion.status import IMU, Step
from robust_pose_ros.localizers.base import Localizer, StageTimer
from robust_pose_ros.messages.errors import SampleError, blaming
from robust_pose_ros.messages.outside import outside_pose
from robust_pose_ros.messages.poses import decode_initial_pose
from robust_pose_ros.messages.stamps import StampGuard, Verdict
from robust_pose_ros.recordings.imu_feed import ImuFeed
from robust_pose_ros.recordings.recording import Arrival
from robust_pose_ros.recordings.results import FIX
from robust_pose_ros.recordings.sensors import Sensors, with_remedy
from robust_pose_ros.records import Fix, Odometry, Reason, Refusal
from robust_pose_ros.replay.inputs import Inputs
from robust_pose_ros.replay.odometries import OwnOdometries
from robust_pose_ros.replay.writer import ResultWriter
from robust_pose_ros.telemetry.result_bag import ResultBag


class Pipeline:
    """A fix reaches the fuser as its sample arrives: the time to compute it is not played."""

    def __init__(
        self,
        sensors: Sensors,
        inputs: Inputs,
        localizers: dict[str, Localizer[Any]],
        odometries: OwnOdometries,
        fuser: Fuser,
        writer: ResultWriter,
        bag: ResultBag | None = None,
    ) -> None:
        self._sensors, self._inputs, self._localizers = sensors, inputs, localizers
        self._odometries, self._fuser, self._writer, self._bag = odometries, fuser, writer, bag
        self._sources = {topic: source for source, topic in inputs.localizers.items()}
        self._guards = {topic: StampGuard(topic) for topic in self._sources}
        self._imu = ImuFeed(sensors, inputs.imus)
        fuser.describe(IMU, Role(" and ".join(inputs.imus)))
        for topic, source in self._sources.items():
            fuser.describe(source, Role(topic, is_localizer=True))
        self._arrival_ns = 0
        self.findings: dict[str, Finding] = {}  # The localizers' own, by topic.
        self.outcomes: dict[str, Counter[str]] = defaultdict(Counter)  # By topic.
        # By topic and reason: how many messages gave no sample, and why the first gave none.
        self.unusable: Counter[tuple[str, Reason]] = Counter()
        self.problems: dict[tuple[str, Reason], str] = {}
        self.delays_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=99))  # Latest.
        self.span_ns: list[int] = []  # The first and last stamps that could have given a pose.

    def take(self, arrival: Arrival) -> None:
        topic, log_ns, message = arrival
        self._arrival_ns = log_ns
        stamp_ns = self._sensors.stamp(topic, message)
        if topic not in self._inputs.initial_poses and stamp_ns > 0:
            self.delays_s[topic].append((log_ns - stamp_ns) * 1e-9)
        try:
            if topic in self._sources:
                self._localize(self._sources[topic], arrival)
            elif topic in self._inputs.partners:
                self._move(self._odometries.add_partner(self._sensors.sample(topic, message)))
            elif topic in self._inputs.imus:
                for sample in self._imu.samples(topic, message):
                    self._stepped(self._fuser.add_imu(sample, log_ns))
                self._move(self._odometries.catch_up())
            elif topic in self._inputs.poses:
                pose = outside_pose(self._sensors.rig, topic, message, self._inputs.map_frame)
                if isinstance(pose, Odometry):
                    self._move([(topic, pose)])
                else:
                    self._conclude(topic, topic, pose)
            else:
                with blaming(topic):
                    self._fuser.set_initial_pose(decode_initial_pose(message, 0))
                for localizer in self._localizers.values():
                    localizer.reset()
        except SampleError as error:
            self.unusable[topic, error.reason] += 1
            self.problems.setdefault((topic, error.reason), with_remedy(error))
            if topic in self._sources or topic in self._inputs.poses:
                refusal = Refusal(stamp_ns, error.reason, str(error))
                self._conclude(self._sources.get(topic, topic), topic, refusal)

    def failure(self) -> str:
        """The causes, if not one image, scan or outside pose could be read."""
        keys = [key for key, _ in self.unusable.most_common() if key[0] in self.outcomes]
        frames = sum(each.total() for each in self.outcomes.values())
        useless = frames == sum(self.unusable[key] for key in keys)
        return ". ".join(self.problems[key] for key in keys) if useless else ""

    def _localize(self, source: str, arrival: Arrival) -> None:
        topic, log_ns, message = arrival
        localizer, guard, timer = self._localizers[source], self._guards[topic], StageTimer()
        timing = guard.check(self._sensors.stamp(topic, message), log_ns)
        if timing is Verdict.DROP:
            raise SampleError(guard.problem, Reason.BAD_STAMP)
        if timing is Verdict.RESTART:
            self._sensors.recording.warn(
                f"{topic}: the clock went back, so localization began again"
            )
            localizer.reset()
        with timer("decoding"):
            sample = self._sensors.sample(topic, message)
        self._fuser.describe(source, Role(topic, True, sample.T_body_sensor))
        if source == "camera":
            self._move(self._odometries.flush())
        prior = self._fuser.prior(sample.stamp_ns, source)
        result = localizer.localize(sample, prior)
        verdict = self._fused(source, result, timer)
        with timer("odometry"):
            fix = result if isinstance(result, Fix) else None
            self._move(self._odometries.add_sample(source, sample, prior, fix))
            if topic in self._inputs.partners:
                self._move(self._odometries.add_partner(sample))
        self._record(source, topic, result, verdict, timer)

    def _move(self, motions: Iterable[tuple[str, Odometry]]) -> None:
        for source, odometry in motions:
            self._stepped(self._fuser.add_odometry(source, odometry, arrival_ns=self._arrival_ns))

    def _conclude(self, source: str, topic: str, result: Fix | Refusal) -> None:
        timer = StageTimer()
        self._record(source, topic, result, self._fused(source, result, timer), timer)

    def _fused(self, source: str, result: Fix | Refusal, timer: StageTimer) -> str:
        """The fuser's verdict, if it is a fix."""
        if self._bag and source in self._localizers:
            self._bag.add_result(source, result)
        if not isinstance(result, Fix):
            return ""
        if source in self._localizers:
            self._writer.add_pose(source, result)
        with timer("fusing"):
            step = self._fuser.add_fix(source, result, arrival_ns=self._arrival_ns)
        self._stepped(step)
        return step.verdict.value

    def _record(
        self, source: str, topic: str, result: Fix | Refusal, verdict: str, timer: StageTimer
    ) -> None:
        outcome = FIX if isinstance(result, Fix) else result.reason.value
        if "bad_stamp" not in (outcome, verdict):
            stamps_ns = [*self.span_ns, result.stamp_ns]
            self.span_ns = [min(stamps_ns), max(stamps_ns)]
        self.outcomes[topic][outcome] += 1
        if isinstance(result, Fix):
            self.findings.pop(topic, None)
        elif result.reason is Reason.WRONG_MOUNT:
            self.findings[topic] = wrong_mount(topic, result.detail)
        timed = replace(result, stage_cpu_s={**timer.cpu_s, **result.stage_cpu_s})
        self._writer.add_frame(source, timed, verdict)

    def _stepped(self, step: Step) -> None:
        if step.estimate is not None:
            self._writer.add_pose("fused", step.estimate)
        if step.local is not None:
            self._writer.add_local_pose(step.local)
        if self._bag:
            self._bag.add_step(self._fuser, step)
