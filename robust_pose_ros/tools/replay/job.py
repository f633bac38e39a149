"""What to replay, and how."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from robust_pose_ros.core.records import Estimate
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.io.recordings.sensors import Kind


@dataclass(frozen=True)
class Job:
    flight: AnyPath
    maps: Sequence[AnyPath] = ()
    config: Path | None = None
    calibrations: Sequence[AnyPath] = ()
    body_frame: str = ""  # Empty: the config's, or else found in TF.
    map_frame: str = ""
    topics: Mapping[Kind, Sequence[str]] = field(default_factory=dict)  # In place of those found.
    pose_topics: Sequence[str] = ()
    without: Sequence[str] = ()  # Any of "camera", "cloud", "depth", "imu" and "odometry".
    initial_pose: Estimate | None = None
    smooth: bool = False
    write_bag: bool = False
