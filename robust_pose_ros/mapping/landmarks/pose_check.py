"""Whether the survey's poses fit its pictures, judged on matches found without them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.threads import in_threads
from robust_pose_ros.mapping.landmarks.keyframes import Keyframe
from robust_pose_ros.mapping.landmarks.matching import (
    PairMatches,
    epipolar_normals,
    match_pair,
    ranges_of,
)
from robust_pose_ros.mapping.landmarks.pairs import Pair, nearest_pairs, revisiting_pairs
from robust_pose_ros.robust.scale import median
from robust_pose_ros.solvers.two_view import estimate_motion

_PAIRS_CHECKED, _REVISITS_CHECKED = 16, 5
_DRIFT_FACTOR = 3.0  # Wide pairs fit about twice as badly as near ones, even on exact poses.
_FEWEST_MATCHES = 25
_WORST_RESIDUAL_RAD = math.radians(0.35)
_MOST_BEHIND = 0.8
_WIDE_BAND_RAD = math.radians(1.2)
_LEAST_PARALLAX_RAD = 0.005  # About two pixels. With less, a range has no sure sign.
_CLOSE_MATCH = 160.0


@dataclass(frozen=True)
class PoseCheck:
    residual_rad: float  # A typical match's angle off its epipolar plane.
    depth_m: float  # A typical distance to the scene.
    behind_share: float  # Of the matches with parallax, those whose rays part and never meet.

    @property
    def fits(self) -> bool:
        return self.residual_rad < _WORST_RESIDUAL_RAD and self.behind_share < _MOST_BEHIND

    @property
    def least_sigmas(self) -> Floats:
        """The least σ of a fix, in metres and radians: zero unless the poses fit badly."""
        if self.fits:
            return np.zeros(2)
        sigma_rad = 3 * self.residual_rad if self.behind_share < _MOST_BEHIND else 1.0
        return np.array([self.depth_m, 1.0]) * sigma_rad

    @property
    def warnings(self) -> list[str]:
        if self.fits:
            return []
        symptom = f"features lie {math.degrees(self.residual_rad):.2f}° from where they should"
        if self.residual_rad < _WORST_RESIDUAL_RAD:
            symptom = "the camera moves the opposite way"
        return [
            f"the poses do not fit the images: {symptom}. Check the camera's mount and "
            "calibration, that the poses are of the body in the map, and share the images' clock"
        ]


def check_poses(keyframes: Sequence[Keyframe]) -> PoseCheck:
    pairs = nearest_pairs(keyframes) or [(0, len(keyframes) - 1)]
    residuals_rad, signed_m = _residuals(keyframes, pairs[:: -(-len(pairs) // _PAIRS_CHECKED)])
    measured_m = np.concatenate([each.ranges_m for each in keyframes])
    depth_m = median(measured_m) or median(np.abs(signed_m)) or 1.0
    behind_share = float(np.mean(signed_m < 0)) if len(signed_m) else 0.0
    return PoseCheck(median(residuals_rad), depth_m, behind_share)


def drift_in_words(keyframes: Sequence[Keyframe], check: PoseCheck) -> str:
    """A description of drift, if places that are seen again fit far worse than near views."""
    pairs = revisiting_pairs(keyframes, check.depth_m) if check.fits else []
    residuals_rad = _residuals(keyframes, pairs[:: max(len(pairs) // _REVISITS_CHECKED, 1)])[0]
    residual_rad = median(residuals_rad)
    if residual_rad < max(_WORST_RESIDUAL_RAD, _DRIFT_FACTOR * check.residual_rad):
        return ""
    return (
        f"features that are seen again lie {math.degrees(residual_rad):.1f}° from where they were"
    )


def _residuals(keyframes: Sequence[Keyframe], pairs: Sequence[Pair]) -> tuple[Floats, Floats]:
    """The median residual of each pair with enough matches, and those matches' signed ranges."""
    residuals_rad: list[float] = []
    depths_m: list[Floats] = [np.empty(0)]
    views = [(keyframes[first], keyframes[second]) for first, second in pairs]
    for (a, b), matches in zip(views, in_threads(_fair_matches, views), strict=True):
        if len(matches.first) < _FEWEST_MATCHES:
            continue
        normals = epipolar_normals(a, b)[matches.first]
        residuals_rad.append(median(np.abs(np.sum(normals * b.rays_map[matches.second], axis=1))))
        ranges_m, parallax = ranges_of(a, b, matches)
        depths_m.append(ranges_m[parallax > max(4 * residuals_rad[-1], _LEAST_PARALLAX_RAD)])
    return np.array(residuals_rad), np.concatenate(depths_m)


def _fair_matches(a: Keyframe, b: Keyframe) -> PairMatches:
    """Matches found without the poses, or in a wide epipolar band if that holds nearly as many:
    on a repeated texture, unguided matches go to the wrong copy and would blame the poses."""
    free, guided = match_pair(a, b), match_pair(a, b, _WIDE_BAND_RAD)
    free_count, guided_count = (np.sum(each.distances < _CLOSE_MATCH) for each in (free, guided))
    if guided_count > 0.8 * free_count:
        return guided
    pixels = a.features.pixels[free.first], b.features.pixels[free.second]
    motion = estimate_motion(
        *pixels, a.camera, camera_b=b.camera, keep_degenerate=True, max_trials=200
    )
    right = motion.inliers if motion else np.zeros(len(free.first), dtype=bool)
    return PairMatches(free.first[right], free.second[right], free.distances[right])
