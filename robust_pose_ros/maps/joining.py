"""Adds one map to another that has the same frame. Nothing of the earlier one changes."""

from dataclasses import replace
from typing import Any

import numpy as np

from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.maps.descriptor_index import DescriptorIndex
from robust_pose_ros.maps.file import Map
from robust_pose_ros.maps.landmarks import LandmarkMap, Landmarks, typed_arrays
from robust_pose_ros.maps.survey_views import Views
from robust_pose_ros.solvers.cloud.surfels import Surfels


def joined_maps(earlier: Map, later: Map) -> Map:
    """The union of two maps. A later cloud must have the earlier one's origin."""
    landmarks, cloud = earlier.landmarks or later.landmarks, earlier.cloud or later.cloud
    if earlier.landmarks and later.landmarks:
        landmarks = _joined_landmarks(earlier.landmarks, later.landmarks)
    if earlier.cloud and later.cloud:
        cloud = _joined_clouds(earlier.cloud, later.cloud)
    return Map(landmarks, cloud)


def _joined_landmarks(earlier: LandmarkMap, later: LandmarkMap) -> LandmarkMap:
    """The landmarks of both. A place that both saw is kept twice, as its light may have changed."""
    old, new, shift = earlier.to_arrays(), later.to_arrays(), later.origin - earlier.origin
    new["positions"] = new["positions"] + shift
    new["view_poses"] = new["view_poses"] + np.append(shift, np.zeros(3))
    for name in ("view_landmarks", "descriptor_landmarks"):
        new[name] = new[name] + len(earlier)
    for name in ("look_starts", "view_starts"):
        new[name] = new[name][1:] + old[name][-1]

    def both(name: str) -> Any:
        return np.concatenate([old[name], new[name]])

    arrays = old | {name: both(name) for name in Landmarks._fields + Views._fields}
    arrays |= DescriptorIndex.build(both("descriptors"), both("descriptor_landmarks")).to_arrays()
    for name in ("reprojection_px", "survey_sigmas"):
        arrays[name] = np.maximum(old[name], new[name])
    return LandmarkMap.from_arrays(typed_arrays(arrays))


def _joined_clouds(earlier: CloudMap, later: CloudMap) -> CloudMap:
    """The earlier cloud, with those surfels of the later that it lacks."""
    old, new = earlier.surfels, later.surfels
    from scipy.spatial import cKDTree  # Slow to import, and one map does not need it.

    apart_m = cKDTree(old.points).query(new.points, distance_upper_bound=old.voxel_m)[0]
    rows = np.concatenate([old.rows, new.rows[np.isinf(apart_m)]])
    return replace(earlier, surfels=Surfels(rows, old.voxel_m))
