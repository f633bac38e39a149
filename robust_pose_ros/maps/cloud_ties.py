"""The corrections between a refined cloud and its survey's own poses.

Poses from GNSS or odometry drift, so scans placed by them blur every surface. The build moves the
scans until they agree. Users' waypoints are in the frame of those poses, though, so each fix is
moved back by as much as the scans near it were moved.
"""

from dataclasses import dataclass, field

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.robust.scale import norm_scale

_NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Ties:
    """Tie points: the pose correction at each of the survey's positions, to be interpolated."""

    positions: Floats = field(default_factory=lambda: np.empty((0, 3)))  # About the map's origin.
    moves: Floats = field(default_factory=lambda: np.empty((0, 6)))  # (δp, δθ) at each.
    sigmas: Floats = field(default_factory=lambda: np.zeros(6))  # Of the survey's frame itself.

    @classmethod
    def fit(cls, positions: Floats, moves: Floats) -> "Ties":
        """Tie points that keep of each move what its neighbours predict: drift, not jitter."""
        predicted = np.array(
            [
                _blend(np.delete(positions, i, 0), np.delete(moves, i, 0), position)
                for i, position in enumerate(positions)
            ]
        )
        gains = np.sum(predicted * moves, axis=0) / (np.sum(predicted**2, axis=0) + 1e-30)
        gains = np.clip(gains, 0.0, 1.0)
        sigmas = [norm_scale(misses, 1) for misses in np.abs(moves - gains * predicted).T]
        return cls(positions, moves * gains, np.array(sigmas))

    def move_at(self, position: Floats) -> Floats:
        """The (δp, δθ) that takes a pose there from the survey's frame into the cloud's."""
        return _blend(self.positions, self.moves, position)


def _blend(positions: Floats, moves: Floats, position: Floats) -> Floats:
    """The moves' inverse-distance mean. A neighbour's weight falls to zero as it leaves."""
    if not len(positions):
        return np.zeros(6)
    closeness = 1 / np.sqrt(np.sum((positions - position) ** 2, axis=1) + 1e-6)
    if len(positions) > _NEIGHBOURS:
        closeness -= np.partition(closeness, -_NEIGHBOURS - 1)[-_NEIGHBOURS - 1] * (1 - 1e-6)
    weights = np.maximum(closeness, 0.0) ** 1.5
    return weights @ moves / weights.sum()
