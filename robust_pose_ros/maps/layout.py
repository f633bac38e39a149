"""Marker mats and landing pads, as a YAML file lays them out."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.parameters import refuse_unknown
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.files.text import read_yaml
from robust_pose_ros.maps.dictionaries import dictionary_named, proper_name

SURVEYED = "Surveyed by robust-pose map build."
_PLACE = ("position", "rpy")
_KEYS = {
    "markers": ("id", "size", *_PLACE),
    "grids": ("first_id", "rows", "columns", "size", "gap", *_PLACE),
    "pads": ("radius", *_PLACE),
}
LENGTHS_M = (1e-3, 100.0)
_FARTHEST_M = 1e8
_UNIT_CORNERS = np.array([[-0.5, 0.5, 0], [0.5, 0.5, 0], [0.5, -0.5, 0], [-0.5, -0.5, 0]])


@dataclass(frozen=True, eq=False)
class Marker:
    """A square fiducial. Its frame is at its centre: x right, y up, z out of its face."""

    size_m: float  # Of the black square.
    T_map_marker: Floats

    @property
    def own_corners(self) -> Floats:
        """The corners in its own frame, clockwise from the top left, as detectors give them."""
        return self.size_m * _UNIT_CORNERS

    @property
    def corners(self) -> Floats:
        """The same corners, in the map's frame."""
        return se3.transform_points(self.T_map_marker, self.own_corners)


@dataclass(frozen=True, eq=False)
class Pad:
    """A circular landing pad, in the xy plane of its own frame."""

    radius_m: float
    T_map_pad: Floats

    def rim(self, count: int) -> Floats:
        """`count` points spaced evenly round its edge, in the map's frame."""
        angles = np.linspace(0, math.tau, count, endpoint=False)
        circle = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])
        return se3.transform_points(self.T_map_pad, self.radius_m * circle)


@dataclass(frozen=True, eq=False)
class Layout:
    """The markers, by id, and the landing pads of one place."""

    dictionary: str  # OpenCV's name; empty where there are only pads.
    markers: Mapping[int, Marker]
    pads: tuple[Pad, ...] = ()

    def summary(self) -> dict[str, Any]:
        return {"dictionary": self.dictionary, "markers": len(self.markers), "pads": len(self.pads)}


def read_layout(path: AnyPath) -> Layout:
    with naming(path):
        return parse_layout(read_yaml(path))


def layout_text(layout: Layout) -> str:
    """The layout's markers as YAML, which `read_layout` reads."""
    lines = [f"# {SURVEYED}", f"dictionary: {layout.dictionary}", "markers:"]
    for marker_id, marker in layout.markers.items():
        position = ", ".join(f"{each:.4f}" for each in marker.T_map_marker[:3, 3])
        rpy = ", ".join(
            f"{math.degrees(each):.2f}" for each in se3.rpy_of(marker.T_map_marker[:3, :3])
        )
        place = f"position: [{position}], rpy: [{rpy}]"
        lines.append(f"  - {{id: {marker_id}, size: {marker.size_m:.4f}, {place}}}")
    return "\n".join(lines) + "\n"


def parse_layout(document: Any) -> Layout:
    """The layout in a parsed YAML document, with its grids expanded into markers."""
    if not isinstance(document, dict) or not any(document.get(key) for key in _KEYS):
        if isinstance(document, dict) and "dictionary" in document:
            refuse_unknown(document, ["dictionary", *_KEYS], "key")
        raise InputError("is not a layout: it lists no markers, grids or pads")
    refuse_unknown(document, ["dictionary", *_KEYS], "key")
    pads = tuple(Pad(each.length("radius"), each.pose()) for each in _entries(document, "pads"))
    if not (document.get("markers") or document.get("grids")):
        return Layout("", {}, pads)

    dictionary = proper_name(document.get("dictionary"))
    codes = len(dictionary_named(dictionary).bytesList)
    markers: dict[int, Marker] = {}
    for entry, marker_id, marker in _markers(document, codes):
        if marker_id in markers:
            raise InputError(f"{entry.name}: id {marker_id} is used twice")
        if marker_id >= codes:
            raise InputError(f"{entry.name}: {dictionary} ends at id {codes - 1}, not {marker_id}")
        markers[marker_id] = marker
    return Layout(dictionary, markers, pads)


@dataclass(frozen=True)
class _Entry:
    """One marker, grid or pad in the file, whose values are checked as they are read."""

    name: str
    values: Mapping[str, Any]

    def number(self, key: str, low: float, high: float) -> float:
        if key not in self.values:
            raise InputError(f"{self.name} has no {key}")
        return self._within(key, self.values[key], low, high)

    def whole(self, key: str, low: int, high: int) -> int:
        if not (number := self.number(key, low, high)).is_integer():
            raise InputError(f"{self.name}: {key} must be a whole number, not {number}")
        return int(number)

    def length(self, key: str) -> float:
        return self.number(key, *LENGTHS_M)

    def pose(self) -> Floats:
        if "position" not in self.values:
            raise InputError(f"{self.name} has no position")
        angles_rad = np.radians(self._triple("rpy", 720.0))
        return se3.rigid(se3.rotation_from_rpy(*angles_rad), self._triple("position", _FARTHEST_M))

    def _triple(self, key: str, limit: float) -> list[float]:
        values = self.values.get(key, [0, 0, 0])
        if not isinstance(values, list) or len(values) != 3:
            raise InputError(f"{self.name}: {key} must be three numbers, not {values!r:.60}")
        return [self._within(key, each, -limit, limit) for each in values]

    def _within(self, key: str, value: Any, low: float, high: float) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{self.name}: {key} must be a number, not {value!r:.60}")
        if not low <= value <= high:
            raise InputError(
                f"{self.name}: {key} must be from {low:g} to {high:g}, not {value!r:.60}"
            )
        return float(value)


def _entries(document: Mapping[str, Any], key: str) -> Iterator[_Entry]:
    entries = document.get(key) or []
    if not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
        raise InputError(f"{key} must be a list, each entry with {', '.join(_KEYS[key])}")
    for number, values in enumerate(entries, 1):
        name = f"entry {number} of {key}"
        refuse_unknown(values, _KEYS[key], f"key in {name}:")
        yield _Entry(name, values)


def _markers(document: Mapping[str, Any], codes: int) -> Iterator[tuple[_Entry, int, Marker]]:
    for entry in _entries(document, "markers"):
        yield entry, entry.whole("id", 0, 10**6), Marker(entry.length("size"), entry.pose())
    for entry in _entries(document, "grids"):
        rows, columns = entry.whole("rows", 1, codes), entry.whole("columns", 1, codes)
        first_id = entry.whole("first_id", 0, 10**6)
        size_m = entry.length("size")
        T_map_grid = entry.pose()
        spacing_m = size_m + entry.length("gap")
        for index in range(rows * columns):
            row, column = divmod(index, columns)
            centre = spacing_m * np.array([column - (columns - 1) / 2, (rows - 1) / 2 - row, 0])
            yield entry, first_id + index, Marker(size_m, T_map_grid @ se3.rigid(None, centre))
