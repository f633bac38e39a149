"""Thinning: one mean point for each voxel."""

from functools import lru_cache

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel, variable
from robust_pose_ros.solvers.cloud import hashing
from robust_pose_ros.solvers.cloud.hashing import EMPTY, key_of, slot_of

_FIRST_ROOM = 20_000
_CHUNK = 1024
_LIMIT = np.float32(hashing.MAX_CELLS)
_NO_TIMES = np.empty(0, np.float32)


class VoxelMeans:
    """The mean point of each voxel, over any number of batches. Memory grows with the voxels."""

    def __init__(self, voxel_m: float) -> None:
        self.voxel_m = voxel_m
        self._table = hashing.new_table(_FIRST_ROOM)
        self._sums = np.empty((_FIRST_ROOM, 5))
        self._used = 0
        self._means: Floats | None = None

    def cleared(self, voxel_m: float) -> "VoxelMeans":
        """Itself, emptied and at that voxel size. It keeps its memory, as allocating is slow."""
        self._table.fill(EMPTY)
        self.voxel_m, self._used, self._means = voxel_m, 0, None
        return self

    def add(
        self, points: Floats, times_s: Floats | None = None, min_range_m: float = 0.0
    ) -> "VoxelMeans":
        """Adds N × 3 points, but for those too near the origin, off the grid or not finite."""
        points, times = (
            np.require(each, np.float32, ["C", "W"])
            for each in (points, _NO_TIMES if times_s is None else times_s)
        )
        done, self._means = 0, None
        while done < len(points):
            if self._used == len(self._sums):
                self._grow()
            done, self._used = _add(
                self._table,
                self._sums,
                self._used,
                points.ravel(),
                times,
                done,
                1 / self.voxel_m,
                min_range_m,
            )
        return self

    def _grow(self) -> None:
        """Room comes only as it is needed: a small table stays in the processor's cache."""
        room = self._used * 3 // 2
        self._table = hashing.with_room(self._table, room)
        self._sums.resize((room, 5), refcheck=False)

    @property
    def rows(self) -> Floats:
        """float32: for each voxel the mean x, y, z and time, and the count."""
        if self._means is None:
            self._means = _means(self._sums[: self._used])
        return self._means

    @property
    def points(self) -> Floats:
        return self.rows[:, :3]

    @property
    def times_s(self) -> Floats:
        return self.rows[:, 3]

    @property
    def counts(self) -> Floats:
        return self.rows[:, 4]


@kernel
def _add(
    table: Ints,
    sums: Floats,
    used: int,
    xyz: Floats,
    times: Floats,
    done: int,
    cells_per_m: float,
    min_range_m: float,
) -> tuple[int, int]:
    """Goes on until `sums` is full. Returns how many points are done, and how many rows used."""
    voxels, flat, is_timed = np.empty(_CHUNK, np.int64), sums.ravel(), 3 * len(times) == len(xyz)
    while 3 * done < len(xyz) and used < len(sums):
        chunk = xyz[3 * done : 3 * (done + min(_CHUNK, len(sums) - used))]
        keys = _keys(chunk, np.float32(cells_per_m), np.float32(min_range_m))
        for i in range(len(keys)):
            slot = slot_of(table, keys[i])
            if table[slot, 0] != keys[i]:  # Never for `EMPTY`.
                table[slot, 0], table[slot, 1] = keys[i], used
                for column in range(5):
                    sums[used, column] = 0.0
                used += 1
            voxels[i] = table[slot, 1]
        for i in range(len(keys)):
            if keys[i] != EMPTY:
                voxel = 5 * voxels[i]
                for axis in range(3):
                    flat[np.uint64(voxel + axis)] += chunk[3 * i + axis]
                flat[np.uint64(voxel + 3)] += times[np.uint64(done + i)] if is_timed else 0.0
                flat[np.uint64(voxel + 4)] += 1.0
        done += len(keys)
    return done, used


@kernel
def _keys(xyz: Floats, cells_per_m: np.float32, min_range_m: np.float32) -> Ints:
    """Of each point's voxel; `EMPTY` for a point that is left out. Both loops vectorize."""
    cells, keys = np.empty(len(xyz), np.int32), np.empty(len(xyz) // 3, np.int64)
    for i in range(len(xyz)):
        cell = np.floor(xyz[i] * cells_per_m)
        cells[i] = np.int32(cell if abs(cell) < _LIMIT else _LIMIT)
    for i in range(len(keys)):
        x, y, z = variable(cells[3 * i]), variable(cells[3 * i + 1]), variable(cells[3 * i + 2])
        u, v, w = xyz[3 * i], xyz[3 * i + 1], xyz[3 * i + 2]
        is_on_grid = (x != hashing.MAX_CELLS) & (y != hashing.MAX_CELLS) & (z != hashing.MAX_CELLS)
        is_kept = is_on_grid & (u * u + v * v + w * w >= min_range_m * min_range_m)
        keys[i] = key_of(x, y, z, variable(0)) * is_kept
    return keys


@kernel
def _means(sums: Floats) -> Floats:
    means = np.empty(sums.shape, np.float32)
    for voxel in range(len(sums)):
        for column in range(4):
            means[voxel, column] = sums[voxel, column] / sums[voxel, 4]
        means[voxel, 4] = sums[voxel, 4]
    return means


def spread_evenly(count: int, most: int) -> Ints:
    """Up to `most` rising indices below `count`, in step with no pattern of rings or rows."""
    if count <= most:
        return np.arange(count)
    return (_jittered_steps(most) * (count / most)).astype(np.int64)


@lru_cache(maxsize=16)
def _jittered_steps(count: int) -> Floats:
    return np.arange(count) + np.arange(count) * 0.6180339887 % 1
