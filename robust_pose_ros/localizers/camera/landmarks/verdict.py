"""Judges the places that a search proposes: one must fit the whole picture, and only one."""

from collections.abc import Callable

import numpy as np

from robust_pose_ros.core.records import Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera.landmarks.anchoring import Anchored
from robust_pose_ros.localizers.camera.outcome import Miss
from robust_pose_ros.vision.frame import Frame

LEAST_TRACKED_SHARE = 0.25
_LEAST_SHARE = 0.35
_LEAST_BREADTH = 0.6
# A place of the same shape, such as the other half of a facade, fits in part and loosely.
_CRISP_FACTOR, _LEAST_SHARE_IF_LOOSE = 5.0, 0.5
_RIVAL_SHARE = 0.55  # Of the best place's.

_REGIONS = (8, 5)
_FEWEST_IN_A_REGION = 4
_CHANCE_SHARE = 0.15
_SAME_PLACE_PX = 6.0


def only_place(
    places: list[Anchored],
    frame: Frame,
    min_inliers: int,
    survey_sigma_px: float,
    expected: Callable[[Anchored], bool],
) -> Anchored | Miss:
    """The one place that fits, or why none does. An `expected` one need only fit as if tracked."""
    places = [each for each in places if each.count >= min_inliers]
    if not places:
        return Miss(Reason.NOT_IN_MAP, "no place in the map fits the picture's features")
    fitting = [each for each in places if _fits(each, frame, survey_sigma_px, expected(each))]
    best = max(fitting or places, key=lambda each: each.count)
    if not fitting:
        detail = f"the likeliest place explains only {breadth(best, frame):.0%} of the picture"
        return Miss(Reason.NOT_IN_MAP, f"{detail} and {best.share:.0%} of its landmarks")
    for rival in places:
        strong = rival in fitting or rival.share > _RIVAL_SHARE * best.share
        if strong and not _same_place(best, rival, frame):
            T_map_best, T_map_rival = (se3.inverse(p.pose.T_camera_world) for p in (best, rival))
            apart_m = np.linalg.norm(T_map_best[:3, 3] - T_map_rival[:3, 3])
            return Miss(Reason.AMBIGUOUS, f"two places {apart_m:.2f} m apart both fit the picture")
    return best


def _fits(place: Anchored, frame: Frame, survey_sigma_px: float, expected: bool) -> bool:
    crisp = place.sigma_px < _CRISP_FACTOR * survey_sigma_px
    least_share = _LEAST_SHARE if crisp else _LEAST_SHARE_IF_LOOSE
    least_share = LEAST_TRACKED_SHARE if expected else least_share
    return place.share >= least_share and breadth(place, frame) >= _LEAST_BREADTH


def breadth(place: Anchored, frame: Frame) -> float:
    """Of the picture's regions where landmarks should be, the share where they are. A look-alike
    poster or curtain fills its own regions and none of the others."""
    columns, rows = (place.pixels * _REGIONS // frame.image.shape[::-1]).astype(int).T
    regions = columns * _REGIONS[1] + rows
    sought, found = np.bincount(regions), np.bincount(regions, place.confirmed)
    judged = sought >= min(_FEWEST_IN_A_REGION, sought.max())
    return float(np.mean(found[judged] >= _CHANCE_SHARE * sought[judged]))


def _same_place(best: Anchored, rival: Anchored, frame: Frame) -> bool:
    points = se3.transform_points(rival.pose.T_camera_world, best.points[best.confirmed])
    apart_px = np.linalg.norm(frame.camera.project(points) - best.pixels[best.confirmed], axis=1)
    return bool(np.mean(apart_px < _SAME_PLACE_PX) > 0.5)
