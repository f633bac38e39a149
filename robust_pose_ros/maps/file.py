"""The map file, and the other files that can stand for a map."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, BinaryIO

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.version import __version__
from robust_pose_ros.io.files import archive
from robust_pose_ros.io.files.atomic import atomic_write, require_own
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.files.points import PointSource, is_point_file, open_points
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.maps.layout import Layout, read_layout

FORMAT = "robust_pose_ros map"
VERSION = 1
_HEADER = "map.json"
_PARTS: dict[str, Any] = {"landmarks": LandmarkMap, "cloud": CloudMap}


@dataclass(frozen=True, eq=False)
class Map:
    """What is known of a place: any of visual landmarks, a surfel cloud and a marker layout."""

    landmarks: LandmarkMap | None = None
    cloud: CloudMap | None = None
    layout: Layout | None = None  # Never in a map file: it stays the YAML that its owner edits.

    @property
    def parts(self) -> dict[str, Any]:
        """The parts that it has, by name."""
        every = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: part for name, part in every.items() if part is not None}


def save_map(map: Map, path: AnyPath) -> None:
    """Writes a map file atomically. It replaces nothing but an earlier map."""
    require_replaceable(path)
    with atomic_write(path) as stream:
        write_map(map, stream)


def write_map(map: Map, stream: BinaryIO) -> None:
    parts = {name: part for name, part in map.parts.items() if name in _PARTS}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "parts": {name: part.summary() for name, part in parts.items()},
    }
    arrays = {
        f"{name}/{key}": array
        for name, part in parts.items()
        for key, array in part.to_arrays().items()
    }
    archive.write_archive(stream, _HEADER, header, arrays)


def require_replaceable(path: AnyPath) -> None:
    """Refuses a path that holds anything but a map."""
    require_own(path, f'"format": "{FORMAT}"', "a map")


def is_map_file(path: AnyPath) -> bool:
    """Whether a file starts as a map does, even if the rest is damaged."""
    with naming(path), open(path, "rb") as stream:
        start = stream.read(200)
    return (
        start.startswith(archive.MAGIC) and _HEADER.encode() in start and FORMAT.encode() in start
    )


def load_map(path: AnyPath) -> Map:
    """Reads a map file, and checks all of it."""
    with naming(path), open(path, "rb") as stream:
        start = stream.read(len(archive.MAGIC))
        if start != archive.MAGIC:
            raise InputError("is not a map, or its start is damaged" if start else "is empty")
        content = archive.Archive(stream)
        names = _part_names(content.header(_HEADER))
        parts = {name: content.arrays(name) for name in names}
        try:
            return Map(**{name: _PARTS[name].from_arrays(arrays) for name, arrays in parts.items()})
        except InputError as error:
            raise InputError(f"is damaged: {error}") from None


def open_maps(paths: Iterable[AnyPath]) -> Map:
    """Joins map files, files of points and marker layouts, of which each gives other parts."""
    parts: dict[str, Any] = {}
    origins: dict[str, AnyPath] = {}
    for path in paths:
        for name, part in _open_one(path).parts.items():
            if name in parts:
                raise InputError(f"{path}: {origins[name]} already gives the {name}; choose one")
            parts[name], origins[name] = part, path
    return Map(**parts)


def _open_one(path: AnyPath) -> Map:
    suffix = Path(path).suffix.lower()
    with naming(path):
        if is_map_file(path):
            return load_map(path)
        if is_point_file(path):
            return map_of_points(open_points(path))
        if suffix in (".yaml", ".yml", ".json"):
            return Map(layout=read_layout(path))
        return load_map(path)


def map_of_points(source: PointSource) -> Map:
    if not source.total:
        raise InputError("holds no points")
    return Map(cloud=CloudMap.from_pieces(source.total, source.pieces))


def _part_names(header: Any) -> list[str]:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError("is a zip file, but not a map")
    version, parts = header.get("version"), header.get("parts")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"is a map of format version {version}, newer than the {VERSION} that this release "
            "reads; upgrade robust_pose_ros, or build the map again"
        )
    if version != VERSION or not isinstance(parts, dict) or not parts or set(parts) - set(_PARTS):
        raise InputError(f"is damaged: its {_HEADER} names no known version or parts")
    return list(parts)
