"""rclpy's message types and QoS by name, and how messages are taken from it and given to it."""

import array
import importlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.io.messages import cdr
from robust_pose_ros.io.messages.outgoing import Composer, twist_of


@cache
def message_type(type_name: str) -> Any:
    """The message class of that name. Imported late, so that only PX4's users need px4_msgs."""
    package, *_, name = type_name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except ImportError as error:
        raise InputError(f"{type_name} is needed: build and source {package} ({error})") from None


def qos_profile(kind: str, depth: int) -> QoSProfile:
    """The profile of that `kind`: best_effort, reliable or latched."""
    profile = QoSProfile(depth=depth)
    if kind == "best_effort":
        profile.reliability = ReliabilityPolicy.BEST_EFFORT
    elif kind == "latched":
        profile.durability = DurabilityPolicy.TRANSIENT_LOCAL
    return profile


def waiting(subscription: Any, most: int) -> list[Any]:
    """Takes what is waiting, far more cheaply than the executor would, one wake for each."""
    messages: list[Any] = []
    with subscription.handle:
        while len(messages) < most and (
            taken := subscription.handle.take_message(subscription.msg_type, subscription.raw)
        ):
            messages.append(taken[0])
    return messages


def backlog(subscription: Any, most: int) -> list[Any]:
    """The messages that are waiting, as its callback would get them."""
    return readable(subscription.msg_type, waiting(subscription, most))


def is_read_by_us(kind: Any) -> bool:
    """Whether messages of that class are taken as bytes, and given to `readable`."""
    return kind.__name__ in cdr.READERS


def readable(kind: Any, messages: list[Any]) -> list[Any]:
    """The messages, with any bytes decoded. Broken ones are dropped, as DDS would drop them."""
    if not is_read_by_us(kind):
        return messages
    read = []
    for data in messages:
        with suppress(InputError):
            read.append(cdr.READERS[kind.__name__](cdr.Cursor(data)))
    return read


class NodeComposer(Composer):
    """Gives the most frequent messages as bytes, which a publisher takes as well."""

    def odometry(self, estimate: Estimate, frame: str = "") -> bytes:
        frames = frame or self.map_frame, self.base_frame
        pose = estimate.T_map_body, estimate.covariance
        return cdr.odometry_bytes(estimate.stamp_ns, *frames, *pose, *twist_of(estimate))

    def transforms(self, stamp_ns: int, links: Iterable[tuple[str, str, Floats]]) -> bytes:
        return cdr.transforms_bytes(stamp_ns, links)


class RclpyDialect:
    def new(self, type_name: str) -> Any:
        return message_type(type_name)()

    def blob(self, data: bytes) -> Any:
        return array.array("B", data)  # Anything else is checked byte by byte.

    def octet(self, value: int) -> Any:
        return bytes([value])
