"""Options that several commands share."""

from enum import Enum
from pathlib import Path
from typing import Annotated, Optional

from typer import Option

POSES_HELP = "A table of poses; or a topic or TF frame: NAME, or BAG:NAME in another bag"


class SensorChoice(str, Enum):
    """The values of `calibrate --trust`."""

    CAMERA = "camera"
    CLOUD = "cloud"
    IMU = "imu"


class ReplayPart(str, Enum):
    """The values of `replay --without`."""

    CAMERA = "camera"
    CLOUD = "cloud"
    DEPTH = "depth"
    IMU = "imu"
    ODOMETRY = "odometry"


def _topics(flag: str, what: str) -> object:
    return Option(flag, metavar="TOPIC", help=f"The {what} topic, in place of those found.")


Calibrations = Annotated[
    Optional[list[Path]],
    Option("--calibration", metavar="YAML", help="A Kalibr, ROS or EuRoC calibration. Repeatable."),
]
BodyFrame = Annotated[
    str,
    Option(
        "--body-frame",
        metavar="FRAME",
        help="The vehicle's frame, if not base_link.",
        show_default=False,
    ),
]
MapFrame = Annotated[
    str,
    Option("--map-frame", metavar="FRAME", help="The map's frame, if not map.", show_default=False),
]
PoseTopics = Annotated[
    Optional[list[str]],
    Option(
        "--pose",
        metavar="TOPIC",
        help="An outside pose, or odometry in a frame of its own. Repeatable.",
    ),
]
Maps = Annotated[
    Optional[list[Path]],
    Option("--map", metavar="MAP", help="A map, cloud, site scan or marker layout. Repeatable."),
]
Times = Annotated[
    Optional[Path], Option("--times", metavar="FILE", help="The stamps of KITTI poses.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON, with every digit.")]
ImageTopics = Annotated[Optional[list[str]], _topics("--image", "camera's")]
DepthTopics = Annotated[Optional[list[str]], _topics("--depth", "depth image's")]
PointsTopics = Annotated[Optional[list[str]], _topics("--points", "lidar's")]
ImuTopics = Annotated[Optional[list[str]], _topics("--imu", "IMU's")]
