"""Localizes against a mat of ArUco or AprilTag markers."""

from collections import Counter

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.records import Estimate, Matches, Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.localizers.camera.markers.corners import MarkerDetector
from robust_pose_ros.localizers.camera.markers.flips import settled_by_prior
from robust_pose_ros.localizers.camera.markers.pose import MatFit, fit_mat
from robust_pose_ros.localizers.camera.outcome import CameraPose, Miss
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.maps.layout import Layout
from robust_pose_ros.solvers.pnp.influence import pose_influence
from robust_pose_ros.solvers.pnp.refine import RefinedPose
from robust_pose_ros.vision.frame import Frame

_STRIKES_TO_BAR = 3
_VOTES_TO_STRIKE = 2


class MarkerFinder:
    """Finds the pose from markers. One that others keep outvoting is excluded, even alone."""

    def __init__(self, layout: Layout) -> None:
        self._markers = layout.markers
        self._detect = MarkerDetector(layout.dictionary, layout.markers)
        self._strikes: Counter[int] = Counter()

    def reset(self) -> None:
        self._strikes.clear()

    def points(self) -> Floats:
        return np.concatenate([marker.corners for marker in self._markers.values()])

    def warm_up(self, frame: Frame, parameters: CameraParameters) -> None:
        pass  # The pose solvers are all that it compiles.

    def find(
        self,
        frame: Frame,
        prior: Estimate | None,
        parameters: CameraParameters,
        timer: StageTimer,
        may_search: bool,
    ) -> CameraPose | Miss:
        with timer("markers"):
            ids, corners = self._detect(frame.sample)  # At full size, where small markers show.
            corners = corners / frame.shrink
        if not len(ids):
            return Miss(Reason.TOO_LITTLE_DATA, "no marker of the layout is in view")
        with timer("pose"):
            markers = [self._markers[each] for each in ids]
            voting = np.array([self._strikes[each] < _STRIKES_TO_BAR for each in ids])
            fit = fit_mat(markers, corners, voting, frame.camera, parameters)
        agreeing = fit.agreeing if fit else np.zeros(len(ids), dtype=bool)
        points = np.concatenate([each.corners for each in markers])
        matches = Matches(points, agreeing.repeat(4), corners.reshape(-1, 2))
        if fit is None:
            detail = f"markers {_listed(ids)} do not fit the layout: one may be misplaced"
            return Miss(Reason.POOR_FIT, detail, matches)
        self._keep_score(ids, agreeing)

        side = _likelier_side(fit, frame, prior)
        if side is None:
            detail = "the markers are too small to tell two mirrored poses apart, and no prior does"
            return Miss(Reason.AMBIGUOUS, detail, matches)
        details: dict[str, float | str] = {"mode": "markers", "scale_px": side.sigma}
        if misplaced := _listed(ids[~agreeing]):
            details["misplaced_markers"] = misplaced
        influence = pose_influence(fit.table, side)
        return CameraPose(fit.T_map_camera(side), side.covariance, influence, matches, details)

    def _keep_score(self, ids: Ints, agreeing: Mask) -> None:
        if np.count_nonzero(agreeing) >= _VOTES_TO_STRIKE:
            self._strikes.update(ids[~agreeing].tolist())
            for each in ids[agreeing].tolist():
                self._strikes[each] = 0


def _likelier_side(fit: MatFit, frame: Frame, prior: Estimate | None) -> RefinedPose | None:
    if len(fit.sides) == 1:
        return fit.sides[0]
    T_camera_body = se3.inverse(frame.sample.T_body_camera)
    bodies = [(fit.T_map_camera(side) @ T_camera_body, side.covariance) for side in fit.sides]
    chosen = settled_by_prior(bodies, prior and prior.at(frame.sample.stamp_ns))
    return None if chosen is None else fit.sides[chosen]


def _listed(ids: Ints) -> str:
    return ", ".join(map(str, sorted(ids.tolist())))
