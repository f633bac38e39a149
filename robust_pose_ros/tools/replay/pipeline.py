"""Takes each message through its localizer and the fuser, and writes down what came of it."""

from collections import Counter, defaultdict, deque
from dataclasses import replace

from robust_pose_ros.core.records import Fix, Odometry, Reason, Refusal
from robust_pose_ros.fusion import Role
from robust_pose_ros.fusion.status import IMU, Step
from robust_pose_ros.io.messages.errors import SampleError, blaming
from robust_pose_ros.io.messages.outside import outside_pose
from robust_pose_ros.io.messages.poses import decode_initial_pose
from robust_pose_ros.io.recordings.imu_feed import ImuFeed
from robust_pose_ros.io.recordings.recording import Arrival
from robust_pose_ros.io.recordings.sensors import Sensors, with_remedy
from robust_pose_ros.io.results import FIX
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.pipeline.stack import Stack
from robust_pose_ros.ros.telemetry.result_bag import ResultBag
from robust_pose_ros.tools.replay.inputs import Inputs
from robust_pose_ros.tools.replay.writer import ResultWriter

_STATE_EVERY_NS = 45_000_000


class Pipeline:
    """A fix reaches the fuser as its sample arrives: the time to compute it is not played."""

    def __init__(
        self,
        sensors: Sensors,
        inputs: Inputs,
        stack: Stack,
        writer: ResultWriter,
        bag: ResultBag | None = None,
    ) -> None:
        self._sensors, self._inputs, self._stack = sensors, inputs, stack
        self._writer, self._bag = writer, bag
        self._sources = {each.topic: each.name for each in inputs.sources}
        self._partners = inputs.partners
        self._imu = ImuFeed(sensors, inputs.imus)
        stack.fuser.describe(IMU, Role(" and ".join(inputs.imus)))
        stack.on_result, stack.on_step = self._found, self._stepped
        self.states: list[tuple[int, str]] = []  # Each with the stamp at which it began.
        self._noted_ns = 0
        self.outcomes: dict[str, Counter[str]] = defaultdict(Counter)  # By topic.
        # By topic and reason: how many messages gave no sample, and why the first gave none.
        self.unusable: Counter[tuple[str, Reason]] = Counter()
        self.problems: dict[tuple[str, Reason], str] = {}
        self.delays_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=99))  # Latest.
        self.span_ns: list[int] = []  # The first and last stamps that could have given a pose.

    def take(self, arrival: Arrival) -> None:
        topic, log_ns, message = arrival
        self._stack.arrival_ns = log_ns
        stamp_ns = self._sensors.stamp(topic, message)
        if topic not in self._inputs.initial_poses and stamp_ns > 0:
            self.delays_s[topic].append((log_ns - stamp_ns) * 1e-9)
        try:
            if topic in self._sources or topic in self._partners:
                self._sense(arrival, stamp_ns)
            elif topic in self._inputs.imus:
                self._stack.add_imu(self._imu.samples(topic, message))
            elif topic in self._inputs.poses:
                pose = outside_pose(self._sensors.rig, topic, message, self._inputs.map_frame)
                if isinstance(pose, Odometry):
                    self._stack.add_odometry(topic, [pose])
                else:
                    self._conclude(topic, topic, pose)
            else:
                with blaming(topic):
                    self._stack.set_initial_pose(decode_initial_pose(message, 0))
        except SampleError as error:
            self.unusable[topic, error.reason] += 1
            self.problems.setdefault((topic, error.reason), with_remedy(error))
            if topic in self._sources or topic in self._inputs.poses:
                refusal = Refusal(stamp_ns, error.reason, str(error))
                self._conclude(self._sources.get(topic, topic), topic, refusal)
        self._note_state(log_ns)

    def failure(self) -> str:
        """The causes, if not one image, scan or outside pose could be read."""
        keys = [key for key, _ in self.unusable.most_common() if key[0] in self.outcomes]
        frames = sum(each.total() for each in self.outcomes.values())
        useless = frames == sum(self.unusable[key] for key in keys)
        return ". ".join(self.problems[key] for key in keys) if useless else ""

    def _sense(self, arrival: Arrival, stamp_ns: int) -> None:
        """A depth image or a second camera's picture may be both a source's and a partner."""
        topic, log_ns, message = arrival
        source, timer = self._sources.get(topic), StageTimer()
        if source and self._stack.check_stamp(source, stamp_ns, log_ns):
            self._sensors.recording.warn(
                f"{topic}: the clock went back, so localization began again"
            )
        if source and self._stack.rests(source, stamp_ns):
            source = None
        if not (source or topic in self._partners):
            return
        with timer("decoding"):
            sample = self._sensors.sample(topic, message)
        outcome = self._stack.localize(source, sample, timer) if source else None
        with timer("odometry"):
            self._stack.add_partner(topic, sample)
        if source and outcome:
            self._record(source, topic, *outcome, timer)

    def _note_state(self, log_ns: int) -> None:
        if abs(log_ns - self._noted_ns) >= _STATE_EVERY_NS:
            self._noted_ns, (stamp_ns, state) = log_ns, self._stack.state()
            if not self.states or self.states[-1][1] != state.value:
                self.states.append((stamp_ns, state.value))

    def _conclude(self, source: str, topic: str, result: Fix | Refusal) -> None:
        timer = StageTimer()
        self._record(source, topic, result, self._stack.add_result(source, result, timer), timer)

    def _found(self, source: str, result: Fix | Refusal) -> None:
        if self._bag:
            self._bag.add_result(source, result)
        if isinstance(result, Fix):
            self._writer.add_fix(source, result)

    def _record(
        self, source: str, topic: str, result: Fix | Refusal, verdict: str, timer: StageTimer
    ) -> None:
        outcome = FIX if isinstance(result, Fix) else result.reason.value
        if "bad_stamp" not in (outcome, verdict):
            stamps_ns = [*self.span_ns, result.stamp_ns]
            self.span_ns = [min(stamps_ns), max(stamps_ns)]
        self.outcomes[topic][outcome] += 1
        timed = replace(result, stage_cpu_s={**timer.cpu_s, **result.stage_cpu_s})
        self._writer.add_frame(source, timed, verdict)

    def _stepped(self, step: Step) -> None:
        if step.estimate is not None:
            self._writer.add_pose("fused", step.estimate)
        if step.local is not None:
            self._writer.add_local_pose(step.local)
        if self._bag:
            self._bag.add_step(self._stack.fuser, step)
