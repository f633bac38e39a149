"""The camera's map: landmarks, how each looked, and the survey views that saw them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.maps.descriptor_index import DESCRIPTOR_BYTES, DescriptorIndex
from robust_pose_ros.maps.survey_views import Views, kriged_offset, nearest_views, view_pose

PATCH_PX = 13
# On the variances of position and attitude. A survey's attitude drifts with time, not with place,
# so views of one pass foretell each other better than they do a later flight.
_SURVEY_INFLATION = np.array([1.0, 1.5]) ** 2


class Landmarks(NamedTuple):
    """The landmarks as arrays for kernels. Positions are relative to the map's origin.

    A "look", so named in the map file, is a reference patch: the landmark as one view saw it.
    """

    positions: Floats
    covariances: Floats
    qualities: Floats  # Higher for those that are better to track.
    look_starts: Ints  # Landmark i has the looks from look_starts[i] to look_starts[i + 1].
    look_patches: Bytes
    look_steps: Floats  # One pixel along the patch's rows, and one down its columns, in the map.
    look_offsets: Floats  # From the landmark to the camera that took the look.


# Each array's type and shape. A letter stands for a length that several share.
_SCHEMA: dict[str, tuple[type, tuple[int | str, ...]]] = {
    "origin": (np.float64, (3,)),
    "reprojection_px": (np.float64, (1,)),
    "survey_noise": (np.float64, (1,)),
    "survey_sigmas": (np.float64, (2, 2)),
    "positions": (np.float64, ("N", 3)),
    "covariances": (np.float32, ("N", 3, 3)),
    "qualities": (np.float32, ("N",)),
    "look_starts": (np.int64, ("N+1",)),
    "look_patches": (np.uint8, ("L", PATCH_PX, PATCH_PX)),
    "look_steps": (np.float32, ("L", 2, 3)),
    "look_offsets": (np.float32, ("L", 3)),
    "view_poses": (np.float64, ("V", 6)),
    "view_offsets": (np.float64, ("V", 6)),
    "view_depths_m": (np.float64, ("V",)),
    "view_starts": (np.int64, ("V+1",)),
    "view_landmarks": (np.int32, ("O",)),
    "words": (np.float32, ("W", DESCRIPTOR_BYTES)),
    "word_starts": (np.int64, ("W+1",)),
    "descriptors": (np.uint8, ("D", DESCRIPTOR_BYTES)),
    "descriptor_landmarks": (np.int32, ("D",)),
}
_OWN = ("origin", "reprojection_px", "survey_noise", "survey_sigmas")
_STARTS = {"look_starts": "L", "view_starts": "O", "word_starts": "D"}


@dataclass(frozen=True, eq=False)
class LandmarkMap:
    """Visual landmarks, the survey's keyframes, and the index of their descriptors."""

    origin: Floats
    reprojection_px: Floats  # How closely the landmarks fit the survey's own pictures.
    survey_noise: Floats  # As `kriged_offset` takes it.
    # In metres and radians: the σ of the views' offsets, then that of their interpolation.
    survey_sigmas: Floats
    landmarks: Landmarks
    views: Views
    index: DescriptorIndex

    def __len__(self) -> int:
        return len(self.landmarks.positions)

    @property
    def points(self) -> Floats:
        return self.landmarks.positions + self.origin

    def surveyed_pose(self, T_local_camera: Floats) -> tuple[Floats, Floats]:
        """A pose among the landmarks as the survey would have given it, and the six variances that
        this adds."""
        pose = view_pose(T_local_camera)
        around = nearest_views(self.views, pose)
        offset, unexplained = kriged_offset(self.views, around, pose, self.survey_noise[0])
        offset[:3] += self.origin
        variances = np.array([unexplained, 1.0]) @ self.survey_sigmas**2 * _SURVEY_INFLATION
        return se3.perturbed(T_local_camera, offset), variances.repeat(3)

    def summary(self) -> dict[str, Any]:
        sigma_m, sigma_rad = self.survey_sigmas[1].tolist()
        return {
            "landmarks": len(self),
            "views": len(self.views.view_poses),
            "survey_sigma_m": round(sigma_m, 4),
            "survey_sigma_deg": round(math.degrees(sigma_rad), 3),
        }

    def to_arrays(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in _OWN}
        return own | self.landmarks._asdict() | self.views._asdict() | self.index.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "LandmarkMap":
        """The map that `to_arrays` gave, with all that the kernels will trust checked."""
        lengths: dict[str, int] = {}
        checked = {name: _checked(arrays, name, lengths) for name in _SCHEMA}
        for name, length in _STARTS.items():
            starts = checked[name]
            if starts[0] != 0 or starts[-1] != lengths[length] or (starts[1:] < starts[:-1]).any():
                raise InputError(f"the landmarks' {name} are out of order")
        for name in ("view_landmarks", "descriptor_landmarks"):
            if checked[name].min() < 0 or checked[name].max() >= lengths["N"]:
                raise InputError(f"{name} names a landmark that the map does not hold")
        if checked["survey_noise"][0] < 1e-6 or checked["view_depths_m"].min() <= 0:
            raise InputError("the landmarks' survey_noise and view_depths_m must be above zero")
        return cls(
            checked["origin"],
            checked["reprojection_px"],
            checked["survey_noise"],
            checked["survey_sigmas"],
            Landmarks(*(checked[name] for name in Landmarks._fields)),
            Views(*(checked[name] for name in Views._fields)),
            DescriptorIndex(*(checked[name] for name in DescriptorIndex.__annotations__)),
        )


def practice_landmarks() -> LandmarkMap:
    """A map of one made-up landmark, to compile kernels with."""
    arrays: dict[str, Any] = {
        name: np.ones([1 if isinstance(size, str) else size for size in shape], dtype)
        for name, (dtype, shape) in _SCHEMA.items()
    }
    indices = dict.fromkeys(_STARTS, (0, 1)) | {
        "view_landmarks": (0,),
        "descriptor_landmarks": (0,),
    }
    return LandmarkMap.from_arrays(typed_arrays(arrays | indices))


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
