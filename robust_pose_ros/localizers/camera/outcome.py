"""What landmarks, markers and pads each make of a frame, before it becomes a fix or a refusal."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from robust_pose_ros.arrays import Floats
from robust_pose_ros.records import Matches, Reason


@dataclass(frozen=True, eq=False)
class Sighting:
    T_map_camera: Floats
    covariance: Floats
    influence_m: float  # How far the most influential match could move the position.
    matches: Matches
    details: Mapping[str, float | str] = field(default_factory=dict)
    unconstrained: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Miss:
    reason: Reason
    detail: str
    matches: Matches | None = None
