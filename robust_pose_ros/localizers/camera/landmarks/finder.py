"""Tracks landmarks while it can, and searches the whole map when it cannot."""

from collections.abc import Callable
from functools import partial

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate, Matches, Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.base import NO_TIME_TO_SEARCH, StageTimer
from robust_pose_ros.localizers.camera.landmarks.anchoring import Anchored, anchor, settle
from robust_pose_ros.localizers.camera.landmarks.flow import LONGEST_GAP_S, LandmarkTrack, follow
from robust_pose_ros.localizers.camera.landmarks.schedule import Schedule
from robust_pose_ros.localizers.camera.landmarks.search import search
from robust_pose_ros.localizers.camera.landmarks.selection import choose_looks
from robust_pose_ros.localizers.camera.landmarks.shutter import Shutter
from robust_pose_ros.localizers.camera.landmarks.verdict import LEAST_TRACKED_SHARE
from robust_pose_ros.localizers.camera.outcome import CameraPose, Miss
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.robust.losses import convex_then
from robust_pose_ros.solvers.pnp.influence import pose_influence
from robust_pose_ros.solvers.pnp.tilt import loose_tilt
from robust_pose_ros.vision.frame import Frame

_LENIENCE_NS = 1_500_000_000  # For so long, flow may vouch for a blurred or half-hidden picture.
_LATELY_S = 2.0
_NEAR = np.repeat([0.15, np.radians(8)], 3)  # Nearer than a look-alike, and farther than drift.
_SURE = np.repeat([1.0, np.radians(10)], 3)  # A prior so good tells what is in view.
_FLAT_AND_NARROW = "the landmarks in view are flat and close together, so a far tilt fits as well"

# Neighbouring landmarks were placed by the same views, so their errors do not average out fully.
_CORRELATION_FACTOR = 2.5**2


class LandmarkFinder:
    """Finds the camera among the map's landmarks. Between searches it repeats the last miss."""

    def __init__(self, landmark_map: LandmarkMap) -> None:
        self._map = landmark_map
        self.reset()

    def reset(self) -> None:
        self._track: LandmarkTrack | None = None
        self._last_miss: Miss | None = None
        self._last_stamp_ns: int | None = None
        self._well_seen_ns, self._schedule = 0, Schedule()
        self._shutter = Shutter()

    def points(self) -> Floats:
        return self._map.points

    def warm_up(self, frame: Frame, parameters: CameraParameters) -> None:
        search(self._map, frame, parameters, StageTimer())
        anchor(self._map, frame, np.eye(4), parameters.patches, convex_then(parameters.loss))
        self._map.surveyed_pose(np.eye(4))

    def find(
        self,
        frame: Frame,
        prior: Estimate | None,
        parameters: CameraParameters,
        timer: StageTimer,
        may_search: bool,
    ) -> CameraPose | Miss:
        stamp_ns = frame.sample.stamp_ns
        last_stamp_ns, self._last_stamp_ns = self._last_stamp_ns, stamp_ns
        if found := self._tracked(frame, prior, parameters, timer):
            self._schedule.found()
            self._last_miss = None
            return self._camera_pose(found, "tracking", parameters)
        if not may_search:
            return self._last_miss or Miss(Reason.SEARCHING, NO_TIME_TO_SEARCH)
        # Where flow cannot bridge the frames, each fix needs a search of its own.
        is_slow = last_stamp_ns and stamp_ns - last_stamp_ns > LONGEST_GAP_S * 1e9
        in_view = partial(self._may_be_in_view, frame, prior, parameters)
        if self._last_miss and not (is_slow or self._schedule.is_due(stamp_ns, in_view)):
            return self._last_miss
        outcome = search(self._map, frame, parameters, timer, self._expected(frame, prior))
        if isinstance(outcome, Miss):
            self._missed(outcome, frame)
            return outcome
        self._schedule.found()
        self._last_miss = None
        self._track = LandmarkTrack(frame, *outcome.track_start())
        return self._camera_pose(outcome, "search", parameters)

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
                found = settle(
                    self._map, frame, se3.inverse(T_map_guess), parameters.patches, losses
                )
            lenient = followed and frame.sample.stamp_ns - self._well_seen_ns < _LENIENCE_NS
            least_share = LEAST_TRACKED_SHARE / 2 if lenient else LEAST_TRACKED_SHARE
            if found and found.count >= parameters.min_inliers and found.share > least_share:
                T_map_camera, points, pixels = found.track_start()
                if track.could_move_to(frame, T_map_camera):
                    self._track = track.continued(frame, T_map_camera, points, pixels)
                    if found.share > LEAST_TRACKED_SHARE:
                        self._well_seen_ns = frame.sample.stamp_ns
                    with timer("anchor"):
                        return self._shutter.corrected(found, self._track, losses)
        return None

    def _expected(self, frame: Frame, prior: Estimate | None) -> Callable[[Anchored], bool]:
        """Whether a place is where a sure prior has carried a track that was lost just now."""
        lately = self._track and 0 <= self._track.seconds_until(frame) < _LATELY_S

        def expected(place: Anchored) -> bool:
            if not (lately and prior and (prior.covariance.diagonal() < _NEAR**2).all()):
                return False
            T_map_camera, _ = self._map.surveyed_pose(se3.inverse(place.pose.T_camera_world))
            apart = se3.pose_error(T_map_camera, prior.T_map_body @ frame.sample.T_body_camera)
            return bool((np.abs(apart) < _NEAR).all())

        return expected

    def _may_be_in_view(
        self, frame: Frame, prior: Estimate | None, parameters: CameraParameters
    ) -> bool:
        if not (prior and (prior.covariance.diagonal() < _SURE**2).all()):
            return True
        T_local_body = se3.rigid(None, -self._map.origin) @ prior.T_map_body
        T_camera_local = se3.inverse(T_local_body @ frame.sample.T_body_camera)
        looks, *_ = choose_looks(self._map, frame, T_camera_local, parameters.patches)
        return len(looks) >= parameters.min_inliers / 2

    def _missed(self, miss: Miss, frame: Frame) -> None:
        self._last_miss = miss
        if miss.reason is Reason.TOO_LITTLE_DATA:  # It may well see the map again at once.
            self._schedule.found()
        else:
            self._schedule.missed(frame.sample.stamp_ns)

    def _camera_pose(
        self, found: Anchored, mode: str, parameters: CameraParameters
    ) -> CameraPose | Miss:
        pose = found.pose
        T_map_camera, frame_variances = self._map.surveyed_pose(se3.inverse(pose.T_camera_world))
        points = se3.transform_points(T_map_camera @ pose.T_camera_world, found.points)
        matches = Matches(points, found.confirmed, found.pixels)
        influence = pose_influence(found.table, pose)
        if influence.support < parameters.min_support:
            return Miss(
                Reason.WEAK_GEOMETRY, "part of the pose rests on too few landmarks", matches
            )
        # Patches added to a poor view lie closer together, and share still more of their error.
        crowding = max(len(points) / parameters.patches, 1.0) if mode == "tracking" else 1.0
        covariance = _CORRELATION_FACTOR * crowding * pose.covariance
        if tilt := loose_tilt(found.table, pose):
            if not tilt.is_bounded:
                return Miss(Reason.AMBIGUOUS, _FLAT_AND_NARROW, matches)
            covariance, influence = tilt.held(covariance, influence)
        covariance += np.diag(frame_variances)
        details: dict[str, float | str] = {"mode": mode, "scale_px": found.sigma_px}
        if readout_s := self._shutter.readout_s:
            details["readout_ms"] = 1e3 * readout_s
        free = (("tilt",), tilt.spread()) if tilt else ()
        return CameraPose(T_map_camera, covariance, influence, matches, details, *free)
