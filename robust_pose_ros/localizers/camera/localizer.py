"""The camera localizer: asks each part of the map for the camera's pose, and vets the answer."""

from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import (
    Estimate,
    Fix,
    ImageSample,
    Matches,
    Reason,
    Refusal,
)
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.localizers.camera.landmarks.finder import LandmarkFinder
from robust_pose_ros.localizers.camera.markers.finder import MarkerFinder
from robust_pose_ros.localizers.camera.outcome import CameraPose, Finder, Miss
from robust_pose_ros.localizers.camera.pads.finder import PadFinder
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.localizers.camera.warm_up import warm_up_solvers
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.maps.layout import Layout
from robust_pose_ros.vision.frame import SMALLEST_SIDE_PX, Frame, practice_frame


class CameraLocalizer:
    """Landmarks are asked first, then markers, then pads; the first sound pose is the fix."""

    def __init__(
        self,
        landmarks: LandmarkMap | None,
        layout: Layout | None = None,
        parameters: CameraParameters | None = None,
    ) -> None:
        self.parameters = parameters or CameraParameters()
        self._finders: list[Finder] = []
        if landmarks is not None:
            self._finders.append(LandmarkFinder(landmarks))
        if layout is not None and layout.markers:
            self._finders.append(MarkerFinder(layout))
        if layout is not None and layout.pads:
            self._finders.append(PadFinder(layout.pads))
        if not self._finders:
            raise InputError("the map has no landmarks, markers or pads for a camera to find")

    def warm_up(self) -> None:
        frame = practice_frame()
        warm_up_solvers(frame.camera)
        for finder in self._finders:
            finder.warm_up(frame, self.parameters)

    def reset(self) -> None:
        for finder in self._finders:
            finder.reset()

    def map_points(self) -> Floats:
        return np.concatenate([finder.points() for finder in self._finders])

    def localize(
        self, sample: ImageSample, prior: Estimate | None = None, may_search: bool = True
    ) -> Fix | Refusal:
        if sample.image.ndim != 2 or sample.image.dtype != np.uint8:
            return Refusal(sample.stamp_ns, Reason.BAD_INPUT, "the picture is not 8-bit grey")
        if min(sample.image.shape) < SMALLEST_SIDE_PX:
            return Refusal(sample.stamp_ns, Reason.TOO_LITTLE_DATA, "the picture is too small")
        timer, frame, misses = StageTimer(), Frame(sample), []
        for finder in self._finders:
            outcome = finder.find(frame, prior, self.parameters, timer, may_search)
            if isinstance(outcome, CameraPose):
                if (doubt := self._doubt(outcome)) is None:
                    return _fix(outcome, frame, timer)
                outcome = Miss(Reason.WEAK_GEOMETRY, doubt, outcome.matches)
            misses.append(outcome)
        miss = next((each for each in misses if each.matches is not None), misses[0])
        matches = miss.matches and _full_size(miss.matches, frame)
        return Refusal(sample.stamp_ns, miss.reason, miss.detail, matches, timer.cpu_s)

    def _doubt(self, found: CameraPose) -> str | None:
        limits = self.parameters
        if not found.influence_m <= limits.max_influence_m:
            return f"one match could move the pose by {found.influence_m:.2g} m"
        if not found.sigma_m <= limits.max_sigma_m:
            return f"the position is good only to {found.sigma_m:.2g} m"
        return None


def _fix(found: CameraPose, frame: Frame, timer: StageTimer) -> Fix:
    sample = frame.sample
    T_map_body = found.T_map_camera @ se3.inverse(sample.T_body_camera)
    lever_map = T_map_body[:3, 3] - found.T_map_camera[:3, 3]
    covariance = se3.shifted_covariance(found.covariance + found.free @ found.free.T, lever_map)
    support = found.influence.support
    details = {**found.details, "influence_m": found.influence_m, "support": support}
    return Fix(
        sample.stamp_ns, T_map_body, (covariance + covariance.T) / 2,
        _full_size(found.matches, frame), found.unconstrained, details, timer.cpu_s,
    )  # fmt: skip


def _full_size(matches: Matches, frame: Frame) -> Matches:
    return (
        matches
        if matches.pixels is None
        else replace(matches, pixels=frame.shrink * matches.pixels)
    )
