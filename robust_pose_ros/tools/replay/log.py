"""What came of each frame of a replay, as it goes into the results."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field, replace

from robust_pose_ros.core.records import Fix, Refusal
from robust_pose_ros.fusion import State, Step
from robust_pose_ros.io.results import FIX, trajectory_of
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.tools.replay.writer import ResultWriter

_STATE_EVERY_NS = 45_000_000  # About once a frame.


@dataclass
class _Row:
    source: str
    result: Fix | Refusal
    verdict: str | None  # The fuser's. None until the fix has had its turn.
    cpu_s: Counter[str] = field(default_factory=Counter)


class FlightLog:
    """Writes the poses, and a row for each frame once its verdict and its CPU time are known."""

    def __init__(self, writer: ResultWriter) -> None:
        self.writer = writer
        self.outcomes: dict[str, Counter[str]] = defaultdict(Counter)  # By source.
        self.span_ns: list[int] = []  # The first and last stamps that could have given a pose.
        self.states: list[tuple[int, str]] = []  # Each with the stamp at which it began.
        self._rows: deque[_Row] = deque()
        self._noted_ns = 0

    def add_result(self, source: str, result: Fix | Refusal, verdict: str | None = None) -> None:
        """Adds a frame's result or an outside pose. With no `verdict`, a fix waits for its step."""
        while self._rows and self._rows[0].verdict is not None:
            self._write(self._rows.popleft())
        self._rows.append(_Row(source, result, verdict if isinstance(result, Fix) else ""))
        if isinstance(result, Fix) and trajectory_of(source):
            self.writer.add_fix(source, result)

    def add_step(self, record: object, step: Step) -> None:
        """Writes what the backend made of an input."""
        for row in self._rows if isinstance(record, Fix) else ():
            if row.result is record:
                row.verdict = step.verdict.value
        if step.estimate is not None:
            self.writer.add_pose("fused", step.estimate)
        if step.local is not None:
            self.writer.add_local_pose(step.local)

    def charge(self, timer: StageTimer) -> None:
        """Moves the timer's CPU time to the newest frame."""
        if self._rows:
            self._rows[-1].cpu_s.update(timer.cpu_s)
            timer.cpu_s.clear()

    def is_state_due(self, arrival_ns: int) -> bool:
        if is_due := abs(arrival_ns - self._noted_ns) >= _STATE_EVERY_NS:
            self._noted_ns = arrival_ns
        return is_due

    def add_state(self, stamp_ns: int, state: State) -> None:
        if not self.states or self.states[-1][1] != state.value:
            self.states.append((stamp_ns, state.value))

    def finish(self) -> None:
        while self._rows:
            self._write(self._rows.popleft())
        self.writer.write_fixes()

    def _write(self, row: _Row) -> None:
        result = row.result
        outcome = FIX if isinstance(result, Fix) else result.reason.value
        if "bad_stamp" not in (outcome, row.verdict):
            stamps_ns = [*self.span_ns, result.stamp_ns]
            self.span_ns = [min(stamps_ns), max(stamps_ns)]
        self.outcomes[row.source][outcome] += 1
        timed = replace(result, stage_cpu_s={**row.cpu_s, **result.stage_cpu_s})
        self.writer.add_frame(row.source, timed, row.verdict or "")
