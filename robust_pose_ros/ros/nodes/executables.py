"""The nodes' entry points. They import late, so that even an early Ctrl-C ends them cleanly."""

import gc
import importlib
import importlib.util
import os
import signal
import sys
import traceback
from functools import partial
from pathlib import Path
from typing import Any

from robust_pose_ros.core.errors import InputError, missing_library
from robust_pose_ros.core.signals import exiting_on_signals
from robust_pose_ros.ros.launching.arguments import REFUSAL_VARIABLE, REFUSED

_STOPS = (signal.SIGINT, signal.SIGTERM)


def _run(name: str, class_name: str) -> int:
    """Returns the exit status."""
    try:
        if not importlib.util.find_spec("rclpy"):
            raise InputError(f"{name} needs ROS 2: source it, or use `robust-pose replay`")
        with exiting_on_signals():  # Until it is ready, when it takes over the signals.
            _spin(name, class_name)
    except InputError as error:
        if path := os.environ.get(REFUSAL_VARIABLE):  # The launch says it, once for all nodes.
            Path(path).write_text(str(error), "utf-8", "replace")
        else:
            print(f"error: {error}", file=sys.stderr)
        return REFUSED
    except SystemExit:
        pass
    return 0


def _spin(name: str, class_name: str) -> None:
    gc.disable()  # Until it is ready. Collecting would take a fifth of its start.
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from robust_pose_ros.ros.nodes.spinning import Spinner

    # Signals are handled on this thread alone. rclpy's own handler shuts down from another, at any
    # point of a callback or of the node's destruction.
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS refused the arguments or the parameter file: {error}") from None
    node = None
    try:
        node = _started(name, class_name)
        spinner, stops = Spinner(node), list[int]()
        for number in _STOPS:
            signal.signal(number, lambda number, frame: stops.append(number))
        node.get_logger().info("ready")
        gc.freeze()  # Or each full collection walks all of numba, and stalls the node.
        gc.enable()
        while not stops:  # The diagnostics' timer wakes it each second at least.
            spinner.spin_once(wait=not node.work())
    finally:
        for number in _STOPS:
            signal.signal(number, signal.SIG_IGN)  # `ros2 launch` passes on a second one.
        if node:
            node.destroy_node()
        rclpy.try_shutdown()


def _started(name: str, class_name: str) -> Any:
    """The node. Any failure before the first message would recur, so it becomes a refusal."""
    try:
        return getattr(importlib.import_module(f"robust_pose_ros.ros.nodes.{name}"), class_name)()
    except InputError:
        raise
    except ImportError as error:
        raise missing_library(error) from None
    except Exception as error:
        traceback.print_exc()
        raise InputError(f"{name} could not start: {type(error).__name__}: {error}") from None


camera_localizer = partial(_run, "camera_localizer", "CameraLocalizerNode")
cloud_localizer = partial(_run, "cloud_localizer", "CloudLocalizerNode")
pose_fuser = partial(_run, "pose_fuser", "PoseFuserNode")
autopilot_bridge = partial(_run, "autopilot_bridge", "AutopilotBridgeNode")
