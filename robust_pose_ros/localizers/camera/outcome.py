"""What landmarks, markers and pads each make of a frame, before it becomes a fix or a refusal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate, Matches, Reason
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.robust.regression import Influence
from robust_pose_ros.vision.frame import Frame


@dataclass(frozen=True, eq=False)
class CameraPose:
    T_map_camera: Floats
    covariance: Floats  # Of what was measured.
    influence: Influence  # Its first three parameters are a position.
    matches: Matches
    details: Mapping[str, float | str] = field(default_factory=dict)
    unconstrained: tuple[str, ...] = ()
    # Those directions, as columns that are each 1σ long.
    free: Floats = field(default_factory=lambda: np.zeros((6, 0)))

    @cached_property
    def influence_m(self) -> float:
        return self.influence.largest_shift(slice(3))

    @property
    def sigma_m(self) -> float:
        """The position's σ along its least certain direction."""
        return math.sqrt(np.linalg.eigvalsh(self.covariance[:3, :3])[-1])


@dataclass(frozen=True, eq=False)
class Miss:
    reason: Reason
    detail: str
    matches: Matches | None = None


class Finder(Protocol):
    """Finds the camera against one part of the map."""

    def reset(self) -> None: ...

    def points(self) -> Floats: ...

    def warm_up(self, frame: Frame, parameters: CameraParameters) -> None: ...

    def find(
        self,
        frame: Frame,
        prior: Estimate | None,
        parameters: CameraParameters,
        timer: StageTimer,
        may_search: bool,
    ) -> CameraPose | Miss: ...
