"""The camera localizer: asks each kind of map for the camera's pose, and vets the answer."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.localizers.camera.frame import Frame
from robust_pose_ros.localizers.camera.landmark_finder import LandmarkFinder
from robust_pose_ros.localizers.camera.outcome import Miss, Sighting
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.records import Estimate, Fix, ImageSample, Matches, Reason, Refusal


class CameraLocalizer:
    def __init__(
        self,
        landmarks: LandmarkMap | None,
        layout: None = None,
        parameters: CameraParameters | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.parameters = parameters or CameraParameters()
        self._landmarks = landmarks
        self._finders = [LandmarkFinder(landmarks, executor)]

    def warm_up(self) -> None:
        pass

    def reset(self) -> None:
        for finder in self._finders:
            finder.reset()

    def map_points(self) -> Floats:
        return self._landmarks.points

    def localize(self, sample: ImageSample, prior: Estimate | None = None) -> Fix | Refusal:
        timer, frame = StageTimer(), Frame(sample)
        for finder in self._finders:
            outcome = finder.find(frame, prior, self.parameters, timer)
        if isinstance(outcome, Miss):
            return Refusal(sample.stamp_ns, outcome.reason, outcome.detail, None, timer.cpu_s)
        T_map_body = outcome.T_map_camera @ se3.inverse(sample.T_body_camera)
        covariance = se3.shifted_covariance(
            outcome.covariance, T_map_body[:3, 3] - outcome.T_map_camera[:3, 3]
        )
        return Fix(
            sample.stamp_ns,
            T_map_body,
            covariance,
            outcome.matches,
            (),
            outcome.details,
            timer.cpu_s,
        )
