"""rclpy's message types and QoS, by name."""

import array
import importlib
from functools import cache
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from robust_pose_ros.errors import InputError

_ODOMETRY = "nav_msgs/Odometry"


@cache
def message_type(type_name: str) -> Any:
    """Imported when first used, so that only PX4's users need px4_msgs."""
    package, *_, name = type_name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except ImportError as error:
        raise InputError(f"{type_name} is needed: build and source {package} ({error})") from None


def qos_profile(kind: str, depth: int) -> QoSProfile:
    """`kind` is best_effort, reliable or latched."""
    profile = QoSProfile(depth=depth)
    if kind == "best_effort":
        profile.reliability = ReliabilityPolicy.BEST_EFFORT
    elif kind == "latched":
        profile.durability = DurabilityPolicy.TRANSIENT_LOCAL
    return profile


def backlog(subscription: Any, most: int) -> list[Any]:
    """Takes what is waiting, far more cheaply than the executor would, one wake for each."""
    messages: list[Any] = []
    with subscription.handle:
        while len(messages) < most and (
            taken := subscription.handle.take_message(subscription.msg_type, subscription.raw)
        ):
            messages.append(taken[0])
    return messages


class RclpyDialect:
    """An Odometry costs more to make than to fill, so the one must be sent before the next."""

    def __init__(self) -> None:
        self._odometry = message_type(_ODOMETRY)()

    def new(self, type_name: str) -> Any:
        return self._odometry if type_name == _ODOMETRY else message_type(type_name)()

    def blob(self, data: bytes) -> Any:
        return array.array("B", data)  # Anything else is checked byte by byte.

    def octet(self, value: int) -> Any:
        return bytes([value])
