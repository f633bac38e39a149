"""Learns how long the camera takes to read its rows, and takes that skew out of each pose.

A row that is read late sees the world from further along. That is the same as seeing, from the
middle row's pose, a landmark that has moved the other way.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.lens import Lens, pixel_of
from robust_pose_ros.geometry.small_matrices import column, cross, minus, scaled, set_column
from robust_pose_ros.localizers.camera.landmarks.anchoring import Anchored
from robust_pose_ros.localizers.camera.landmarks.flow import LandmarkTrack
from robust_pose_ros.robust.losses import Loss
from robust_pose_ros.solvers.pnp.refine import refine_pose
from robust_pose_ros.solvers.pnp.reprojection import POINT, RAY, gauss_newton_step

_SHORTEST_S = 0.003  # The errors of a map and a lens pass for so much in a global shutter.
_LONGEST_S = 0.05  # No video sensor is slower, so a fit beyond this has another cause.
_SIGMAS = 5.0  # So many, since successive frames share their errors.
_PROBE_S = 0.005  # The cost is so near a parabola that any step serves.


class Shutter:
    def __init__(self) -> None:
        self._information = self._weighted_sum = 0.0

    @property
    def readout_s(self) -> float:
        """The time from the top row to the bottom one. Zero until the pictures show otherwise."""
        if not self._information:
            return 0.0
        fit_s, sigma_s = self._weighted_sum / self._information, self._information**-0.5
        return fit_s if _SHORTEST_S + _SIGMAS * sigma_s < abs(fit_s) < _LONGEST_S else 0.0

    def corrected(self, found: Anchored, track: LandmarkTrack, losses: Sequence[Loss]) -> Anchored:
        """`found` with its pose at the middle row. `track` ends there, and gives the motion."""
        if track.rates is None:
            return found
        frame, readout_s = track.frame, self.readout_s
        skew = skew_of(
            found.table, frame.camera.lens, len(frame.image), track.T_map_camera, track.rates
        )
        table = found.table + readout_s * skew
        pose = refine_pose(table, found.pose.T_camera_world, losses) if readout_s else found.pose
        if pose is None:
            return found
        step_s, information = readout_step(table, skew, pose.T_camera_world, pose.weights)
        self._information += information
        self._weighted_sum += information * (readout_s + step_s)
        return replace(found, pose=pose, table=table)


@kernel
def skew_of(table: Floats, lens: Lens, height: int, T_map_camera: Floats, rates: Floats) -> Floats:
    """What each second of readout adds to a table of matches."""
    skew, centre = np.zeros_like(table), column(T_map_camera, 0, 3)
    velocity, turn = (rates[0], rates[1], rates[2]), (rates[3], rates[4], rates[5])
    for i in range(table.shape[1]):
        lateness = pixel_of(lens, column(table, RAY, i))[1] / height - 0.5
        drift = minus(cross(minus(column(table, POINT, i), centre), turn), velocity)
        set_column(skew, POINT, i, scaled(drift, lateness))
    return skew


@kernel
def readout_step(table: Floats, skew: Floats, T: Floats, weights: Floats) -> tuple[float, float]:
    """The change of readout that fits best, with the pose left free, and its inverse variance."""
    less = _least_cost(table - _PROBE_S * skew, T, weights)
    here = _least_cost(table, T, weights)
    more = _least_cost(table + _PROBE_S * skew, T, weights)
    bend, spare = less - 2.0 * here + more, 2 * np.count_nonzero(weights) - 7
    if not (0.0 < bend < math.inf and here > 0.0 and spare > 0):
        return 0.0, 0.0
    return _PROBE_S * (less - more) / (2.0 * bend), bend / (2.0 * _PROBE_S**2) * spare / here


@kernel
def _least_cost(table: Floats, T: Floats, weights: Floats) -> float:
    _, gram, fall = gauss_newton_step(table, T, weights)
    return float(gram[6, 6] - fall)
