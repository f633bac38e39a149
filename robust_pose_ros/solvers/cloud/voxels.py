"""Thinning: one mean point for each voxel."""

import numpy as np

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.compiled import kernel, variable
from robust_pose_ros.geometry.small_matrices import row
from robust_pose_ros.solvers.cloud import hashing
from robust_pose_ros.solvers.cloud.hashing import EMPTY, cell_of, key_of, slot_of

_NO_TIMES = np.empty(0, np.float32)


class VoxelMeans:
    """Takes points in any number of batches. Its memory grows with the voxels, not the points."""

    def __init__(self, voxel_m: float) -> None:
        self.voxel_m = voxel_m
        self._table = hashing.new_table(0)
        self._rows = np.empty((0, 5), np.float32)  # x, y, z, time, count
        self._used = 0

    def add(self, points: Floats, times_s: Floats | None = None) -> "VoxelMeans":
        """`points` is N × 3. Those that are not finite, or are beyond the grid, are passed over."""
        most = self._used + len(points)
        self._table = hashing.with_room(self._table, most)
        if most > len(self._rows):
            rows = np.empty((max(most, len(self._rows) * 3 // 2), 5), np.float32)
            rows[: self._used] = self._rows[: self._used]
            self._rows = rows
        points, times = (
            np.require(each, np.float32, ["C", "W"])
            for each in (points, _NO_TIMES if times_s is None else times_s)
        )
        self._used = _add(self._table, self._rows, self._used, points, times, 1 / self.voxel_m)
        return self

    @property
    def points(self) -> Floats:
        return self._rows[: self._used, :3]

    @property
    def times_s(self) -> Floats:
        return self._rows[: self._used, 3]

    @property
    def counts(self) -> Floats:
        return self._rows[: self._used, 4]


@kernel
def _add(
    table: Ints, rows: Floats, used: int, points: Floats, times: Floats, cells_per_m: float
) -> int:
    limit = hashing.MAX_CELLS / cells_per_m
    for i in range(len(points)):
        x, y, z = row(points, i)
        if not (abs(x) < limit and abs(y) < limit and abs(z) < limit):
            continue
        time = times[i] if i < len(times) else np.float32(0.0)
        cx, cy, cz = cell_of((np.float64(x), np.float64(y), np.float64(z)), cells_per_m)
        key = key_of(cx, cy, cz, variable(0))
        slot = slot_of(table, key)
        if table[slot, 0] == EMPTY:
            table[slot, 0], table[slot, 1] = key, used
            rows[used, 0], rows[used, 1], rows[used, 2] = x, y, z
            rows[used, 3], rows[used, 4] = time, 1.0
            used += 1
        else:
            voxel = table[slot, 1]
            rows[voxel, 4] += 1.0
            share = np.float32(1.0) / rows[voxel, 4]
            for column, value in enumerate((x, y, z, time)):
                rows[voxel, column] += (value - rows[voxel, column]) * share
    return used


def spread_evenly(count: int, most: int) -> Ints:
    """Up to `most` rising indices below `count`, in step with no pattern of rings or rows."""
    if count <= most:
        return np.arange(count)
    steps = np.arange(most)
    jitter = steps * 0.6180339887
    return ((steps + jitter - np.floor(jitter)) * (count / most)).astype(np.int64)
