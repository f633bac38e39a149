"""Simulated floors with markers on them."""

import numpy as np

from robust_pose_ros.geometry import se3
from robust_pose_ros.maps.dictionaries import marker_cells
from robust_pose_ros.tools.simulation.scene import Panel, Scene


def scene_of(layout, displaced=None):
    """`displaced` gives, by id, how far a marker lies from where the layout says."""
    panels = []
    for marker_id, marker in layout.markers.items():
        cells = marker_cells(layout.dictionary, marker_id)
        paper = np.pad(cells, 1, constant_values=255).repeat(32, axis=0).repeat(32, axis=1)
        size_m = marker.size_m * (len(cells) + 2) / len(cells)
        T = se3.rigid(None, (displaced or {}).get(marker_id, (0, 0, 0))) @ marker.T_map_marker
        panels.append(Panel(T, size_m, size_m, (25 + 0.8 * paper).astype(np.uint8)))
    ground = Panel(se3.rigid(None, (0, 0, -0.001)), 20, 20, np.full((8, 8), 150, np.uint8))
    return Scene([ground, *panels])
