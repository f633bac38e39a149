"""One posed picture of a survey."""

from dataclasses import dataclass

from robust_pose_ros.arrays import Floats
from robust_pose_ros.records import DepthSample, ImageSample


@dataclass(frozen=True, eq=False)
class SurveyView:
    """A stereo pair is two views. A depth image may have its own camera, mount and time."""

    image: ImageSample
    T_map_body: Floats
    depth: DepthSample | None = None
    T_map_body_at_depth: Floats | None = None
