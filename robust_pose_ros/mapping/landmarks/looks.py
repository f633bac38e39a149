"""Chooses a few distinct reference patches ("looks") of each landmark, and lays them flat."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from robust_pose_ros.core.arrays import Floats, Ints, starts_of
from robust_pose_ros.mapping.adjustment.observations import Observations
from robust_pose_ros.mapping.landmarks.keyframes import Keyframe
from robust_pose_ros.mapping.landmarks.structure import Reconstruction

_MOST_LOOKS = 3
_UNLIKE = 0.28  # Cameras this far apart, as a share of their distance, see a landmark differently.
_NEIGHBOURS = 16
_FLAT = 0.1  # Variance off a plane over the lesser one along it.
_GRAZING_COSINE = 0.25  # Seen at a shallower angle, a patch is laid facing the camera.


def looks_of(keyframes: Sequence[Keyframe], built: Reconstruction) -> dict[str, Any]:
    """The `look_` arrays of a landmark map."""
    seen = built.seen
    offsets = -seen.offsets(built.T_map_cameras, built.points)
    rows = _unlike_rows(seen, offsets)
    landmarks, features, offsets = seen.landmarks[rows], seen.features[rows], offsets[rows]

    facing = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    normals = surface_normals(built.points)[landmarks]
    usable = np.abs(np.sum(normals * facing, axis=1, keepdims=True)) > _GRAZING_COSINE
    normals = np.where(usable, normals, facing)
    rays = np.concatenate([_patch_rays(each) for each in keyframes])[features]
    rays = rays @ built.T_map_cameras[seen.views[rows], :3, :3].transpose(0, 2, 1)
    reaches = -np.sum(offsets * normals, axis=1)[:, None] / np.einsum("nki,ni->nk", rays, normals)
    hits = rays * reaches[:, :, None]
    return {
        "look_starts": starts_of(landmarks, len(built.points)),
        "look_patches": np.concatenate([each.patches for each in keyframes])[features],
        "look_steps": np.nan_to_num(hits[:, 1:] - hits[:, :1]),
        "look_offsets": offsets,
    }


def _unlike_rows(seen: Observations, offsets: Floats) -> Ints:
    """The most typical observation of each landmark, then those least like the ones chosen."""
    mean_offsets = seen.summed(offsets) / np.bincount(seen.landmarks)[:, None]
    distances_m = np.linalg.norm(offsets, axis=1)
    latest = _greatest(seen, -np.linalg.norm(offsets - mean_offsets[seen.landmarks], axis=1))
    chosen, unlikeness = [latest], np.full(len(offsets), np.inf)
    for _ in range(_MOST_LOOKS - 1):
        apart_m = np.linalg.norm(offsets - offsets[latest[seen.landmarks]], axis=1)
        unlikeness = np.minimum(unlikeness, apart_m / distances_m)
        latest = _greatest(seen, unlikeness)
        chosen.append(latest[unlikeness[latest] > _UNLIKE])
    rows = np.concatenate(chosen)
    return rows[np.argsort(seen.landmarks[rows], kind="stable")]


def _greatest(seen: Observations, values: Floats) -> Ints:
    """For each landmark, the row with the greatest value."""
    return np.lexsort((-values, seen.landmarks))[starts_of(seen.landmarks, 0)[:-1]]


def _patch_rays(keyframe: Keyframe) -> Floats:
    """The rays through each patch's centre, the next pixel along, and the next pixel down."""
    steps = keyframe.patch_steps_px[:, None, None] * np.array([[0, 0], [1, 0], [0, 1]])
    pixels = keyframe.features.pixels[:, None] + steps
    return keyframe.camera.bearings(pixels.reshape(-1, 2)).reshape(-1, 3, 3)


def surface_normals(points: Floats) -> Floats:
    """Each point's normal; zero where its neighbours lie on no plane."""
    _, nearest = cKDTree(points).query(points, range(1, min(_NEIGHBOURS, len(points)) + 1))
    around = points[nearest] - points[nearest].mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(around.transpose(0, 2, 1) @ around)
    return axes[:, :, 0] * (variances[:, :1] < _FLAT * variances[:, 1:2])
