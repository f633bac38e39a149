"""A picture's tracks as a PointCloud2, whose points are their unit rays."""

from typing import Any

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.messages.fields import stamp_of
from robust_pose_ros.records import Tracks

_NAMES = ("x", "y", "z", "sigma", "nearness", "nearness_sigma")
ROW = np.dtype([*((name, "<f4") for name in _NAMES), ("id", "<u4")])
_MOST_TRACKS = 2000  # Many times what a localizer sends. More would stall the fuser.
_LEAST_SIGMA, _LARGEST = 1e-7, 1e3


def rows_of(tracks: Tracks) -> np.ndarray:
    rows, table = np.empty(len(tracks.ids), ROW), (tracks.rays, tracks.sigmas_rad, tracks.nearness)
    for name, column in zip(_NAMES, np.column_stack(table).T, strict=True):
        rows[name] = column
    rows["id"] = tracks.ids
    return rows


def decode_tracks(message: Any, T_body_camera: Floats) -> Tracks:
    """Rows that make no sense are left out."""
    data, names = bytes(message.data), tuple(field.name for field in message.fields)
    if names != ROW.names or len(data) % ROW.itemsize or len(data) > _MOST_TRACKS * ROW.itemsize:
        raise InputError("it is not a camera localizer's tracks")
    rows = np.frombuffer(data, ROW)
    ids, firsts = np.unique(rows["id"], return_index=True)
    table = np.column_stack([rows[name][firsts] for name in _NAMES]).astype(float)
    rays, sigmas, nearness = table[:, :3], table[:, 3], table[:, 4:]
    nearness[~((np.abs(nearness) < _LARGEST).all(axis=1) & (nearness[:, 1] > _LEAST_SIGMA))] = (
        np.nan
    )
    lengths = np.linalg.norm(rays, axis=1)
    kept = (np.abs(lengths - 1) < 1e-3) & (sigmas > _LEAST_SIGMA) & (sigmas < _LARGEST)
    return Tracks(
        stamp_of(message), T_body_camera, ids[kept].astype(np.int64),
        rays[kept] / lengths[kept, None], sigmas[kept], nearness[kept],
    )  # fmt: skip
