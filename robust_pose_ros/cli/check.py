"""The `check` command."""

import importlib.util
from enum import Enum
from typing import Annotated, Optional

from typer import Exit, Option

from robust_pose_ros.cli import console, options
from robust_pose_ros.core.errors import InputError


class OptionalPart(str, Enum):
    """A part that `check --without` does not require."""

    AUTOPILOT = "autopilot"
    IMU = "imu"


def check(
    vehicle: Annotated[
        str, Option("--vehicle", "--namespace", metavar="NAME", help="The nodes' namespace.")
    ] = "/",
    seconds: Annotated[float, Option(metavar="S", min=2, max=600, help="How long to listen.")] = 4,
    without: Annotated[
        Optional[list[OptionalPart]], Option(help="Do not ask for this. Repeatable.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Say whether the running nodes are ready to fly. Exits with 1 if not."""
    if not importlib.util.find_spec("rclpy"):
        raise InputError("`check` listens to running nodes, so it needs ROS 2: source it")
    from robust_pose_ros.ros.nodes.listener import listen
    from robust_pose_ros.ros.telemetry.readiness import readiness

    spared = {each.value for each in without or ()}
    areas = readiness(listen(vehicle, seconds, {"state", "autopilot"} - spared), spared)
    unready = [name for name, area in areas.items() if area.faults]
    if as_json:
        console.say_json({"ready": not unready, "areas": areas})
        raise Exit(bool(unready))
    for name, area in areas.items():
        mark = "FAIL" if area.faults else "-" if "nodes" in unready and not area.facts else "ok"
        console.say(f"{name:12} {mark:4}  {', '.join(area.facts)}".rstrip())
        for fault, remedy in area.faults.items():
            console.say(f"    {fault}")
            console.say(f"        {remedy}")
        for note in area.notes:
            console.say(f"    note: {note}")
    console.say(f"not ready: {', '.join(unready)}" if unready else "ready to fly")
    raise Exit(bool(unready))
