"""Tracks landmarks while it can, and searches the whole map when it cannot."""

from collections import deque
from concurrent.futures import Executor, Future

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.localizers.camera.landmarks.anchoring import Anchored, anchor
from robust_pose_ros.localizers.camera.landmarks.flow import LONGEST_GAP_S, Track, follow
from robust_pose_ros.localizers.camera.landmarks.search import search
from robust_pose_ros.localizers.camera.outcome import Miss, Sighting
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.records import Estimate, Matches, Reason
from robust_pose_ros.robust.losses import convex_then
from robust_pose_ros.solvers.pnp.influence import pose_influence
from robust_pose_ros.vision.frame import Frame

_LEAST_SHARE = 0.25
_LENIENCE_NS = 1_500_000_000  # For so long, flow may vouch for a blurred or half-hidden picture.
_LONGEST_BACKLOG = 60
_SEARCHING = Miss(Reason.SEARCHING, "searching the map")

# Neighbouring landmarks were placed by the same views, so their errors do not average out fully.
_CORRELATION_FACTOR = 2.5**2


class LandmarkFinder:
    """With an executor, a search runs there while newer frames are refused at once; flow then
    carries its pose through them to the present."""

    def __init__(self, landmark_map: LandmarkMap, executor: Executor | None) -> None:
        self._map, self._executor = landmark_map, executor
        self.reset()

    def reset(self) -> None:
        self._track: Track | None = None
        self._search: Future[Anchored | Miss] | None = None
        self._backlog: deque[Frame] = deque()  # From the frame being searched to the last.
        self._last_miss = _SEARCHING
        self._last_stamp_ns: int | None = None
        self._well_seen_ns = 0
        self._untrackable = False

    def points(self) -> Floats:
        return self._map.points

    def warm_up(self, frame: Frame, parameters: CameraParameters) -> None:
        search(self._map, frame, parameters, StageTimer())
        anchor(self._map, frame, np.eye(4), parameters.patches, convex_then(parameters.loss))
        self._map.surveyed_pose(np.eye(4))

    def find(
        self, frame: Frame, prior: Estimate | None, parameters: CameraParameters, timer: StageTimer
    ) -> Sighting | Miss:
        last_stamp_ns, self._last_stamp_ns = self._last_stamp_ns, frame.sample.stamp_ns
        if self._search is not None and self._search.done():
            with timer("flow"):
                self._catch_up(self._search, parameters)
        if found := self._tracked(frame, prior, parameters, timer):
            self._search, self._last_miss, self._untrackable = None, _SEARCHING, False
            return self._sighting(found, "tracking", parameters)
        # Where flow cannot bridge the frames, a search aside would never give a fix.
        slow = last_stamp_ns and frame.sample.stamp_ns - last_stamp_ns > LONGEST_GAP_S * 1e9
        if self._executor is not None and not (slow or self._untrackable):
            self._search_aside(self._executor, frame, parameters)
            return self._last_miss
        self._search, outcome = None, search(self._map, frame, parameters, timer)
        if isinstance(outcome, Miss):
            self._untrackable = False
            return outcome
        self._track = Track(frame, *outcome.track_start())
        return self._sighting(outcome, "search", parameters)

    def _tracked(
        self, frame: Frame, prior: Estimate | None, parameters: CameraParameters, timer: StageTimer
    ) -> Anchored | None:
        track, losses = self._track, convex_then(parameters.loss)
        if track is None or not track.reaches(frame):
            return None
        for T_map_guess in track.predictions(frame, prior):
            with timer("flow"):
                if followed := follow(track, frame, T_map_guess, parameters):
                    T_map_guess = followed.T_map_camera
            with timer("anchor"):
                found = anchor(
                    self._map, frame, se3.inverse(T_map_guess), parameters.patches, losses
                )
            lenient = followed and frame.sample.stamp_ns - self._well_seen_ns < _LENIENCE_NS
            least_share = _LEAST_SHARE / 2 if lenient else _LEAST_SHARE
            if found and found.count >= parameters.min_inliers and found.share > least_share:
                T_map_camera, points, pixels = found.track_start()
                if track.could_move_to(frame, T_map_camera):
                    self._track = track.continued(frame, T_map_camera, points, pixels)
                    if found.share > _LEAST_SHARE:
                        self._well_seen_ns = frame.sample.stamp_ns
                    return found
        return None

    def _search_aside(self, executor: Executor, frame: Frame, parameters: CameraParameters) -> None:
        if self._search is None:
            self._backlog.clear()
            self._search = executor.submit(search, self._map, frame, parameters, StageTimer())
        if len(self._backlog) < _LONGEST_BACKLOG:
            self._backlog.append(frame)

    def _catch_up(self, finished: Future[Anchored | Miss], parameters: CameraParameters) -> None:
        self._search = None
        outcome = finished.result()
        if isinstance(outcome, Miss):
            self._last_miss = outcome
            return
        self._track = Track(self._backlog.popleft(), *outcome.track_start())
        self._last_miss = _SEARCHING
        self._untrackable = True  # Until the present frame shows otherwise.
        while self._backlog:
            self._tracked(self._backlog.popleft(), None, parameters, StageTimer())

    def _sighting(
        self, found: Anchored, mode: str, parameters: CameraParameters
    ) -> Sighting | Miss:
        pose = found.pose
        T_map_camera, frame_variances = self._map.surveyed_pose(se3.inverse(pose.T_camera_world))
        points = se3.transform_points(T_map_camera @ pose.T_camera_world, found.points)
        matches = Matches(points, found.confirmed, found.pixels)
        influence = pose_influence(found.table, pose)
        if influence.support < parameters.min_support:
            return Miss(
                Reason.WEAK_GEOMETRY, "part of the pose rests on too few landmarks", matches
            )
        covariance = _CORRELATION_FACTOR * pose.covariance + np.diag(frame_variances)
        details: dict[str, float | str] = {"mode": mode, "scale_px": found.sigma_px}
        return Sighting(T_map_camera, covariance, influence, matches, details)
