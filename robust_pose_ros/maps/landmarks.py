"""The camera's map: landmarks, how each looked, and the survey views that saw them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robust_pose_ros.arrays import Bytes, Floats, Ints
from robust_pose_ros.errors import InputError
from robust_pose_ros.maps.descriptor_index import DESCRIPTOR_BYTES, DescriptorIndex

PATCH_PX = 13


class Landmarks(NamedTuple):
    """As kernels take them. Positions are relative to the map's origin."""

    positions: Floats
    covariances: Floats
    qualities: Floats  # Higher for those that are better to track.
    look_starts: Ints  # Landmark i has the looks from look_starts[i] to look_starts[i + 1].
    look_patches: Bytes
    look_steps: Floats  # One pixel along the patch's rows, and one down its columns, in the map.
    look_offsets: Floats  # From the landmark to the camera that took the look.


class Views(NamedTuple):
    view_positions: Floats
    view_axes: Floats
    view_depths_m: Floats  # The median distance to what it saw.
    view_starts: Ints  # View v saw the view_landmarks from view_starts[v] to view_starts[v + 1].
    view_landmarks: Ints


# Each array's type and shape. A letter stands for a length that several share.
_SCHEMA: dict[str, tuple[type, tuple[int | str, ...]]] = {
    "origin": (np.float64, (3,)),
    "survey_sigmas": (np.float64, (2,)),
    "positions": (np.float64, ("N", 3)),
    "covariances": (np.float32, ("N", 3, 3)),
    "qualities": (np.float32, ("N",)),
    "look_starts": (np.int64, ("N+1",)),
    "look_patches": (np.uint8, ("L", PATCH_PX, PATCH_PX)),
    "look_steps": (np.float32, ("L", 2, 3)),
    "look_offsets": (np.float32, ("L", 3)),
    "view_positions": (np.float64, ("V", 3)),
    "view_axes": (np.float64, ("V", 3)),
    "view_depths_m": (np.float64, ("V",)),
    "view_starts": (np.int64, ("V+1",)),
    "view_landmarks": (np.int32, ("O",)),
    "words": (np.float32, ("W", DESCRIPTOR_BYTES)),
    "word_starts": (np.int64, ("W+1",)),
    "descriptors": (np.uint8, ("D", DESCRIPTOR_BYTES)),
    "descriptor_landmarks": (np.int32, ("D",)),
}
_STARTS = {"look_starts": "L", "view_starts": "O", "word_starts": "D"}


@dataclass(frozen=True, eq=False)
class LandmarkMap:
    origin: Floats
    survey_sigmas: Floats  # How far the survey's poses and images disagree: metres, radians.
    landmarks: Landmarks
    views: Views
    index: DescriptorIndex

    def __len__(self) -> int:
        return len(self.landmarks.positions)

    @property
    def points(self) -> Floats:
        return self.landmarks.positions + self.origin

    def summary(self) -> dict[str, Any]:
        return {
            "landmarks": len(self),
            "views": len(self.views.view_positions),
            "survey_sigma_m": round(float(self.survey_sigmas[0]), 4),
            "survey_sigma_deg": round(float(np.degrees(self.survey_sigmas[1])), 3),
        }

    def to_arrays(self) -> dict[str, Any]:
        own = {"origin": self.origin, "survey_sigmas": self.survey_sigmas}
        return own | self.landmarks._asdict() | self.views._asdict() | vars(self.index)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "LandmarkMap":
        """Checks all that the kernels will trust."""
        lengths: dict[str, int] = {}
        checked = {name: _checked(arrays, name, lengths) for name in _SCHEMA}
        for name, length in _STARTS.items():
            starts = checked[name]
            if starts[0] != 0 or starts[-1] != lengths[length] or (starts[1:] < starts[:-1]).any():
                raise InputError(f"the landmarks' {name} are out of order")
        for name in ("view_landmarks", "descriptor_landmarks"):
            if checked[name].min() < 0 or checked[name].max() >= lengths["N"]:
                raise InputError(f"{name} names a landmark that the map does not hold")
        return cls(
            checked["origin"],
            checked["survey_sigmas"],
            Landmarks(*(checked[name] for name in Landmarks._fields)),
            Views(*(checked[name] for name in Views._fields)),
            DescriptorIndex(*(checked[name] for name in DescriptorIndex.__annotations__)),
        )


def typed_arrays(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Freshly computed arrays, in the types that a map stores."""
    return {name: np.asarray(arrays[name], dtype) for name, (dtype, _) in _SCHEMA.items()}


def _checked(arrays: Mapping[str, Any], name: str, lengths: dict[str, int]) -> Any:
    if name not in arrays:
        raise InputError(f"the landmarks lack their {name}")
    array, (dtype, shape) = np.asarray(arrays[name]), _SCHEMA[name]
    rows = shape[0]
    if isinstance(rows, str) and array.ndim:
        extra = rows.endswith("+1")
        rows = lengths.setdefault(rows[0], len(array) - extra) + extra
    if array.dtype != dtype or array.shape != (rows, *shape[1:]) or not array.size:
        raise InputError(f"the landmarks' {name} are {array.dtype} {array.shape}, which is wrong")
    if array.dtype.kind == "f" and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        raise InputError(f"the landmarks' {name} are not all finite")
    return np.require(array, requirements=["C", "W", "A"])
