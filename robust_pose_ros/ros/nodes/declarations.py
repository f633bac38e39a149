"""Declares a node's part of the config as ROS parameters, with their descriptors."""

from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from robust_pose_ros.config import Config
from robust_pose_ros.core.parameters import Description


def declare_config(node: Node, groups: Sequence[str]) -> Config:
    """Declares those groups, and returns the config. Other nodes' parameters are checked too."""
    given = node._parameter_overrides  # The public way to these fails on an empty list.
    config = Config().changed({name: plain_value(each) for name, each in given.items()})
    for name, description in config.descriptions(*groups).items():
        value = config.value(name)
        value = list(value) if isinstance(value, tuple) else value
        node.declare_parameter(name, value, _descriptor(description), ignore_override=True)
    return config


def plain_value(parameter: Any) -> Any:
    """A parameter's Python value. ROS reads `[]` as no value at all."""
    return () if parameter.value is None else parameter.value


def _descriptor(description: Description) -> ParameterDescriptor:
    unit = f" ({description.unit})" if description.unit else ""
    descriptor = ParameterDescriptor(
        description=description.help + unit,
        additional_constraints=", ".join(description.choices),
        read_only=not description.live,
        dynamic_typing=True,  # So that 300 will do for a float. The config checks the types.
    )
    if description.limits and isinstance(description.default, float):
        low, high = map(float, description.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif description.limits and isinstance(description.default, int):
        low, high = map(int, description.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
    return descriptor
