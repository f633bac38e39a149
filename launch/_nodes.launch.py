"""Starts the nodes that the arguments ask for. The XML files include this one."""

import sys
import tempfile
from pathlib import Path

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchDescription
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.ros.launching.arguments import (
    ARGUMENTS,
    REFUSAL_VARIABLE,
    REFUSED,
    refuse_mistyped,
    vehicle_namespace,
)
from robust_pose_ros.ros.launching.plan import parameter_files, plan

_SHIPPED = Path(__file__).parents[1] / "config" / "robust_pose.yaml"
_OUR_FILES = {each.name: each.resolve() for each in Path(__file__).parent.glob("*.launch.*")}


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value="", description=text)
        for name, text in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])


def _nodes(context):
    given = context.launch_configurations
    refuse_mistyped(given, all_are_ours=_is_launched_alone())
    folder = tempfile.TemporaryDirectory(prefix="robust-pose-")
    return [
        Node(
            package="robust_pose_ros",
            executable=each.executable,
            name=each.name,
            namespace=vehicle_namespace(given),
            parameters=[*(parameter_files(given) or [_SHIPPED]), *filter(None, [each.parameters])],
            remappings=list(each.remaps.items()),
            additional_env={
                "OPENBLAS_NUM_THREADS": "1",
                REFUSAL_VARIABLE: str(Path(folder.name, each.name)),
            },
            output="screen",
            respawn=each.respawns,
            respawn_delay=1.0,
            on_exit=_Exits(folder, each.name),
        )
        for each in plan(given)
    ]


def _is_launched_alone():
    in_our_package = "robust_pose_ros" in sys.argv and not _OUR_FILES.keys().isdisjoint(sys.argv)
    return in_our_package or any(Path(word).resolve() in _OUR_FILES.values() for word in sys.argv)


class _Exits:
    """A refusal at the first start ends the launch. Later the vehicle may be in the air."""

    def __init__(self, folder, name):
        self._folder, self._name, self._has_run = folder, name, False

    def __call__(self, event, context):
        has_run, self._has_run = self._has_run, True
        refusal = Path(self._folder.name, self._name)
        if event.returncode != REFUSED or context.is_shutdown or not refusal.exists():
            return None
        cause = f"{self._name}: {refusal.read_text('utf-8')}"
        if has_run:
            return LogInfo(msg=cause)
        raise InputError(cause)
