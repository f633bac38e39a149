"""What `map build` tells the user of the landmarks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.survey.landmarks.keyframes import Keyframe
from robust_pose_ros.survey.landmarks.pose_check import PoseCheck
from robust_pose_ros.survey.landmarks.structure import Reconstruction

_ENOUGH_IN_A_VIEW = 60
_LEAST_COVERED_SHARE = 0.8
_FEWEST_VIEWS = 4
_HEADING_SECTORS = 12


def coverage(
    keyframes: Sequence[Keyframe],
    built: Reconstruction,
    landmark_map: LandmarkMap,
    check: PoseCheck,
) -> tuple[dict[str, Any], list[str]]:
    """A summary and warnings."""
    in_each_view = np.bincount(built.seen.views, minlength=len(keyframes))
    covered = in_each_view >= _ENOUGH_IN_A_VIEW
    axes = landmark_map.views.view_poses[:, 3:]
    sectors = np.floor(np.arctan2(axes[:, 1], axes[:, 0]) / math.tau * _HEADING_SECTORS)
    low, high = np.percentile(built.model.points, [1, 99], axis=0)
    summary = landmark_map.summary() | {
        "landmarks_in_a_view": int(np.median(in_each_view)),
        "views_of_a_landmark": round(len(built.seen.views) / len(landmark_map), 1),
        "views_well_covered": f"{covered.sum()} of {len(covered)}",
        "headings_covered_deg": len(set(sectors % _HEADING_SECTORS)) * 360 // _HEADING_SECTORS,
        "extent_m": (high - low).round(1).tolist(),
        "reprojection_px": round(built.sigma_px, 2),
        "pose_misfit_deg": round(math.degrees(check.misfit_rad), 3),
    }
    warnings = []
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
