"""Hough voting for the planar rigid motion that puts some points onto others."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints
from robust_pose_ros.core.compiled import kernel

MAX_VOTERS = 255  # A tally is one byte.
REACH_CELLS = 64  # Of a voter from its origin.
_YAW_STEPS = 90
_DIRECTION_BINS = 12
_TILE_CELLS = 640
_PEAKS_A_SLICE = 60
_APART_CELLS, _APART_STEPS = 2, 2


class Peak(NamedTuple):
    """A motion: turn by `yaw_rad`, then move by (`x`, `y`)."""

    x: float
    y: float
    yaw_rad: float
    votes: int


class _Tile(NamedTuple):
    corner: Ints
    # By direction: the flat indices into a tally where each run of marks along x begins and ends.
    runs: Ints
    starts: Ints  # Where each direction's begin.
    columns: int
    rows: int


class PlanarHough:
    """The targets, prepared once. Each point has a direction, such as a wall's, of either sign.

    A voter and a target whose directions differ under a yaw do not vote for it.
    """

    def __init__(self, points: Floats, directions_rad: Floats, cell: float) -> None:
        self.cell = cell
        # Each target takes the 2 × 2 cells and the two bins nearest to it: one look-up then
        # forgives half a cell and half a bin, and no voter counts twice.
        lowest = np.floor(np.column_stack([points / cell, _bins(directions_rad)]) - 0.5)
        marks: Ints = _distinct(lowest.astype(np.int64))
        marks = (marks[:, None] + np.indices((2, 2, 2)).reshape(3, -1).T).reshape(-1, 3)
        marks[:, 2] %= _DIRECTION_BINS
        marks = _distinct(marks)
        tiles = _distinct(np.column_stack([marks[:, :2] // _TILE_CELLS, 0 * marks[:, 2]]))
        self._tiles = [_tile(marks, index[:2] * _TILE_CELLS) for index in tiles]

    def peaks(self, points: Floats, directions_rad: Floats, count: int) -> list[Peak]:
        """The best distinct motions, by the first `MAX_VOTERS` points that are within reach."""
        near = np.flatnonzero(np.hypot(*points[:, :2].T) < (REACH_CELLS - 1) * self.cell)[
            :MAX_VOTERS
        ]
        voters = (points[near, 0] + 1j * points[near, 1]) / self.cell
        found: list[Ints] = [np.empty((0, 4), np.int64)]
        best = 0
        yaws_rad = np.arange(_YAW_STEPS)[:, None] * 2 * np.pi / _YAW_STEPS
        turned = np.rint(voters * np.exp(1j * yaws_rad))
        binned = np.floor(_bins(directions_rad[near] + yaws_rad)) % _DIRECTION_BINS
        by_step = np.stack([turned.real, turned.imag, binned], axis=1).astype(np.int64)
        tallies = [np.empty((tile.columns + 1, tile.rows), np.uint8) for tile in self._tiles]
        for step, (x, y, bins) in enumerate(by_step):
            for tile, tally in zip(self._tiles, tallies, strict=True):
                tops = _vote(tally, tile.runs, tile.starts, x * tile.rows + y, bins)
                best = max(best, int(tops.max()))
                found.append(_highest(tally, tops, max(best // 2, 2), tile.corner, step))
        rows = np.concatenate(found)
        rows = rows[np.argsort(-rows[:, 3], kind="stable")[: 60 * count]]
        return [
            Peak((x + 0.5) * self.cell, (y + 0.5) * self.cell, step * 2 * np.pi / _YAW_STEPS, votes)
            for x, y, step, votes in rows[_strongest_apart(rows, count)].tolist()
        ]


def _bins(directions_rad: Floats) -> Floats:
    return directions_rad % np.pi * (_DIRECTION_BINS / np.pi)


def _distinct(rows: Ints) -> Ints:
    """The distinct rows of (x, y, bin), sorted by bin."""
    keys = (rows[:, 2] + 1 << 48) + (rows[:, 0] + 2**23 << 24) + rows[:, 1] + 2**23
    return rows[np.unique(keys, return_index=True)[1]]


def _tile(marks: Ints, first_cell: Ints) -> _Tile:
    """The marks that a voter can reach from within one tile, with a margin for their votes."""
    offsets = marks[:, :2] - first_cell
    marks = marks[((offsets >= -REACH_CELLS) & (offsets < _TILE_CELLS + REACH_CELLS)).all(axis=1)]
    corner = marks[:, :2].min(axis=0) - REACH_CELLS
    columns, rows = (marks[:, :2].max(axis=0) + REACH_CELLS + 1 - corner).tolist()
    marks = marks[np.lexsort(marks.T)]
    cells = (marks[:, :2] - corner) @ (rows, 1)
    firsts = np.flatnonzero((np.diff(marks, axis=0, prepend=marks[:1]) != (1, 0, 0)).any(axis=1))
    runs = np.column_stack([cells[firsts], cells[np.roll(firsts, -1) - 1] + rows])
    starts = np.searchsorted(marks[firsts, 2], np.arange(_DIRECTION_BINS + 1))
    return _Tile(corner, runs.astype(np.int32).ravel(), starts, columns, rows)


@kernel
def _vote(tally: Bytes, runs: Ints, starts: Ints, offsets: Ints, bins: Ints) -> Bytes:
    """Fills the tally, and gives each column's highest. A run costs two votes, however long:
    one up where it begins and one down where it ends, which a running sum then spreads."""
    flat = tally.ravel()
    flat.fill(0)
    for voter in range(len(offsets)):
        offset, its_runs = offsets[voter], runs[2 * starts[bins[voter]] :]
        for run in range(starts[bins[voter] + 1] - starts[bins[voter]]):
            flat[np.uint64(its_runs[2 * run] - offset)] += 1
            flat[np.uint64(its_runs[2 * run + 1] - offset)] -= 1
    tops, sums = np.empty(len(tally), np.uint8), np.zeros(tally.shape[1], np.uint8)
    for x in range(len(tally)):
        top = np.uint8(0)
        for y in range(len(sums)):
            sums[y] = tally[x, y] = votes = np.uint8(sums[y] + tally[x, y])
            top = max(top, votes)
        tops[x] = top
    return tops


@kernel
def _highest(tally: Bytes, tops: Bytes, above: int, corner: Ints, step: int) -> Ints:
    """Rows of (x, y, yaw step, votes) for a slice's best cells; of equal ones, the first."""
    found, filled = np.empty((_PEAKS_A_SLICE, 4), np.int64), 0
    for x in range(len(tally)):
        for y in range(tally.shape[1] if tops[x] > above else 0):
            if tally[x, y] > above:
                slot, filled = min(filled, len(found) - 1), min(filled + 1, len(found))
                while slot and found[slot - 1, 3] < tally[x, y]:
                    for k in range(4):
                        found[slot, k] = found[slot - 1, k]
                    slot -= 1
                found[slot, 0], found[slot, 1] = x + corner[0], y + corner[1]
                found[slot, 2], found[slot, 3] = step, tally[x, y]
                above = found[-1, 3] if filled == len(found) else above
    return found[:filled]


@kernel
def _strongest_apart(found: Ints, count: int) -> Ints:
    """The indices of the strongest peaks, after non-maximum suppression."""
    kept, filled = np.empty(min(count, len(found)), np.int64), 0
    for i in range(len(found)):
        apart = filled < len(kept)
        for j in kept[: filled * apart]:
            steps = abs(found[i, 2] - found[j, 2])
            cells = max(abs(found[i, 0] - found[j, 0]), abs(found[i, 1] - found[j, 1]))
            if min(steps, _YAW_STEPS - steps) <= _APART_STEPS and cells <= _APART_CELLS:
                apart = False
                break
        if apart:
            kept[filled], filled = i, filled + 1
    return kept[:filled]
