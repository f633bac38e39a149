"""Which of a survey's topics make which part of the map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.recordings.sensors import Kind, Sensors


@dataclass(frozen=True)
class SurveyTopics:
    """A survey's topics of each kind, the most promising first."""

    cameras: list[str]
    depths: list[str]
    scanners: list[str]  # Every lidar, or else every depth camera.
    named_imus: Sequence[str] = ()

    @classmethod
    def of(
        cls, sensors: Sensors, named: Mapping[Kind, Sequence[str]], settings: Mapping[Kind, Any]
    ) -> "SurveyTopics":
        def choose(kind: Kind) -> list[str]:
            found = sensors.choose(kind, named.get(kind, ()))
            sharing = [topic for topic in found if not sensors.own_settings(topic)]
            if len(sharing) > 1 and getattr(settings.get(kind), "T_body_sensor", None) is not None:
                raise InputError(
                    f"one mount is set for {', '.join(sharing)}; choose with --{kind.value}, or "
                    "give each its own under `sensors`"
                )
            return found

        cameras, depths, lidars = map(choose, (Kind.IMAGE, Kind.DEPTH, Kind.POINTS))
        if named.get(Kind.POINTS) or named.get(Kind.DEPTH):
            scanners = lidars if named.get(Kind.POINTS) else depths
        else:
            scanners = [each for each in lidars if not sensors.problem(each)] or depths or lidars
        return cls(cameras, depths, scanners, named.get(Kind.IMU, ()))
