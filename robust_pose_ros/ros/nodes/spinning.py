"""Runs a node's callbacks. rclpy's executor would build its wait set anew at every wake."""

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

from robust_pose_ros.ros.nodes.dialect import waiting

_EVENTS_EVERY_S = 0.5  # They only warn of a publisher whose QoS does not fit.
_KINDS = ("subscription", "timer", "service")


class Spinner:
    """Serves subscriptions and timers itself, and leaves services and QoS events to rclpy.

    The node may add and destroy subscriptions. It must begin with all its timers and services.
    """

    def __init__(self, node: Any) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._executor.add_node(node)
        self._executed_s = 0.0
        self._watch(list(node.subscriptions))

    def spin_once(self, wait: bool = True) -> None:
        """Serves all that is ready. If nothing is, it may first `wait`."""
        if self._subscriptions != (subscriptions := list(self._node.subscriptions)):
            self._watch(subscriptions)
        self._waits.clear_entities()
        for add, handle in self._entities:
            add(handle)
        self._waits.wait(-1 if wait else 0)
        heard, due, asked = map(self._waits.get_ready_entities, _KINDS)
        for subscription in [each for at, each in self._watched.items() if at in heard]:
            for message in waiting(subscription, 1):
                subscription.callback(message)
        for timer in self._timers if due else ():  # Last, since one may destroy a subscription.
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        if asked or time.monotonic() - self._executed_s > _EVENTS_EVERY_S:
            self._executed_s = time.monotonic()
            self._executor.spin_once(0)

    def _watch(self, subscriptions: list[Any]) -> None:
        node, self._subscriptions = self._node, subscriptions
        watched = [each for each in subscriptions if each not in node.polled]
        self._watched = {each.handle.pointer: each for each in watched}
        self._timers, services = list(node.timers), list(node.services)
        counts = len(watched), 0, len(self._timers), 0, len(services), 0
        self._waits = rclpy_implementation.WaitSet(*counts, node.context.handle)
        self._entities = [
            (getattr(self._waits, f"add_{kind}"), each.handle)
            for kind, entities in zip(_KINDS, (watched, self._timers, services), strict=True)
            for each in entities
        ]
