"""What the fuser publishes."""

from collections import Counter, deque
from typing import Any

from robust_pose_ros.config import Config
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.core.throttle import Throttle
from robust_pose_ros.fusion import Fuser, State, Status, Step, Verdict
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.io.messages.outgoing import Health
from robust_pose_ros.ros.telemetry.outlet import (
    ODOM,
    ODOMETRY,
    PATH,
    POSE,
    RESETS,
    SEGMENTS,
    STATE,
    TF,
    Outlet,
)
from robust_pose_ros.ros.telemetry.problems import PROBLEMS, health
from robust_pose_ros.ros.telemetry.tf_parent import TfParent

_PATH_POSES_HZ = 5.0
_PATH_HZ = 1.0


class FuserFeed:
    topics = (POSE, ODOMETRY, SEGMENTS, ODOM, PATH, STATE, RESETS, TF)

    def __init__(self, outlet: Outlet, config: Config, tf: TfParent) -> None:
        self.parameters = parameters = config.output
        self._outlet, self._tf, self._odom_frame = outlet, tf, config.own_odom_frame
        self._path: deque[Any] = deque(maxlen=parameters.path_poses)
        self._tf_turn, self._path_pose_turn, self._path_turn = Throttle(), Throttle(), Throttle()
        self._state: State | None = None
        self._resets: int | None = None
        self._reported_resets = 0
        self._reported_counts: dict[str, Counter[str]] = {}

    def add(self, fuser: Fuser, step: Step) -> None:
        outlet, newest = self._outlet, step.local or step.estimate
        if step.estimate:
            self._add_estimate(fuser, step.estimate)
        if step.local and outlet.wanted(ODOM):
            outlet.send(ODOM, outlet.compose.odometry(step.local, self._odom_frame))
        if newest and self._tf.takes(step):
            due = self._tf_turn.passes(newest.stamp_ns, self.parameters.tf_rate_hz)
            if due and (links := self._tf.links(step)):
                outlet.send(TF, outlet.compose.transforms(newest.stamp_ns, links))

    def _add_estimate(self, fuser: Fuser, estimate: Estimate) -> None:
        outlet, compose, stamp_ns = self._outlet, self._outlet.compose, estimate.stamp_ns
        self._show_resets(fuser.resets)  # A jump is announced before it is published.
        if outlet.wanted(ODOMETRY):
            outlet.send(ODOMETRY, compose.odometry(estimate))
        if outlet.wanted(SEGMENTS):  # Two topics keep no order, so here the pose has its count.
            outlet.send(SEGMENTS, compose.odometry(estimate, f"{compose.map_frame}/{fuser.resets}"))
        if outlet.wanted(POSE):
            outlet.send(POSE, compose.pose(stamp_ns, estimate.T_map_body))
        if self._path_pose_turn.passes(stamp_ns, _PATH_POSES_HZ):
            self._path.append(compose.pose(stamp_ns, estimate.T_map_body))
        if self._path_turn.passes(stamp_ns, _PATH_HZ) and outlet.wanted(PATH):
            outlet.send(PATH, compose.path(stamp_ns, self._path))

    def show_state(self, state: State, resets: int) -> None:
        self._show_resets(resets)
        if state is not self._state:
            self._state = state
            self._outlet.send(STATE, self._outlet.compose.text(state.value))

    def health(self, status: Status, problems: dict[str, str]) -> Health:
        """The `state` line of diagnostics, with the driver's own `problems`."""
        if status.state is not State.TRACKING:
            problems = {status.state.value: "", **problems}
        if status.disputed:
            problems["disputed"] = f"{' and '.join(status.disputed)} disagree"
        if status.resets != self._reported_resets:
            self._reported_resets, problems["reset"] = status.resets, ""
        values = {"state": status.state.value, "resets": status.resets}
        return health("state", problems, status.state.value, {**values, **status.details})

    def setup_health(self, status: Status) -> Health:
        problems: dict[str, str] = {}
        for each in status.findings:
            problems[each.kind] = ". ".join(filter(None, (problems.get(each.kind), str(each))))
        return health(
            "set-up", problems, "consistent", {"shown by motion": ", ".join(status.timed)}
        )

    def input_problems(self, status: Status, name: str) -> dict[str, str]:
        """What has gone wrong with one input since this was last asked."""
        counts = Counter(status.counts.get(name, {}))
        recent = counts - self._reported_counts.get(name, Counter())
        self._reported_counts[name] = counts
        for usual in (Verdict.REJECTED.value, Verdict.REPEATED.value):  # A few do no harm.
            if recent[usual] <= recent[Verdict.USED.value]:
                del recent[usual]
        problems = {verdict: "" for verdict, _ in recent.most_common() if verdict in PROBLEMS}
        if name == IMU and status.imu_distrusted:
            problems["imu_distrusted"] = ""
        return problems

    def _show_resets(self, resets: int) -> None:
        if resets != self._resets:
            self._resets = resets
            self._path.clear()
            self._outlet.send(RESETS, self._outlet.compose.count(resets))
