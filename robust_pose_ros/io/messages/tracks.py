"""A picture's tracks as a PointCloud2, whose points are their unit rays."""

from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import Tracks
from robust_pose_ros.io.messages.fields import stamp_of

_NAMES = ("x", "y", "z", "sigma", "nearness", "nearness_sigma")  # As they were released.
ROW = np.dtype([*((name, "<f4") for name in _NAMES), ("id", "<u4")])
_MOST_TRACKS = 2000  # Many times what a localizer sends. More would stall the fuser.
_LEAST_SIGMA, _LARGEST = 1e-7, 1e3


def rows_of(tracks: Tracks) -> np.ndarray:
    rows, table = (
        np.empty(len(tracks.ids), ROW),
        (tracks.rays, tracks.sigmas_rad, tracks.inverse_depth),
    )
    for name, column in zip(_NAMES, np.column_stack(table).T, strict=True):
        rows[name] = column
    rows["id"] = tracks.ids
    return rows


def decode_tracks(message: Any, T_body_camera: Floats) -> Tracks:
    """The message as tracks, without any rows that make no sense."""
    data, names = bytes(message.data), tuple(field.name for field in message.fields)
    if names != ROW.names or len(data) % ROW.itemsize or len(data) > _MOST_TRACKS * ROW.itemsize:
        raise InputError("it is not a camera localizer's tracks")
    rows = np.frombuffer(data, ROW)
    ids, firsts = np.unique(rows["id"], return_index=True)
    table = np.column_stack([rows[name][firsts] for name in _NAMES]).astype(float)
    rays, sigmas, inverse_depth = table[:, :3], table[:, 3], table[:, 4:]
    inverse_depth[
        ~((np.abs(inverse_depth) < _LARGEST).all(axis=1) & (inverse_depth[:, 1] > _LEAST_SIGMA))
    ] = np.nan
    lengths = np.linalg.norm(rays, axis=1)
    kept = (np.abs(lengths - 1) < 1e-3) & (sigmas > _LEAST_SIGMA) & (sigmas < _LARGEST)
    return Tracks(
        stamp_of(message), T_body_camera, ids[kept].astype(np.int64),
        rays[kept] / lengths[kept, None], sigmas[kept], inverse_depth[kept],
    )  # fmt: skip
