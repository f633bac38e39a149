"""Starts the nodes as the launch files would, where there is no `ros2 launch`."""

import json

from robust_pose_ros.ros.launching.arguments import vehicle_namespace
from robust_pose_ros.ros.launching.plan import parameter_files, plan

from support.ros import executable


def start_planned(graph, **arguments):
    given = {name: str(value) for name, value in arguments.items()}
    for each in plan(given):
        names = {"__node": each.name, "__ns": "/" + (vehicle_namespace(given) or "").strip("/")}
        words = [("--params-file", str(path)) for path in parameter_files(given)]
        words += [("-r", f"{old}:={new}") for old, new in (names | each.remaps).items()]
        words += [("-p", f"{name}:={json.dumps(value)}") for name, value in each.parameters.items()]
        graph.spawn([executable(each.executable), "--ros-args", *sum(words, ())])
