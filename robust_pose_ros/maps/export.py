"""A map's points, as CloudCompare, PCL and RViz open them."""

from pathlib import Path

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.atomic import atomic_write, require_own
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.maps.file import Map
from robust_pose_ros.maps.landmarks import PATCH_PX

_SIGNATURE = "exported by robust_pose_ros"
_FARTHEST_SINGLE_M = 8000.0  # Beyond it, single precision loses the millimetre.
_WHITE = 255.0


def map_points(map: Map) -> Floats:
    """Rows of x, y, z and intensity: a landmark's grey, a surface's flatness, a marker white."""
    parts = [np.empty((0, 4))]
    if map.cloud:
        parts.append(
            np.column_stack([map.cloud.points(), _WHITE * (1 - map.cloud.surfels.rows[:, 6])])
        )
    if map.landmarks:
        looks, middle = map.landmarks.landmarks, PATCH_PX // 2
        first = np.minimum(looks.look_starts[:-1], len(looks.look_patches) - 1)
        parts.append(
            np.column_stack([map.landmarks.points, looks.look_patches[first, middle, middle]])
        )
    if map.layout:
        outlines = [marker.corners for marker in map.layout.markers.values()]
        outlines += [pad.rim(32) for pad in map.layout.pads]
        parts += [np.column_stack([each, np.full(len(each), _WHITE)]) for each in outlines]
    return np.concatenate(parts)


def export_points(rows: Floats, path: AnyPath) -> None:
    """Writes rows of x, y, z and intensity as binary PLY or PCD, by the suffix."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".ply", ".pcd"):
        raise InputError(f"{path}: must end in .ply or .pcd")
    require_own(path, _SIGNATURE, "an exported map")
    size = 4 if np.abs(rows[:, :3]).max() < _FARTHEST_SINGLE_M else 8
    table = np.empty(len(rows), [("xyz", f"<f{size}", 3), ("intensity", "<f4")])
    table["xyz"], table["intensity"] = rows[:, :3], rows[:, 3]
    header = _ply_header(len(rows), size) if suffix == ".ply" else _pcd_header(len(rows), size)
    with atomic_write(path) as stream:
        stream.write("".join(f"{line}\n" for line in header).encode())
        stream.write(table.tobytes())


def _ply_header(count: int, size: int) -> list[str]:
    axes = [f"property {'float' if size == 4 else 'double'} {axis}" for axis in "xyz"]
    opening = ["ply", "format binary_little_endian 1.0", f"comment {_SIGNATURE}"]
    return [*opening, f"element vertex {count}", *axes, "property float intensity", "end_header"]


def _pcd_header(count: int, size: int) -> list[str]:
    return [
        f"# .PCD v0.7, {_SIGNATURE}", "VERSION 0.7", "FIELDS x y z intensity",
        f"SIZE {size} {size} {size} 4", "TYPE F F F F", "COUNT 1 1 1 1", f"WIDTH {count}",
        "HEIGHT 1", "VIEWPOINT 0 0 0 1 0 0 0", f"POINTS {count}", "DATA binary",
    ]  # fmt: skip
