"""What `map build` tells the user of the landmarks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from robust_pose_ros.mapping.landmarks.keyframes import Keyframe
from robust_pose_ros.mapping.landmarks.pose_check import PoseCheck
from robust_pose_ros.mapping.landmarks.structure import Reconstruction
from robust_pose_ros.maps.landmarks import LandmarkMap

_ENOUGH_IN_A_VIEW = 60
_LEAST_COVERED_SHARE = 0.8
_FEWEST_VIEWS = 4
_HEADING_SECTORS = 12
# No quadrotor surveys from farther than the first, nor both as far and as fast as the others.
_FARTHEST_M, _FAR_M, _FAST_M_S = 400.0, 60.0, 20.0


def coverage(
    keyframes: Sequence[Keyframe],
    built: Reconstruction,
    landmark_map: LandmarkMap,
    check: PoseCheck,
) -> tuple[dict[str, Any], list[str]]:
    """The summary of a landmark map, and warnings of a thin survey or a wrong unit."""
    in_each_view = np.bincount(built.seen.views, minlength=len(keyframes))
    covered = in_each_view >= _ENOUGH_IN_A_VIEW
    axes = landmark_map.views.view_poses[:, 3:]
    sectors = np.floor(np.arctan2(axes[:, 1], axes[:, 0]) / math.tau * _HEADING_SECTORS)
    low, high = np.percentile(built.points, [1, 99], axis=0)
    summary = landmark_map.summary() | {
        "landmarks_in_a_view": int(np.median(in_each_view)),
        "views_of_a_landmark": round(len(built.seen.views) / len(landmark_map), 1),
        "views_well_covered": f"{covered.sum()} of {len(covered)}",
        "headings_covered_deg": len(set(sectors % _HEADING_SECTORS)) * 360 // _HEADING_SECTORS,
        "extent_m": (high - low).round(1).tolist(),
        "reprojection_px": round(built.sigma_px, 2),
        "pose_misfit_deg": round(math.degrees(check.residual_rad), 3),
    }
    warnings = _of_the_unit(keyframes, check.depth_m)
    if covered.mean() < _LEAST_COVERED_SHARE:
        since_s = (keyframes[int(np.argmin(covered))].stamp_ns - keyframes[0].stamp_ns) * 1e-9
        warnings.append(
            f"thin survey: {np.count_nonzero(~covered)} of {len(covered)} views have fewer than "
            f"{_ENOUGH_IN_A_VIEW} landmarks, the first {since_s:.1f} s in. Add texture or light, "
            "and move sideways with more overlap between views"
        )
    elif len(keyframes) < _FEWEST_VIEWS:
        warnings.append(
            f"thin survey: only {len(keyframes)} distinct views. Survey all that a flight faces"
        )
    return summary, warnings


def _of_the_unit(keyframes: Sequence[Keyframe], depth_m: float) -> list[str]:
    """A warning if the scene is implausibly far, as it is when the poses are not in metres."""
    steps_m = np.linalg.norm(np.diff([each.position for each in keyframes], axis=0), axis=1)
    span_s = (keyframes[-1].stamp_ns - keyframes[0].stamp_ns) * 1e-9
    speed_m_s = steps_m.sum() / max(span_s, 1e-3)
    if depth_m < _FARTHEST_M and (depth_m < _FAR_M or speed_m_s < _FAST_M_S):
        return []
    unit = "millimetres" if depth_m > 2 * _FARTHEST_M else "centimetres or millimetres"
    return [
        f"the poses put the scene {depth_m:.0f} m away and the survey at {speed_m_s:.0f} m/s, so "
        f"their unit may be {unit}. Give them in metres"
    ]
