"""A hash table from the cells of an unbounded grid to row numbers."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import Vector

Cell = tuple[int, int, int]

MAX_CELLS = 2**19 - 8  # From the origin, along any axis; further cells share the keys of these.
MAX_LOAD = 0.7
EMPTY = 0


def new_table(entries: int) -> Ints:
    """Slots × (key, row), with room for that many entries. The slots number a power of two."""
    return np.zeros((1 << math.ceil(math.log2(entries / MAX_LOAD + 2)), 2), dtype=np.int64)


@kernel
def cell_of(point: Vector, cells_per_m: float) -> Cell:
    x, y, z = point[0] * cells_per_m, point[1] * cells_per_m, point[2] * cells_per_m
    return math.floor(x), math.floor(y), math.floor(z)


@kernel
def key_of(x: int, y: int, z: int, level: int) -> int:
    """Never `EMPTY`. Up to four levels can share a table."""
    return 1 << 62 | level << 60 | (x & 0xFFFFF) << 40 | (y & 0xFFFFF) << 20 | z & 0xFFFFF


@kernel
def home_of(table: Ints, key: int) -> np.uint64:
    """The first slot to try. Unsigned indices spare numba a check for negative ones."""
    mixed = np.uint64(key ^ key >> 29) * np.uint64(0x9E3779B97F4A7C15)
    return mixed >> np.uint64(32) & np.uint64(len(table) - 1)


@kernel
def slot_of(table: Ints, key: int) -> np.uint64:
    """Where the key is, or else the empty slot where it belongs."""
    slot = home_of(table, key)
    while table[slot, 0] != key and table[slot, 0] != EMPTY:
        slot = (slot + np.uint64(1)) & np.uint64(len(table) - 1)
    return slot


@kernel
def copy_entries(table: Ints, larger: Ints) -> None:
    for old in range(len(table)):
        if table[old, 0] != EMPTY:
            slot = slot_of(larger, table[old, 0])
            larger[slot, 0], larger[slot, 1] = table[old, 0], table[old, 1]


def with_room(table: Ints, entries: int) -> Ints:
    """`table`, or a larger copy if it cannot hold that many entries."""
    if entries <= MAX_LOAD * len(table):
        return table
    larger = new_table(entries)
    copy_entries(table, larger)
    return larger
