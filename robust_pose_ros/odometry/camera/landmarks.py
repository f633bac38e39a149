"""The window's landmarks, and every observation of them."""

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.records import Tracks
from robust_pose_ros.odometry.camera.reprojection import (
    COLUMNS,
    INVERSE_DEPTH,
    INVERSE_DEPTH_WEIGHT,
    RAY,
    RAY_WEIGHT,
)
from robust_pose_ros.robust.scale import median

_INDOORS_PER_M = 0.25  # The inverse depth of a landmark of which nothing is known.
_SUSPECT_WEIGHT = 0.15  # So a passer-by with most of the corners is still outweighed.
_WEIGHTS = [RAY_WEIGHT, INVERSE_DEPTH_WEIGHT]
_MOST_SUSPECTS = 300  # Older ones have left the picture.


class WindowLandmarks:
    """A row for each landmark, and in `observations` a column for each frame."""

    def __init__(self) -> None:
        self.ids: Ints = np.empty(0, np.int64)  # Of their tracks; -1 once one is rejected.
        self.hosts: Ints = np.empty(0, np.int64)
        self.inverse_depth: Floats = np.empty(0)
        self.observations: Floats = np.empty((0, 0, COLUMNS))
        self.typical_inverse_depth = _INDOORS_PER_M
        self._suspects: Ints = np.empty(0, np.int64)  # Tracks that were rejected before.

    @property
    def ranges(self) -> int:
        """How many observations came with a range."""
        return int(np.count_nonzero(self.observations[..., INVERSE_DEPTH_WEIGHT]))

    def seen(self, frame: int) -> Mask:
        """Which landmarks that frame observes."""
        return self.observations[:, frame, RAY_WEIGHT] > 0

    def add_frame(self, tracks: Tracks) -> None:
        """Adds a column, with the tracks' observations of the known landmarks."""
        column = np.zeros((len(self.ids), 1, COLUMNS))
        if len(tracks.ids):
            rows = np.searchsorted(tracks.ids, self.ids).clip(max=len(tracks.ids) - 1)
            known = tracks.ids[rows] == self.ids
            column[known, 0] = self._observations(tracks)[rows[known]]
        self.observations = np.concatenate([self.observations, column], axis=1)

    def adopt(self, tracks: Tracks) -> None:
        """Makes landmarks, hosted by the newest frame, of the tracks that are none yet."""
        if self.seen(-1).any():
            self.typical_inverse_depth = max(
                median(self.inverse_depth[self.seen(-1)]), _INDOORS_PER_M / 25
            )
        new, frames = ~_among(tracks.ids, self.ids), self.observations.shape[1]
        observations = np.zeros((np.count_nonzero(new), frames, COLUMNS))
        observations[:, -1] = self._observations(tracks)[new]
        measured = tracks.inverse_depth[new, 0]
        guess = median(tracks.inverse_depth[:, 0]) or self.typical_inverse_depth
        self.ids = np.append(self.ids, tracks.ids[new])
        self.hosts = np.append(self.hosts, np.full(len(observations), frames - 1))
        self.inverse_depth = np.append(self.inverse_depth, np.where(measured > 0, measured, guess))
        self.observations = np.concatenate([self.observations, observations])

    def reject(self, outliers: Mask) -> None:
        """Drops their newest observations. Their tracks may become landmarks of less weight."""
        self._suspects = np.append(self._suspects, self.ids[outliers])[-_MOST_SUSPECTS:]
        self.observations[outliers, -1], self.ids[outliers] = 0.0, -1

    def remove_frame(self, frame: int) -> None:
        """Removes that frame's observations, and the landmarks that it still hosts."""
        kept = self.hosts != frame
        self.ids, self.inverse_depth = self.ids[kept], self.inverse_depth[kept]
        self.hosts = self.hosts[kept] - (self.hosts[kept] > frame)
        self.observations = np.ascontiguousarray(np.delete(self.observations[kept], frame, axis=1))

    def _observations(self, tracks: Tracks) -> Floats:
        rows, ranged = np.zeros((len(tracks.ids), COLUMNS)), np.isfinite(tracks.inverse_depth[:, 0])
        rows[:, RAY : RAY + 3], rows[:, RAY_WEIGHT] = tracks.rays, 1 / tracks.sigmas_rad
        rows[ranged, INVERSE_DEPTH] = tracks.inverse_depth[ranged, 0]
        rows[ranged, INVERSE_DEPTH_WEIGHT] = 1 / tracks.inverse_depth[ranged, 1]
        suspects = np.flatnonzero(_among(tracks.ids, self._suspects))
        rows[suspects[:, None], _WEIGHTS] *= _SUSPECT_WEIGHT
        return rows


def _among(ids: Ints, others: Ints) -> Mask:
    """`np.isin`, but quicker for a few hundred."""
    return np.asarray((ids[:, None] == others).any(axis=1))
