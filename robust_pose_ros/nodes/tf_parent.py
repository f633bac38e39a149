"""Chooses the frame to hang under the map, since a frame has only one parent (REP 105)."""

from typing import Any

from robust_pose_ros.arrays import Floats
from robust_pose_ros.config import Config
from robust_pose_ros.geometry import se3
from robust_pose_ros.messages.errors import SampleError
from robust_pose_ros.messages.fields import frame_name, frame_of, stamp_of
from robust_pose_ros.messages.tf import TfTree
from robust_pose_ros.records import Estimate

_STALE_NS = 500_000_000


class TfParent:
    def __init__(self, tree: TfTree, config: Config) -> None:
        self.problem = ""  # Why the last estimate gave no transform.
        self._tree, self._mode = tree, config.output.tf
        self._map, self._base = (
            frame_name(config.common.map_frame),
            frame_name(config.common.base_frame),
        )
        self._odom = frame_name(config.output.odom_frame)
        self._odom_ns: int | None = None  # The newest stamp on the way from the body to the top.

    def add_message(self, message: Any) -> None:
        """Takes /tf, less what hangs under the map: that is the fuser's own."""
        message.transforms = [each for each in message.transforms if frame_of(each) != self._map]
        if message.transforms:
            self._tree.add_message(message, static=False)
            above = self._tree.lineage(self._base)
            for each in message.transforms:
                if frame_name(each.child_frame_id) in above:
                    self._odom_ns = stamp_of(each)

    def __call__(self, estimate: Estimate) -> tuple[str, Floats] | None:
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
