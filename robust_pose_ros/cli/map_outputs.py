"""The files that `map build` writes."""

import os
from collections.abc import Iterable
from pathlib import Path

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.atomic import atomic_paths, require_own
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.io.recordings.trajectories.trajectory import tum_row
from robust_pose_ros.mapping.build import BuiltMap
from robust_pose_ros.mapping.picture import SIGNATURE, draw_map
from robust_pose_ros.maps.file import require_replaceable, write_map
from robust_pose_ros.maps.layout import SURVEYED, layout_text

_POSES_HEADER = "# timestamp tx ty tz qx qy qz qw, by robust-pose map build"


class MapOutputs:
    """The paths of a map, its picture, and optionally its survey's poses and marker layout."""

    def __init__(self, map: Path, poses: Path | None, with_markers: bool) -> None:
        self._map, self._poses = map, poses
        self._picture = Path(f"{map}.png")
        self._markers = Path(f"{map}.markers.yaml") if with_markers else None

    def require_free(self, of: Iterable[AnyPath | None]) -> None:
        """Refuses a path that is among the inputs `of`, or holds anything but an earlier output."""
        require_replaceable(self._map)
        taken = {os.path.realpath(each) for each in of if each}
        for path in self._paths:
            if os.path.realpath(path) in taken:
                raise InputError(
                    f"{path}: is named twice, so it is left alone; choose another name"
                )
            taken.add(os.path.realpath(path))
        require_own(self._picture, SIGNATURE, "a map's picture")
        if self._poses:
            require_own(self._poses, _POSES_HEADER, "a survey's saved poses")
        if self._markers:
            require_own(self._markers, SURVEYED, "a surveyed layout")

    def write(self, built: BuiltMap) -> list[Path]:
        """Writes all the files, and returns their paths. None is replaced until all are whole."""
        with atomic_paths(*self._paths[::-1]) as paths:  # An error names the first: the map.
            drafts = dict(zip(self._paths[::-1], paths, strict=True))
            draw_map(built, drafts[self._picture])
            if self._poses:
                rows = map(tum_row, built.path.stamps_ns.tolist(), built.path.poses)
                drafts[self._poses].write_text("".join([f"{_POSES_HEADER}\n", *rows]))
            if self._markers:
                assert built.map.layout
                drafts[self._markers].write_text(layout_text(built.map.layout))
            with drafts[self._map].open("xb") as stream:
                write_map(built.map, stream)
        return self._paths

    @property
    def _paths(self) -> list[Path]:
        return [each for each in (self._picture, self._poses, self._markers, self._map) if each]
