"""A path over its map, from above, in plain characters."""

import numpy as np

from robust_pose_ros.core.arrays import Floats

_COLUMNS, _MOST_ROWS = 72, 24
_CELL_ASPECT = 2.1  # A character is about twice as tall as it is wide.


def sketch(path: Floats | None, map_points: Floats) -> list[str]:
    """The lines of a plan view of N × 3 positions over the map's points, with a legend."""
    path = np.empty((0, 3)) if path is None else path
    corners = np.vstack([np.percentile(map_points, [0.5, 99.5], axis=0), path])[:, :2]
    low, size = corners.min(axis=0), np.maximum(np.ptp(corners, axis=0), 1e-3)
    cell_m = max(size[0] / (_COLUMNS - 1), size[1] / (_MOST_ROWS - 1) / _CELL_ASPECT)
    cell = np.array([cell_m, cell_m * _CELL_ASPECT])
    shape = (size / cell).round().astype(int) + 1

    def counts(points: Floats) -> np.ndarray:
        places = ((points[:, :2] - low) / cell).round().astype(int)
        found = np.zeros(shape, int)
        np.add.at(found, tuple(places[((places >= 0) & (places < shape)).all(axis=1)].T), 1)
        return found

    grid = np.full(shape, " ")
    density = counts(map_points)
    # Walls and furniture pile up more points than the floor does.
    grid[density > 2 * np.median(density)] = "."
    grid[counts(path) > 0] = "o"
    grid[counts(path[:1]) > 0] = "S"
    legend = (
        f"From above, {size[0]:.1f} by {size[1]:.1f} m:  . the map   o the fused path   S its start"
    )
    return [*("".join(row).rstrip() for row in grid.T[::-1]), legend]
