"""A nearest-neighbour search that is only a look-up.

Each cell beside a point holds the point nearest to its centre. Cells come in bricks of 4 × 4 × 4,
found by hashing, at four levels each three times as coarse as the last. A query takes the finest
level that answers, so its error grows only with its distance from the points.
"""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.compiled import kernel, variable
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry.small_matrices import Vector, column, minus, scaled
from robust_pose_ros.solvers.cloud import hashing
from robust_pose_ros.solvers.cloud.hashing import EMPTY, Cell, cell_of, home_of, key_of, slot_of

LEVELS = 4
LEVEL_RATIO = 3
NONE = -1
_BRICK_CELLS = 64
_MAX_BRICKS = 2**24  # 4 GiB of cells.
_BATCH = 2**16
_GAP_STEPS = 8192  # To a cell squared. The farthest neighbour, at 6.75, still fits 16 bits.


class Grid(NamedTuple):
    """A hashed index of points at several cell sizes. Kernels take its three fields in a row."""

    table: Ints
    cells: Ints
    cell_m: float  # At the finest level.


def build_grid(points: Floats, cell_m: float, levels: int = LEVELS) -> Grid:
    """The index of `points`, which is float32, with x, y and z as its first columns."""
    members: list[Ints] = [np.arange(len(points))]
    for level in range(1, levels):  # Two points across a cell are enough to compete for it.
        spacing_m = cell_m * LEVEL_RATIO**level * 0.6
        members.append(_one_a_cell(points, members[-1], 1 / spacing_m))
    sizes_m = [cell_m * LEVEL_RATIO**level for level in range(levels)]
    table, bricks = hashing.new_table(0), 0
    for level, (size_m, chosen) in enumerate(zip(sizes_m, members, strict=True)):
        for start in range(0, len(chosen), _BATCH):
            batch = chosen[start : start + _BATCH]
            table = hashing.with_room(table, bricks + 8 * len(batch))
            bricks = _claim_bricks(table, bricks, points, batch, size_m, level)
            if bricks > _MAX_BRICKS:
                raise InputError(f"the cloud is too large or scattered for {cell_m:.3g} m voxels")
    snug = hashing.new_table(2 * bricks)
    hashing.copy_entries(table, snug)
    cells = np.full(bricks * _BRICK_CELLS, NONE, dtype=np.int32)
    gaps = np.full(len(cells), 2**16 - 1, dtype=np.uint16)
    for level, (size_m, chosen) in enumerate(zip(sizes_m, members, strict=True)):
        _fill(snug, cells, gaps, points, chosen, size_m, level)
    return Grid(snug, cells, cell_m)


@kernel
def point_at(points: Floats, index: int) -> Vector:
    return np.float64(points[index, 0]), np.float64(points[index, 1]), np.float64(points[index, 2])


@kernel
def _first_cell(table: Ints, brick_x: int, brick_y: int, brick_z: int, level: int) -> int:
    """Where a brick's cells start among all cells, or `NONE`."""
    slot = slot_of(table, key_of(brick_x, brick_y, brick_z, level))
    return NONE if table[slot, 0] == EMPTY else table[slot, 1] * _BRICK_CELLS


@kernel
def _within(x: int, y: int, z: int) -> int:
    return (x & 3) << 4 | (y & 3) << 2 | z & 3


@kernel
def places_around(table: Ints, cell: Cell, level: int, firsts: Ints, places: Ints) -> None:
    """Fills `places` with those of the 27 cells about one, z fastest. A negative one is not there.

    Each brick is looked up once, into the eight `firsts`: three or four look-ups on average.
    """
    x, y, z = cell[0] - 1, cell[1] - 1, cell[2] - 1
    for i in range(1 + (x >> 1 & 1)):  # From its third cell, a row of three leaves the brick.
        for j in range(1 + (y >> 1 & 1)):
            for k in range(1 + (z >> 1 & 1)):
                first = _first_cell(table, (x >> 2) + i, (y >> 2) + j, (z >> 2) + k, level)
                firsts[4 * i + 2 * j + k] = -_BRICK_CELLS if first == NONE else first
    for i in range(3):
        for j in range(3):
            for k in range(3):
                brick = ((x & 3) + i) & 4 | (((y & 3) + j) & 4) >> 1 | ((z & 3) + k) >> 2
                places[9 * i + 3 * j + k] = firsts[np.uint64(brick)] + _within(x + i, y + j, z + k)


@kernel
def nearest(table: Ints, cells: Ints, cell_m: float, query: Vector, levels: int) -> int:
    """Nearly the nearest point, if there is one within a cell or two of the last of `levels`."""
    cells_per_m, found, level = 1.0 / cell_m, NONE, variable(0)
    while found == NONE and level < levels:
        x, y, z = cell_of(query, cells_per_m)
        first = _first_cell(table, x >> 2, y >> 2, z >> 2, level)
        found = NONE if first == NONE else cells[first + _within(x, y, z)]
        cells_per_m, level = cells_per_m / LEVEL_RATIO, level + 1
    return found


@kernel
def nearest_to_each(table: Ints, cells: Ints, cell_m: float, queries: Floats, levels: int) -> Ints:
    """`nearest` for 3 × N queries. It is quicker where they are scattered over a large map."""
    found, pending = np.empty(queries.shape[1], np.int64), np.empty(queries.shape[1], np.uint32)
    for i in range(len(pending)):
        pending[i] = i
    count, cells_per_m = len(pending), 1.0 / cell_m
    for level in range(levels):
        held, count = _holders(table, cells, queries, pending[:count], cells_per_m, level), 0
        for n in range(len(held)):
            found[pending[n]], pending[np.uint64(count)] = held[n], pending[n]
            count += held[n] == NONE
        cells_per_m /= LEVEL_RATIO
    return found


@kernel
def _holders(
    table: Ints, cells: Ints, queries: Floats, chosen: Ints, cells_per_m: float, level: int
) -> Ints:
    """The point that each chosen query's cell holds.

    Each read of memory has a short loop of its own, in which the cache misses overlap.
    """
    keys, places = np.empty(len(chosen), np.int64), np.empty(len(chosen), np.int64)
    met, bricks = np.empty(len(chosen), np.int64), np.empty(len(chosen), np.int64)
    for n in range(len(chosen)):
        x, y, z = cell_of(column(queries, variable(0), chosen[n]), cells_per_m)
        keys[n], places[n] = key_of(x >> 2, y >> 2, z >> 2, level), _within(x, y, z)
    for n in range(len(keys)):
        slot = home_of(table, keys[n])
        met[n], bricks[n] = table[slot, 0], table[slot, 1]
    for n in range(len(keys)):
        if (met[n] != keys[n]) & (met[n] != EMPTY):
            slot = slot_of(table, keys[n])
            met[n], bricks[n] = table[slot, 0], table[slot, 1]
    for n in range(len(keys) if len(cells) else 0):
        places[n] = cells[np.uint64(bricks[n] * _BRICK_CELLS + places[n])]
    for n in range(len(keys)):
        places[n] = NONE if met[n] == EMPTY else places[n]
    return places


def _one_a_cell(points: Floats, members: Ints, cells_per_m: float) -> Ints:
    first = np.zeros(len(members), dtype=bool)
    _mark_first(hashing.new_table(len(members)), points, members, cells_per_m, first)
    return members[first]


@kernel
def _mark_first(
    table: Ints, points: Floats, members: Ints, cells_per_m: float, first: Mask
) -> None:
    for i in range(len(members)):
        x, y, z = cell_of(point_at(points, members[i]), cells_per_m)
        key = key_of(x, y, z, variable(0))
        slot = slot_of(table, key)
        first[i], table[slot, 0] = table[slot, 0] == EMPTY, key


@kernel
def _claim_bricks(
    table: Ints, bricks: int, points: Floats, members: Ints, cell_m: float, level: int
) -> int:
    for member in members:
        x, y, z = cell_of(point_at(points, member), 1.0 / cell_m)
        for bx in range((x - 1) >> 2, ((x + 1) >> 2) + 1):
            for by in range((y - 1) >> 2, ((y + 1) >> 2) + 1):
                for bz in range((z - 1) >> 2, ((z + 1) >> 2) + 1):
                    key = key_of(bx, by, bz, level)
                    slot = slot_of(table, key)
                    if table[slot, 0] == EMPTY:
                        table[slot, 0], table[slot, 1] = key, bricks
                        bricks += 1
    return bricks


@kernel
def _fill(
    table: Ints, cells: Ints, gaps: Ints, points: Floats, members: Ints, cell_m: float, level: int
) -> None:
    """`gaps` has each cell's squared distance to the point that it holds, in `_GAP_STEPS`."""
    firsts, places = np.empty(8, np.int64), np.empty(27, np.int64)
    for member in members:
        point = point_at(points, member)
        cell = cell_of(point, 1.0 / cell_m)
        places_around(table, cell, level, firsts, places)
        x, y, z = minus(scaled(point, 1.0 / cell_m), (cell[0] - 0.5, cell[1] - 0.5, cell[2] - 0.5))
        for i in range(3):
            for j in range(3):
                across = (x - i) ** 2 + (y - j) ** 2
                for k in range(3):
                    place = np.uint64(places[9 * i + 3 * j + k])
                    gap, held = np.int64(_GAP_STEPS * (across + (z - k) ** 2)), gaps[place]
                    # With no branch, as which is nearer cannot be foretold.
                    cells[place] += (member - cells[place]) * (gap < held)
                    gaps[place] = min(gap, held)
