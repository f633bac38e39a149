"""A replay's results as an MCAP bag of what the nodes would have published."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

from robust_pose_ros.config import Config
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Fix, Refusal
from robust_pose_ros.core.throttle import Throttle
from robust_pose_ros.fusion import Fuser, Step
from robust_pose_ros.io.messages.outgoing import Composer, Health
from robust_pose_ros.io.messages.tf import TfTree
from robust_pose_ros.io.recordings.bag import ros2_types
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.ros.telemetry.fuser_feed import FuserFeed
from robust_pose_ros.ros.telemetry.localizer_feed import LocalizerFeed
from robust_pose_ros.ros.telemetry.outlet import DIAGNOSTICS, SEGMENTS, Topic
from robust_pose_ros.ros.telemetry.problems import health
from robust_pose_ros.ros.telemetry.tf_parent import TfParent

_STATE_HZ = 10.0
_DEFAULTS = {"string": "", "bool": False, "float32": 0.0, "float64": 0.0}


class BagDialect:
    def new(self, type_name: str) -> Any:
        return _maker(type_name.replace("/", "/msg/"))()

    def blob(self, data: bytes) -> Any:
        return np.frombuffer(data, np.uint8)

    def octet(self, value: int) -> Any:
        return value


@cache
def _maker(full_name: str) -> Callable[[], Any]:
    """A function that makes that type with default fields, which `rosbags` lacks."""
    store = ros2_types()
    makers = [_field_maker(*description) for _, description in store.fielddefs[full_name][1]]
    return lambda: store.types[full_name](*(make() for make in makers))


def _field_maker(kind: Nodetype, detail: Any) -> Callable[[], Any]:
    if kind == Nodetype.NAME:
        return _maker(detail)
    if kind == Nodetype.BASE:
        return lambda: _DEFAULTS.get(detail[0], 0)
    (item_kind, item), length = detail
    if item_kind == Nodetype.NAME or item[0] == "string":
        return list
    return lambda: np.zeros(length if kind == Nodetype.ARRAY else 0, item[0])


class _NodeInBag:
    def __init__(self, name: str, compose: Composer, write: Callable[..., None]) -> None:
        self.name, self.compose, self._write = name, compose, write

    def wanted(self, topic: Topic) -> bool:
        return topic is not SEGMENTS

    def send(self, topic: Topic, message: Any) -> None:
        self._write(topic.name.replace("~", f"/{self.name}"), message, topic.latched)

    def report(self, stamp_ns: int, *healths: Health) -> None:
        self.send(DIAGNOSTICS, self.compose.diagnostics(stamp_ns, self.name, healths))


class ResultBag:
    """A bag of what the nodes would publish, for a `with` block. `map_points` go by source."""

    def __init__(self, folder: Path, config: Config, map_points: Mapping[str, Floats]) -> None:
        self._writer = BagWriter(folder)
        base_frame = config.common.base_frame
        compose = Composer(BagDialect(), config.common.map_frame, base_frame)
        self._nodes = {
            name: _NodeInBag(f"{name}_localizer", compose, self._write) for name in map_points
        }
        self._localizers = {name: LocalizerFeed(node) for name, node in self._nodes.items()}
        self._fuser_node = _NodeInBag("pose_fuser", compose, self._write)
        # The bag holds no other transforms, so the body must hang under the map.
        tf = "chain" if config.output.tf == "chain" else "map_to_base"
        self._fuser_feed = FuserFeed(
            self._fuser_node, config, TfParent(TfTree(), config.changed({"output.tf": tf}))
        )
        self._unshown_maps = dict(map_points)
        self._state_turn, self._report_turn = Throttle(), Throttle()
        self._fuser: Fuser | None = None
        self._log_ns = self._fuser_ns = self._laps_ns = 0

    def __enter__(self) -> "ResultBag":
        self._writer.open()
        return self

    def __exit__(self, *exception: Any) -> None:
        if exception[0] is None:
            self._advance(self._log_ns - self._laps_ns)
            self._report()
        self._writer.__exit__(*exception)

    def add_result(self, source: str, result: Fix | Refusal) -> None:
        # The bag keeps time by the stamps, so it must not follow a wild one.
        if isinstance(result, Fix) or result.reason.value != "bad_stamp":
            self._advance(result.stamp_ns)
        if self._log_ns:
            self._localizers[source].add(result)
            self._report_if_due()

    def add_step(self, fuser: Fuser, step: Step) -> None:
        self._fuser = fuser
        if not fuser.now_ns:
            return
        if fuser.now_ns < self._fuser_ns:  # The clock went back, but a bag's time must not.
            self._laps_ns = self._log_ns - fuser.now_ns
        self._fuser_ns = fuser.now_ns
        self._advance(fuser.now_ns)
        self._fuser_feed.add(fuser, step)
        if self._state_turn.passes(self._log_ns, _STATE_HZ):
            self._fuser_feed.show_state(fuser.state(), fuser.resets)
        self._report_if_due()

    def _advance(self, stamp_ns: int) -> None:
        if not self._log_ns:
            self._report_turn.passes(stamp_ns, 1.0)
        self._log_ns = max(self._log_ns, stamp_ns + self._laps_ns)
        while self._unshown_maps:
            source, points = self._unshown_maps.popitem()
            self._localizers[source].show_map(self._log_ns, points)

    def _report_if_due(self) -> None:
        if self._report_turn.passes(self._log_ns, 0.9):
            self._report()

    def _report(self) -> None:
        stamp_ns, feed = self._log_ns - self._laps_ns, self._fuser_feed
        for source, node in self._nodes.items():
            node.report(stamp_ns, self._localizers[source].health())
        if self._fuser:
            status = self._fuser.status()
            inputs = [
                health(name, feed.input_problems(status, name), "receiving", counts)
                for name, counts in status.counts.items()
            ]
            self._fuser_node.report(
                stamp_ns, feed.health(status, {}), feed.setup_health(status), *inputs
            )

    def _write(self, topic: str, message: Any, latched: bool) -> None:
        self._writer.add(topic, message, self._log_ns, latched)
