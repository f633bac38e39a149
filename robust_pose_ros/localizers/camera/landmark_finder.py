"""Tracks landmarks while it can, and searches the whole map when it cannot."""

from collections import deque
from concurrent.futures import Executor, Future

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.localizers.camera.anchoring import Anchored, anchor
from robust_pose_ros.localizers.camera.flow import Track, follow
from robust_pose_ros.localizers.camera.frame import Frame
from robust_pose_ros.localizers.camera.outcome import Miss, Sighting
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.localizers.camera.search import search
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.records import Estimate, Matches, Reason
from robust_pose_ros.robust.losses import convex_then

_LEAST_SHARE = 0.25
_LONGEST_BACKLOG = 60
_SEARCHING = Miss(Reason.SEARCHING, "searching the map")


class LandmarkFinder:
    """With an executor, a search runs there while newer frames are refused at once; flow then
    carries its pose through them to the present."""

    def __init__(self, landmark_map: LandmarkMap, executor: Executor | None) -> None:
        self._map, self._executor = landmark_map, executor
        self.reset()

    def reset(self) -> None:
        self._track: Track | None = None
        self._search: Future[Anchored | Miss] | None = None
        self._backlog: deque[Frame] = deque()
        self._last_miss = _SEARCHING

    def find(
        self, frame: Frame, prior: Estimate | None, parameters: CameraParameters, timer: StageTimer
    ) -> Sighting | Miss:
        if anchored := self._tracked(frame, prior, parameters, timer):
            return self._sighting(anchored, "tracking")
        found = search(self._map, frame, parameters, timer)
        if isinstance(found, Miss):
            return found
        self._track = Track(frame, *self._confirmed(found))
        return self._sighting(found, "search")

    def _tracked(
        self, frame: Frame, prior: Estimate | None, parameters: CameraParameters, timer: StageTimer
    ) -> Anchored | None:
        track = self._track
        if track is None or not track.reaches(frame):
            return None
        for T_map_camera in track.predictions(frame, prior):
            with timer("flow"):
                if followed := follow(track, frame, T_map_camera, parameters):
                    T_map_camera = followed.T_map_camera
            with timer("anchor"):
                losses = convex_then(parameters.loss)
                found = anchor(
                    self._map, frame, se3.inverse(T_map_camera), parameters.patches, losses
                )
            if found and found.count >= parameters.min_inliers and found.share > _LEAST_SHARE:
                T_map_camera, points, pixels = self._confirmed(found)
                if track.could_move_to(frame, T_map_camera):
                    self._track = track.continued(frame, T_map_camera, points, pixels)
                    return found
        return None

    def _confirmed(self, anchored: Anchored) -> tuple[Floats, Floats, Floats]:
        points = self._map.landmarks.positions[anchored.landmarks[anchored.confirmed]]
        T_map_camera = se3.inverse(anchored.pose.T_camera_world)
        return T_map_camera, points, anchored.pixels[anchored.confirmed]

    def _sighting(self, anchored: Anchored, mode: str) -> Sighting:
        T_map_camera = se3.inverse(anchored.pose.T_camera_world)
        T_map_camera[:3, 3] += self._map.origin
        points = self._map.landmarks.positions[anchored.landmarks] + self._map.origin
        covariance = anchored.pose.covariance + np.diag(np.repeat(self._map.survey_sigmas, 3) ** 2)
        details = {
            "mode": mode,
            "scale": anchored.pose.sigma,
            "raw": np.sqrt(np.trace(anchored.pose.covariance[:3, :3])),
        }
        matches = Matches(points, anchored.confirmed, anchored.pixels)
        return Sighting(T_map_camera, covariance, 0.0, matches, details)
