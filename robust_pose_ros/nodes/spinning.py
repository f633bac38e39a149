"""Runs a node's callbacks. rclpy's executor would build its wait set anew at every wake."""

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

from robust_pose_ros.nodes.dialect import waiting

_EVENTS_EVERY_S = 0.5  # They only warn of a publisher whose QoS does not fit.


class Spinner:
    """Serves subscriptions and timers itself, and leaves services and QoS events to rclpy."""

    def __init__(self, node: Any) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._executor.add_node(node)
        self._counts: tuple[int, ...] = ()
        self._executed_s = 0.0

    def spin_once(self) -> None:
        """Waits until anything is ready, and takes one message from each subscription that is."""
        subscriptions, timers = list(self._node.subscriptions), list(self._node.timers)
        ready = self._waited(subscriptions, timers, list(self._node.services))
        heard, is_asked = ready("subscription"), bool(ready("service"))
        for subscription in subscriptions:
            if subscription.handle.pointer in heard:
                for message in waiting(subscription, 1):
                    subscription.callback(message)
        for timer in timers:  # Last, since one may destroy a subscription.
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        if is_asked or time.monotonic() - self._executed_s > _EVENTS_EVERY_S:
            self._executed_s = time.monotonic()
            self._executor.spin_once(0)

    def _waited(self, subscriptions: list[Any], timers: list[Any], services: list[Any]) -> Any:
        """Gives a function from a kind of entity to the pointers of those that are ready."""
        counts = len(subscriptions), 0, len(timers), 0, len(services), 0
        if counts != self._counts:
            self._counts = counts
            self._waits = rclpy_implementation.WaitSet(*counts, self._node.context.handle)
        self._waits.clear_entities()
        for subscription in subscriptions:
            self._waits.add_subscription(subscription.handle)
        for timer in timers:
            self._waits.add_timer(timer.handle)
        for service in services:
            self._waits.add_service(service.handle)
        self._waits.wait(-1)
        return self._waits.get_ready_entities
