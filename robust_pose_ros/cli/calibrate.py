"""The `calibrate` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Optional

from typer import Argument, Option

from robust_pose_ros.cli import console, options

if TYPE_CHECKING:
    from robust_pose_ros.tools.calibrate.results import Calibrated


def calibrate(
    flight: Annotated[Path, Argument(metavar="FLIGHT", help="A bag, or an EuRoC folder.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="YAML", help="The parameter file to write.")
    ],
    maps: options.Maps = None,
    config: Annotated[
        Optional[Path], Option(metavar="YAML", help="Parameters to start from, which are kept.")
    ] = None,
    calibrations: options.Calibrations = None,
    trust: Annotated[
        Optional[options.SensorChoice],
        Option(help="The one whose stated mount is right, if you know."),
    ] = None,
    image: options.ImageTopics = None,
    depth: options.DepthTopics = None,
    points: options.PointsTopics = None,
    imu: options.ImuTopics = None,
    pose: options.PoseTopics = None,
    body_frame: options.BodyFrame = "",
    map_frame: options.MapFrame = "",
    as_json: options.AsJson = False,
) -> None:
    """Find mounts, clock offsets, and the IMU's units and noise, from a flight in a map.

    It needs no target and no good first guess. With no map, it goes by the bag's poses.
    """
    from robust_pose_ros.io.recordings.sensors import Kind
    from robust_pose_ros.tools import calibrate as calibration
    from robust_pose_ros.tools.replay import Job

    calibration.require_replaceable(output)
    named = {Kind.IMAGE: image, Kind.DEPTH: depth, Kind.POINTS: points, Kind.IMU: imu}
    topics = {kind: each for kind, each in named.items() if each}
    job = Job(
        flight, maps or (), config, calibrations or (), body_frame, map_frame, topics, pose or ()
    )
    with console.progress_bars() as progress:
        found = calibration.calibrate(job, trust and trust.value, progress)
    calibration.write_parameters(found, output)
    if as_json:
        console.say_json(found)
        return
    say_calibration(found)
    console.say(f"wrote {output}; give it to replay as --config, or to a launch file as params")


def say_calibration(found: "Calibrated") -> None:
    """Prints a calibration's warnings, its table of values, and what it could not estimate."""
    console.warn(found.warnings)
    rows = [(each.topic, each.name, each.text, each.verdict) for each in found.figures]
    console.say_table(("topic", "what", "value ± σ", "verdict"), rows, left=4)
    for line in found.missing:
        console.say(f"missing: {line}")
