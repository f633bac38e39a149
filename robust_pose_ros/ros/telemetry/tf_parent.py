"""Chooses the transforms to publish, since a frame has only one parent (REP 105)."""

from collections import deque
from typing import Any

from robust_pose_ros.config import Config
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.fusion import Step
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import frame_name, frame_of, stamp_of
from robust_pose_ros.io.messages.tf import TfTree

_STALE_NS = 500_000_000
_REMEMBERED = 500  # More than the subscription's queue holds.


class TfParent:
    def __init__(self, tree: TfTree, config: Config) -> None:
        self.problem = ""  # Why the last estimate gave no transform.
        self._tree, self._chains = tree, config.output.tf == "chain"
        self._mode = "auto" if self._chains else config.output.tf
        self._map, self._base = (
            frame_name(config.common.map_frame),
            frame_name(config.common.base_frame),
        )
        self._odom = frame_name(config.output.odom_frame)
        self._odom_ns: int | None = None  # The newest stamp on the way from the body to the top.
        self._own_odom, self._has_odometry = frame_name(config.own_odom_frame), False
        self._chains &= self._own_odom != self._map
        self._sent: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)  # To know its own again.

    def add_message(self, message: Any) -> None:
        """Takes /tf, less the fuser's own: what hangs under the map, and what it has sent."""
        message.transforms = [
            each
            for each in message.transforms
            if frame_of(each) != self._map
            and (stamp_of(each), each.transform.rotation.w) not in self._sent
        ]
        if message.transforms:
            self._tree.add_message(message, static=False)
            above = self._tree.lineage(self._base)
            for each in message.transforms:
                if frame_name(each.child_frame_id) in above:
                    self._odom_ns = stamp_of(each)

    def takes(self, step: Step) -> bool:
        """Whether this step has the pose that its transforms are made of."""
        self._has_odometry |= step.local is not None
        return (step.local if self._owns_odom else step.estimate) is not None

    def links(self, step: Step) -> list[tuple[str, str, Floats]]:
        """The transforms to publish, each a parent, a child, and the child's pose there."""
        if not (self._owns_odom and step.local):
            placed = self(step.estimate) if step.estimate else None
            return [(self._map, *placed)] if placed else []
        T_odom_body, self.problem = step.local.T_map_body, ""
        self._sent.appendleft(  # Newest first, as that is the one that comes back.
            (step.local.stamp_ns, se3.quaternion_from_rotation(T_odom_body[:3, :3])[3])
        )
        above = [] if step.T_map_odom is None else [(self._map, self._own_odom, step.T_map_odom)]
        return [*above, (self._own_odom, self._base, T_odom_body)]

    @property
    def _owns_odom(self) -> bool:
        return self._has_odometry and self._chains and len(self._tree.lineage(self._base)) == 1

    def __call__(self, estimate: Estimate) -> tuple[str, Floats] | None:
        """The frame to hang under the map and its pose there, where `odom` is not the fuser's."""
        self.problem = ""
        above = self._tree.lineage(self._base)
        child = {"auto": above[-1], "map_to_base": self._base, "map_to_odom": self._odom}.get(
            self._mode
        )
        if child is None or (self._mode == "auto" and self._map in above):
            return None
        if child == self._base:
            return child, estimate.T_map_body
        # Both poses must be of one moment, or the body's motion between them leaks into the result.
        stamp_ns = min(estimate.stamp_ns, self._odom_ns or estimate.stamp_ns)
        if estimate.stamp_ns - stamp_ns > _STALE_NS:
            self.problem = (
                f"{child} → {self._base} is {(estimate.stamp_ns - stamp_ns) * 1e-9:.1f} s old"
            )
            return None
        try:
            T_child_body = self._tree.lookup(child, self._base, stamp_ns)
        except SampleError as error:
            self.problem = str(error)
            return None
        return child, estimate.at(stamp_ns).T_map_body @ se3.inverse(T_child_body)
