"""The tree of frames, from `/tf_static` and `/tf`, with no need of tf2."""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import frame_name, frame_of, pose_matrix, stamp_of

_HISTORY = 1000  # Transforms kept for each moving frame.
_HOLD_NS = 200_000_000  # How long a moving frame's first or last transform holds.
_RESTART_NS = 1_000_000_000
_IDENTITY = np.eye(4)


@dataclass
class _Joint:
    """A frame's recent transforms to its parent."""

    parent: str
    static: bool
    stamps_ns: list[int] = field(default_factory=list)
    transforms: list[Floats] = field(default_factory=list)
    moves: bool = False  # ROS 1 repeats fixed mounts on /tf, and those hold at any time.

    def add(self, stamp_ns: int, T: Floats) -> None:
        if self.transforms and not self.moves:
            self.moves = bool(np.abs(T - self.transforms[-1]).max() > 1e-9)
        if self.stamps_ns and (not self.moves or stamp_ns < self.stamps_ns[-1] - _RESTART_NS):
            self.stamps_ns, self.transforms = [], []
        index = bisect_left(self.stamps_ns, stamp_ns)
        end = index + (self.stamps_ns[index : index + 1] == [stamp_ns])
        self.stamps_ns[index:end], self.transforms[index:end] = [stamp_ns], [T]
        del self.stamps_ns[:-_HISTORY], self.transforms[:-_HISTORY]

    def at(self, stamp_ns: int | None) -> Floats | None:
        if stamp_ns is None or not self.moves:
            return self.transforms[-1]
        after = bisect_left(self.stamps_ns, stamp_ns)
        if after in (0, len(self.stamps_ns)):
            end = 0 if after == 0 else -1
            return self.transforms[end] if abs(stamp_ns - self.stamps_ns[end]) <= _HOLD_NS else None
        start_ns, end_ns = self.stamps_ns[after - 1 : after + 1]
        fraction = (stamp_ns - start_ns) / (end_ns - start_ns)
        return se3.interpolate(self.transforms[after - 1], self.transforms[after], fraction)


class TfTree:
    """A buffer of static and moving transforms, which interpolates as tf2 does."""

    def __init__(self) -> None:
        self._joints: dict[str, _Joint] = {}
        self._rigid: dict[tuple[str, str], Floats] = {}  # Anew whenever a joint is.

    @property
    def frames(self) -> set[str]:
        return {*self._joints, *(joint.parent for joint in self._joints.values())}

    def parent_of(self, frame: str) -> str | None:
        joint = self._joints.get(frame_name(frame))
        return joint.parent if joint else None

    def add(self, parent: str, child: str, T: Floats, stamp_ns: int | None = None) -> None:
        """Stores `T_parent_child` at a stamp, or as a static transform if there is no stamp."""
        parent, child, static = frame_name(parent), frame_name(child), stamp_ns is None
        joint = self._joints.get(child)
        has_room = joint is not None or len(self._joints) < limits.TF_FRAMES
        if joint and joint.parent == parent and not (static or joint.static):
            joint.add(stamp_ns or 0, T)
        elif has_room and parent and child and child not in self.lineage(parent):
            self._joints[child] = _Joint(parent, static, [stamp_ns or 0], [T])
            self._rigid = {}

    def add_message(self, message: Any, static: bool) -> None:
        """Takes a TFMessage. A transform that is not a pose, or that makes a loop, is ignored."""
        for each in message.transforms:
            try:
                T = pose_matrix(each.transform)
            except SampleError:
                continue
            self.add(frame_of(each), each.child_frame_id, T, None if static else stamp_of(each))

    def lineage(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        frames = [frame_name(frame)]
        while joint := self._joints.get(frames[-1]):
            frames.append(joint.parent)
        return frames

    def connects(self, target: str, source: str) -> bool:
        return self.lineage(target)[-1] == self.lineage(source)[-1]

    def between(self, target: str, source: str) -> tuple[list[str], list[str]]:
        """The frames on the way up from each to their common ancestor, which is left out."""
        above_target, above_source = self.lineage(target), self.lineage(source)
        if above_target[-1] != above_source[-1]:
            known = ", ".join(sorted(self.frames)[:12])
            raise SampleError(
                f"no transform from {source!r} to {target!r}; "
                + (f"TF has {known}" if known else "there is no TF"),
                Reason.NO_TRANSFORM,
            )
        while above_target and above_source and above_target[-1] == above_source[-1]:
            del above_target[-1], above_source[-1]
        return above_target, above_source

    def is_static(self, frame: str) -> bool:
        """Whether the frame was fixed to its parent for all time."""
        return self._joints[frame].static

    def is_rigid(self, target: str, source: str) -> bool:
        """Whether static transforms alone join the two."""
        return self.connects(target, source) and all(
            self.is_static(frame) for side in self.between(target, source) for frame in side
        )

    def rigid(self, target: str, source: str) -> Floats | None:
        """`T_target_source` if static transforms alone give it, else None. Do not change it."""
        if (target, source) not in self._rigid and self.is_rigid(target, source):
            self._rigid[target, source] = self.lookup(target, source)
        return self._rigid.get((target, source))

    def moves(self, frame: str) -> bool:
        """Whether the frame has been seen to move in its parent."""
        return self._joints[frame].moves

    def lags(self, target: str, source: str, stamp_ns: int) -> bool:
        """Whether a moving frame between the two has yet to be reported as of that stamp."""
        sides = self.between(target, source) if self.connects(target, source) else ()
        joints = (self._joints[frame] for side in sides for frame in side)
        return any(each.moves and each.stamps_ns[-1] < stamp_ns for each in joints)

    def lookup(self, target: str, source: str, stamp_ns: int | None = None) -> Floats:
        """`T_target_source` at the stamp, or the latest."""
        above_target, above_source = self.between(target, source)
        T_top_source = self._chained(above_source, stamp_ns)
        if not above_target:
            return T_top_source
        return se3.inverse(self._chained(above_target, stamp_ns)) @ T_top_source

    def _chained(self, frames: list[str], stamp_ns: int | None) -> Floats:
        T: Floats = _IDENTITY
        for frame in frames:
            joint = self._joints[frame]
            T_parent_frame = joint.at(stamp_ns)
            if T_parent_frame is None:
                raise SampleError(
                    f"the transform from {frame!r} to {joint.parent!r} is not known at this stamp",
                    Reason.NO_TRANSFORM,
                )
            T = T_parent_frame @ T
        return T if frames else T.copy()
