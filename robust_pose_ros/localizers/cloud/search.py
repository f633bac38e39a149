"""Finds where a scan may be in the map, with no initial pose."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.compiled import kernel, variable
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.small_matrices import column, dot, row
from robust_pose_ros.robust.hough import MAX_VOTERS, REACH_CELLS, PlanarHough
from robust_pose_ros.solvers.cloud.probing import hits_by_height
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

_CELL_VOXELS = 3
_UPRIGHT_SINE = 0.45
_ROUGHEST_VOTER = 0.6
_PEAKS, _COUNTED_PEAKS = 120, 50
_HEIGHT_POINTS, _GLANCE_STEP, _WORTH_COUNTING = 150, 5, 0.55
_MAX_HEIGHTS = 400
_MAX_STOREYS = 3
STEEPEST_RAD = math.radians(42)


class Guess(NamedTuple):
    share: float  # Of the scan, that this pose puts near the map.
    T_map_body: Floats


class _Probe(NamedTuple):
    """Some of a scan, levelled, and the heights at which to try it."""

    T_level_body: Floats
    rows: Floats  # Points, then normals.
    lifts_m: Floats


class _Glance(NamedTuple):
    """What a few of a probe's points tell of one peak: which heights are worth all of them."""

    hits: float  # At the best.
    T_map_level: Floats
    lifts_m: Floats


class Search:
    """A search of the whole map: a Hough vote for x, y and yaw, then for each peak's height."""

    def __init__(self, surfels: Surfels) -> None:
        self._hits = partial(hits_by_height, *surfels.grid, surfels.rows)
        self._cell_m = _CELL_VOXELS * surfels.voxel_m
        upright = surfels.rows[_upright(surfels.normals, surfels.rows[:, 6])]
        self._hough = PlanarHough(upright[:, :2], _azimuths(upright[:, 3:6]), self._cell_m)
        heights = np.unique(np.rint(surfels.points[:, 2] / surfels.voxel_m)) * surfels.voxel_m
        self._heights_m = heights.astype(float)

    def guesses(self, scan: Surfels, up_body: Floats) -> list[Guess]:
        R_level_body = se3.rotation_between(up_body, se3.UP)
        points, normals = scan.points @ R_level_body.T, scan.normals @ R_level_body.T
        near = np.hypot(*points[:, :2].T) < (REACH_CELLS - 1) * self._cell_m
        voters = np.flatnonzero(near & _upright(normals, scan.rows[:, 6]))
        voters = voters[self._varied(points[voters], _azimuths(normals[voters]))]
        peaks = self._hough.peaks(points[voters], _azimuths(normals[voters]), _PEAKS)
        level = self._probe(scan, R_level_body)
        glances = [
            self._glance(level, se3.rigid(se3.rotation_from_vector((0, 0, yaw_rad)), (x, y, 0)))
            for x, y, yaw_rad, _ in peaks
        ]
        best = sorted(glances, key=lambda glance: -glance.hits)[:_COUNTED_PEAKS]
        return [guess for glance in best for guess in self._counted(level, glance)]

    def lifted(self, scan: Surfels, T_map_body: Floats) -> list[Guess]:
        """The pose at its best heights. A building has one for each storey."""
        T_map_level = se3.rigid(None, (*T_map_body[:2, 3], 0.0))
        probe = self._probe(scan, T_map_body[:3, :3])
        return self._counted(probe, self._glance(probe, T_map_level))

    def _probe(self, scan: Surfels, R_level_body: Floats) -> _Probe:
        some = scan.rows[spread_evenly(len(scan.rows), _HEIGHT_POINTS)]
        points, normals = some[:, :3] @ R_level_body.T, some[:, 3:6] @ R_level_body.T
        stride = max(2, len(self._heights_m) // _MAX_HEIGHTS)
        lifts_m = self._heights_m[::stride] - np.sort(points[:, 2])[len(points) // 2]
        return _Probe(se3.rigid(R_level_body), np.hstack([points, normals]), lifts_m)

    def _glance(self, probe: _Probe, T_map_level: Floats) -> _Glance:
        hits = self._hits(probe.rows[::_GLANCE_STEP].copy(), T_map_level, probe.lifts_m)
        most = hits.max()
        return _Glance(most, T_map_level, probe.lifts_m[hits >= _WORTH_COUNTING * most])

    def _counted(self, probe: _Probe, glance: _Glance) -> list[Guess]:
        _, T_map_level, lifts_m = glance
        hits = self._hits(probe.rows, T_map_level, lifts_m)
        guesses: list[Guess] = []
        enough = max(0.8 * hits.max(), 1)
        while hits[best := hits.argmax()] >= enough and len(guesses) < _MAX_STOREYS:
            T_map_body = T_map_level @ probe.T_level_body
            T_map_body[2, 3] = lifts_m[best]
            guesses.append(Guess(hits[best] / len(probe.rows), T_map_body))
            hits[np.abs(lifts_m - lifts_m[best]) < 3 * self._cell_m] = 0
        return guesses

    def _varied(self, points: Floats, azimuths: Floats) -> Ints:
        """One voter for a cell and direction, and no more for a long wall than for a short one."""
        bins = np.floor(azimuths % np.pi * (6 / np.pi))
        x, y = np.floor(points[:, :2] / self._cell_m).T
        cells = (bins * 2 * REACH_CELLS + x) * 2 * REACH_CELLS + y
        _, first, counts = np.unique(cells, return_index=True, return_counts=True)
        first = first[np.lexsort([np.arange(len(first)) * 0.618034 % 1, -np.minimum(counts, 4)])]
        turn = np.zeros(len(first))
        for each in np.unique(bins):
            alike = bins[first] == each
            turn[alike] = np.arange(alike.sum())
        return first[np.argsort(turn, kind="stable")[:MAX_VOTERS]]


def likely_up(normals: Floats) -> Floats:
    """The direction, not far from the body's z, that most flat surfaces face along or across."""
    normals = normals[spread_evenly(len(normals), 1500)].astype(float)
    tilts = np.mgrid[-1:1:21j, -1:1:21j].reshape(2, -1).T * math.sin(STEEPEST_RAD)
    tilts = tilts[np.hypot(*tilts.T) <= math.sin(STEEPEST_RAD)]
    ups = np.column_stack([tilts, np.sqrt(1 - np.sum(tilts**2, axis=1))])
    up = ups[np.argmax((_support(ups, normals.T.copy()) + 1) * ups[:, 2] ** 0.5)]
    for _ in range(3):
        cosines = np.abs(normals @ up)
        level, upright = normals[cosines > 0.98], normals[cosines < 0.15]
        axis = np.linalg.eigh(level.T @ level - upright.T @ upright + 5 * np.outer(up, up))[1][:, 2]
        up = axis * np.sign(axis @ up)
    return up


@kernel
def _support(ups: Floats, normals: Floats) -> Floats:
    """How many of 3 × N normals lie along each up, and half as much for those across it."""
    support = np.empty(len(ups))
    for k in range(len(ups)):
        up, total = row(ups, k), 0.0
        for i in range(normals.shape[1]):
            cosine = abs(dot(up, column(normals, variable(0), i)))
            total += (1.0 if cosine > 0.99 else 0.0) + (0.5 if cosine < 0.1 else 0.0)
        support[k] = total
    return support


def _upright(normals: Floats, roughness: Floats) -> Mask:
    return (np.abs(normals[:, 2]) < _UPRIGHT_SINE) & (roughness < _ROUGHEST_VOTER)


def _azimuths(normals: Floats) -> Floats:
    return np.arctan2(normals[:, 1], normals[:, 0])
