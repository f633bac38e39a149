"""A layout as a PDF at true scale."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.files.atomic import atomic_write
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.maps.dictionaries import marker_cells
from robust_pose_ros.maps.layout import Layout, Marker

CREATOR = "robust_pose_ros sheet"

_INCH_M = 0.0254
_LARGEST_PAGE_M = 5.0  # PDF readers stop at 200 inches.
_FOOTER_M = 0.02
_RULER_M = 0.1
_LEAST_WIDTH_M = 0.18

Markers = dict[int, Marker]


def write_sheet(layout: Layout, path: AnyPath) -> None:
    """Writes the PDF.

    Markers that lie in one plane share a page, as they are laid out, if it stays under 5 m. Every
    other marker, and each pad, has a page of its own.
    """
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.patches import Circle

    metadata = {"Creator": CREATOR, "CreationDate": None}
    with atomic_write(path) as stream, PdfPages(stream, metadata=metadata) as pdf:
        for markers in _pages(layout):
            first_id = next(iter(markers))
            x, y, z = layout.markers[first_id].T_map_marker[:3, 3]
            caption = (
                f"{layout.dictionary}: id {first_id} is upright, centred at {x:g}, {y:g}, {z:g}"
            )
            axes = _page(*_extent(markers), caption)
            for marker_id, marker in markers.items():
                _draw_marker(axes, marker_cells(layout.dictionary, marker_id) == 0, marker)
            pdf.savefig(axes.figure)
        for pad in layout.pads:
            reach_m = np.full(2, 1.15 * pad.radius_m)
            axes = _page(-reach_m, reach_m, f"Landing pad of radius {pad.radius_m:g} m")
            axes.add_patch(Circle((0, 0), pad.radius_m, color="black", linewidth=0))
            pdf.savefig(axes.figure)


def _pages(layout: Layout) -> Iterator[Markers]:
    """Each page's markers, in the frame of the first of them."""
    left = dict(layout.markers)
    while left:
        first_id = next(iter(left))
        T_page_map = se3.inverse(left[first_id].T_map_marker)
        moved = {i: Marker(each.size_m, T_page_map @ each.T_map_marker) for i, each in left.items()}
        page = {i: each for i, each in moved.items() if _lies_flat(each)}
        low, high = _extent(page)
        if (high - low).max() > _LARGEST_PAGE_M:
            page = {first_id: page[first_id]}
        yield page
        left = {i: each for i, each in left.items() if i not in page}


def _lies_flat(marker: Marker) -> bool:
    return bool(marker.T_map_marker[2, 2] > 0 and np.abs(marker.corners[:, 2]).max() < 1e-4)


def _extent(markers: Markers) -> tuple[Floats, Floats]:
    """The bounding box of the markers, with the white margin that a detector needs."""
    corners = np.concatenate([each.corners[:, :2] for each in markers.values()])
    margin_m = max(each.size_m for each in markers.values()) / 6
    return corners.min(axis=0) - margin_m, corners.max(axis=0) + margin_m


def _page(low: Floats, high: Floats, caption: str) -> Any:
    """Axes in metres that fill a page, with a ruler to check the print by."""
    from matplotlib.figure import Figure

    widen_m = max(_LEAST_WIDTH_M - (high[0] - low[0]), 0) / 2
    low, high = low - (widen_m, _FOOTER_M), high + np.array([widen_m, 0])
    axes = Figure(figsize=tuple((high - low) / _INCH_M)).add_axes((0, 0, 1, 1))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    x, y = low + 0.008
    axes.plot([x, x + _RULER_M], [y, y], color="grey", linewidth=1, marker="|")
    axes.text(x + _RULER_M + 0.003, y, "100 mm: print at 100 %", color="grey", size=7, va="center")
    axes.text(x, y + 0.004, caption, color="grey", size=7)
    return axes


def _draw_marker(axes: Any, black: Any, marker: Marker) -> None:
    """Draws a marker as one path, so that no hairlines show between its cells."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    cell_m, middle = marker.size_m / len(black), (len(black) - 1) / 2
    squares = []
    for row, column in np.argwhere(black):
        centre = se3.rigid(None, cell_m * np.array([column - middle, middle - row, 0]))
        corners = Marker(cell_m, marker.T_map_marker @ centre).corners
        squares.append(Path(corners[[0, 1, 2, 3, 0], :2], closed=True))
    axes.add_patch(PathPatch(Path.make_compound_path(*squares), color="black", linewidth=0))
