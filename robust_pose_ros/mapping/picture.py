"""Draws a map and its survey's path, from above and from the side."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from robust_pose_ros.core.arrays import Floats, nearest_rows
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.mapping.build import BuiltMap
from robust_pose_ros.maps.export import map_points
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

SIGNATURE = "robust_pose_ros map picture"
_MOST_POINTS = 60_000
_PATH, _WEAK, _MARKER = "#0b5cad", "#d9480f", "#7b2cbf"


def draw_map(built: BuiltMap, path: AnyPath) -> None:
    points = map_points(built.map)[:, :3]
    points = points[spread_evenly(len(points), _MOST_POINTS)]
    corners = np.vstack([np.percentile(points, [1, 99], axis=0), built.path.positions])
    margin = 0.05 * np.ptp(corners, axis=0).max()
    low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
    width, depth, height = high - low
    inches = 9 / max(width, (depth + height) * 0.9)
    figure = Figure(
        (max(width * inches, 5) + 1, (depth + height) * inches + 2), layout="constrained"
    )
    above, side = figure.subplots(2, sharex=True, height_ratios=[depth, height])
    for axes, up, title in ((above, 1, "From above"), (side, 2, "From the side")):
        axes.scatter(*points[:, [0, up]].T, s=1, c="0.35", alpha=0.25, linewidths=0)
        _draw_path(axes, built, up)
        axes.set(xlim=(low[0], high[0]), ylim=(low[up], high[up]), aspect="equal", title=title)
        axes.set_ylabel(f"{'xyz'[up]}, m")
    side.set_xlabel("x, m")
    figure.legend(*above.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, format="png", dpi=110, metadata={"Software": SIGNATURE})


def _draw_path(axes: Any, built: BuiltMap, up: int) -> None:
    path, placement = built.path, built.placement
    line: Floats = path.positions[:, [0, up]]
    gaps = np.flatnonzero(np.diff(path.stamps_ns) > max(path.usual_gap_ns, 10**9)) + 1
    axes.plot(*np.insert(line, gaps, np.nan, axis=0).T, ".-", c=_PATH, lw=1, ms=2, label="path")
    axes.plot(*line[0], "o", c=_PATH, mfc="white", ms=8, label="start")
    weak = np.zeros(len(path), bool)
    for stretch in placement.fit.weak if placement else ():
        weak |= (path.stamps_ns >= stretch.from_ns) & (path.stamps_ns <= stretch.to_ns)
    for stretch in placement.left_out if placement else ():
        weak[nearest_rows(path.stamps_ns, np.array([stretch.from_ns, stretch.to_ns]))] = True
    if weak.any():
        axes.plot(*line[weak].T, "o", c=_WEAK, ms=5, label="walk again")
    markers = built.map.layout.markers if built.map.layout else {}
    for index, (marker_id, marker) in enumerate(markers.items()):
        place = marker.T_map_marker[[0, up], 3]
        axes.plot(*place, "s", c=_MARKER, ms=4, label=None if index else "markers")
        axes.annotate(str(marker_id), place, (4, 4), textcoords="offset points", color=_MARKER)
