"""The messages that pass hundreds of times a second, read from and written to their bytes.

rclpy takes several times as long to make or convert one as DDS takes to carry it.
"""

import struct
from collections.abc import Callable, Iterable
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3

_LITTLE_ENDIAN = b"\0\1\0\0"
_SECOND_VERSION = (6, 7)  # XCDR2's encapsulations, which align nothing to more than four bytes.


class Cursor:
    """Reads CDR, which aligns each number to its size, or ROS 1's packed bytes."""

    def __init__(self, data: Any, is_cdr: bool = True) -> None:
        self.is_cdr, self.at = is_cdr, 0
        self.data = memoryview(data)[4 * is_cdr :]
        kind = int.from_bytes(bytes(data[:2]), "big") if is_cdr else 1
        self.order = "<" if kind % 2 else ">"
        self._widest = (4 if kind in _SECOND_VERSION else 8) if is_cdr else 1

    def take(self, code: str, count: int = 1) -> tuple[Any, ...]:
        size = struct.calcsize(self.order + code)
        start = self.at + -self.at % min(size, self._widest)
        self.at = start + count * size
        if self.at > len(self.data):
            raise InputError("the message is cut short")
        return struct.unpack_from(f"{self.order}{count}{code}", self.data, start)

    def text(self) -> str:
        return b"".join(self.take("s", *self.take("I"))).rstrip(b"\0").decode(errors="replace")


def header_of(stamp_ns: int, frame: str) -> Any:
    sec, nanosec = divmod(stamp_ns, 10**9)
    return SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)


def _header(cursor: Cursor) -> Any:
    (sec,), (nanosec,) = cursor.take("i"), cursor.take("I")
    return header_of(sec * 10**9 + nanosec, cursor.text())


def _vector(x: float, y: float, z: float) -> Any:
    return SimpleNamespace(x=x, y=y, z=z)


def _quaternion(x: float, y: float, z: float, w: float) -> Any:
    return SimpleNamespace(x=x, y=y, z=z, w=w)


def _imu(cursor: Cursor) -> Any:
    header, numbers = _header(cursor), cursor.take("d", 37)
    return SimpleNamespace(
        header=header,
        orientation=_quaternion(*numbers[:4]),
        orientation_covariance=numbers[4:13],
        angular_velocity=_vector(*numbers[13:16]),
        angular_velocity_covariance=numbers[16:25],
        linear_acceleration=_vector(*numbers[25:28]),
        linear_acceleration_covariance=numbers[28:],
    )


def _pose_with_covariance(cursor: Cursor) -> Any:
    numbers = cursor.take("d", 43)
    pose = SimpleNamespace(position=_vector(*numbers[:3]), orientation=_quaternion(*numbers[3:7]))
    return SimpleNamespace(pose=pose, covariance=numbers[7:])


def _fix(cursor: Cursor) -> Any:
    return SimpleNamespace(header=_header(cursor), pose=_pose_with_covariance(cursor))


def _odometry(cursor: Cursor) -> Any:
    header, child, pose = _header(cursor), cursor.text(), _pose_with_covariance(cursor)
    numbers = cursor.take("d", 42)
    twist = SimpleNamespace(linear=_vector(*numbers[:3]), angular=_vector(*numbers[3:6]))
    with_covariance = SimpleNamespace(twist=twist, covariance=numbers[6:])
    return SimpleNamespace(header=header, child_frame_id=child, pose=pose, twist=with_covariance)


def _transform(cursor: Cursor) -> Any:
    header, child, numbers = _header(cursor), cursor.text(), cursor.take("d", 7)
    moved = SimpleNamespace(translation=_vector(*numbers[:3]), rotation=_quaternion(*numbers[3:]))
    return SimpleNamespace(header=header, child_frame_id=child, transform=moved)


def _transforms(cursor: Cursor) -> Any:
    return SimpleNamespace(transforms=[_transform(cursor) for _ in range(*cursor.take("I"))])


# By the message's own name. Each gives an object with the message's fields.
READERS: dict[str, Callable[[Cursor], Any]] = {
    "Imu": _imu,
    "Odometry": _odometry,
    "PoseWithCovarianceStamped": _fix,
    "TFMessage": _transforms,
}


def odometry_bytes(
    stamp_ns: int, frame: str, child: str, T: Floats, covariance: Floats,
    twist: Floats, twist_covariance: Floats,
) -> bytes:  # fmt: skip
    """A nav_msgs/Odometry."""
    rest = np.concatenate([covariance, twist, twist_covariance], axis=None, dtype="<f8")
    return _LITTLE_ENDIAN + _link(stamp_ns, frame, child, T, 0) + rest.tobytes()


def transforms_bytes(stamp_ns: int, links: Iterable[tuple[str, str, Floats]]) -> bytes:
    """A tf2_msgs/TFMessage."""
    parts = [_link(stamp_ns, *link, 0 if index else 4) for index, link in enumerate(links)]
    return b"".join([_LITTLE_ENDIAN, struct.pack("<I", len(parts)), *parts])


def _link(stamp_ns: int, parent: str, child: str, T: Floats, offset: int) -> bytes:
    """A header, a child frame and a pose, that start `offset` bytes past a multiple of eight."""
    numbers = *T[:3, 3].tolist(), *se3.quaternion_from_rotation(T[:3, :3]).tolist()
    stamp = struct.pack("<iI", *divmod(int(stamp_ns), 10**9))
    return stamp + _frames(parent, child, offset) + struct.pack("<7d", *numbers)


@lru_cache(maxsize=32)
def _frames(parent: str, child: str, offset: int) -> bytes:
    texts = (each.encode() + b"\0" for each in (parent, child))
    first, second = (struct.pack("<I", len(text)) + text for text in texts)
    both = first + bytes(-len(first) % 4) + second
    return both + bytes(-(offset + len(both)) % 8)
