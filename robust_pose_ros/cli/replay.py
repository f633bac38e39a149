"""`replay`."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional

from typer import Argument, Option

from robust_pose_ros.cli import console, options
from robust_pose_ros.core.errors import InputError

if TYPE_CHECKING:
    from robust_pose_ros.core.records import Estimate

_POSE_FORMS = (
    "x,y,yaw or x,y,z,yaw or x,y,z,roll,pitch,yaw in metres and degrees, or x,y,z,qx,qy,qz,qw"
)
# Which of x, y, z, roll, pitch and yaw so many numbers give.
_AXES_GIVEN = {3: [0, 1, 5], 4: [0, 1, 2, 5], 6: [0, 1, 2, 3, 4, 5], 7: [0, 1, 2, 3, 4, 5]}


def replay(
    flight: Annotated[
        Path, Argument(metavar="FLIGHT", help="A bag, an EuRoC folder, or journals.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder for the results.")
    ],
    maps: options.Maps = None,
    config: Annotated[
        Optional[Path], Option(metavar="YAML", help="Parameters, as the nodes take them.")
    ] = None,
    calibrations: options.Calibrations = None,
    initial_pose: Annotated[
        Optional[str], Option(metavar="POSE", help=f"A hint: {_POSE_FORMS}.")
    ] = None,
    smooth: Annotated[bool, Option("--smooth", help="Also write smoothed.tum.")] = False,
    bag: Annotated[bool, Option("--bag", help="Also write DIR/bag, for RViz or Foxglove.")] = False,
    without: Annotated[
        Optional[list[options.ReplayPart]], Option(help="Leave this out. Repeatable.")
    ] = None,
    image: options.ImageTopics = None,
    depth: options.DepthTopics = None,
    points: options.PointsTopics = None,
    imu: options.ImuTopics = None,
    pose: options.PoseTopics = None,
    body_frame: options.BodyFrame = "",
    map_frame: options.MapFrame = "",
) -> None:
    """Localize a recorded flight, as the nodes would have.

    With no map, the bag's PoseWithCovarianceStamped topics are fused.
    """
    from robust_pose_ros.io.recordings.sensors import Kind
    from robust_pose_ros.tools import replay as replaying

    named = {Kind.IMAGE: image, Kind.DEPTH: depth, Kind.POINTS: points, Kind.IMU: imu}
    job = replaying.Job(
        flight,
        maps or (),
        config,
        calibrations or (),
        body_frame,
        map_frame,
        topics={kind: topics for kind, topics in named.items() if topics},
        pose_topics=pose or (),
        without=[each.value for each in without or ()],
        initial_pose=None if initial_pose is None else parse_pose(initial_pose),
        smooth=smooth,
        write_bag=bag,
    )
    with console.progress_bars() as progress:
        summary = replaying.replay(job, output, progress)
    say_summary(summary)
    console.say(f"wrote {output}; `robust-pose report` on that folder explains the flight")


def say_summary(summary: dict[str, Any]) -> None:
    console.warn(summary["warnings"])
    for name, source in summary["sources"].items():
        refusals = ", ".join(f"{count} {reason}" for reason, count in source["refusals"].items())
        topic = "" if name == source["topic"] else f" of {source['topic']}"
        said = f"{name}: a fix on {source['fixes']} of {source['frames']} frames{topic}"
        if lead := source.get("standby_for"):
            said += f", which rests while {lead} has fixes"
        verdicts = summary["fuser"]["inputs"].get(name, {}).items()
        unused = ", ".join(f"{count} {verdict}" for verdict, count in verdicts if verdict != "used")
        console.say(
            said
            + f"; refused: {refusals}" * bool(refusals)
            + f"; not fused: {unused}" * bool(unused)
        )
    for name in summary["odometry"]:
        verdicts = summary["fuser"]["inputs"][f"{name} odometry"]
        jumps = f"; jumps left out: {verdicts.get('rejected')}" * ("rejected" in verdicts)
        console.say(f"{name}: {verdicts.get('used', 0)} poses of odometry{jumps}")
    imu = f"with {summary['imu']}" if summary["fuser"]["imu_poses"] else "with no IMU"
    if summary["imu"] and not summary["fuser"]["imu_poses"]:
        imu += f": none was carried by {summary['imu']}"
    console.say(f"fused: {summary['poses']['fused']} poses, {imu}")


def parse_pose(text: str) -> "Estimate":
    """As sure as a click in RViz along the axes that it gives, and unknown along the rest."""
    import numpy as np

    from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate
    from robust_pose_ros.geometry import se3
    from robust_pose_ros.io.messages.fields import FARTHEST_M
    from robust_pose_ros.io.messages.poses import CLICKED_COVARIANCE

    # Where spaces or semicolons part the numbers, a comma inside one is its decimal mark.
    words = re.split(r"\s*;\s*|,?\s+", text.strip("[]() "))
    words = words[0].split(",") if len(words) == 1 else [word.replace(",", ".") for word in words]
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        numbers = []
    if len(numbers) not in _AXES_GIVEN or not all(abs(each) < FARTHEST_M for each in numbers):
        raise InputError(f"--initial-pose takes {_POSE_FORMS}, not {text!r}")
    given, pose = _AXES_GIVEN[len(numbers)], np.zeros(6)
    pose[given] = numbers[: len(given)]
    R = se3.rotation_from_rpy(*np.radians(pose[3:]))
    if len(numbers) == 7:
        if abs(math.hypot(*numbers[3:]) - 1) > 0.02:
            raise InputError(f"--initial-pose: the quaternion in {text!r} is not of unit length")
        R = se3.rotation_from_quaternion(numbers[3:])
    variances = np.full(6, UNKNOWN_VARIANCE)
    variances[given] = np.repeat(CLICKED_COVARIANCE.diagonal()[[0, 5]], 3)[given]
    return Estimate(0, se3.rigid(R, pose[:3]), np.diag(variances))
