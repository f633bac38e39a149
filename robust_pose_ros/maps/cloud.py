"""The map that lidar scans and depth images are registered to."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.maps.cloud_ties import Ties
from robust_pose_ros.solvers.cloud.hashing import MAX_CELLS
from robust_pose_ros.solvers.cloud.samples import RANGE_IN_VOXELS, voxel_for
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans, spread_evenly

_FEWEST_SURFELS = 20
_BATCH = 2**18
_LARGEST = 1e9
_FLAT_SHARE_WHEN_SHARP = 0.7
_VOXEL_LIMITS_M = (1e-3, 100.0)
_LONGEST_RANGE_M = 10.0  # However wide a map is, most of any one scan of it is about this near.
_SPARSEST_POINTS_A_VOXEL = 1.5
Pieces = Callable[[], Iterable[Floats]]


@dataclass(frozen=True, eq=False)
class CloudMap:
    """Surfels about a local origin, so that single precision serves at UTM coordinates too."""

    origin: Floats
    surfels: Surfels
    ties: Ties = field(default_factory=Ties)

    @classmethod
    def from_points(cls, points: ArrayLike, voxel_m: float | None = None) -> "CloudMap":
        """The map of N × 3 points. The default voxel suits their extent and spacing."""
        cloud = np.asarray(points)
        if cloud.ndim != 2 or cloud.shape[1] != 3 or cloud.dtype.kind not in "fiu":
            raise InputError(f"a cloud must be N × 3 numbers, not {cloud.shape} of {cloud.dtype}")
        return cls.from_pieces(len(cloud), lambda: [cloud], voxel_m)

    @classmethod
    def from_pieces(cls, total: int, pieces: Pieces, voxel_m: float | None = None) -> "CloudMap":
        """The map of points that are streamed two or three times, and never all in memory."""
        some = _some(pieces, spread_evenly(total, 20_000))
        some = some[np.isfinite(some).all(axis=1)]
        _require_enough(len(some))
        origin = some.mean(axis=0, where=np.abs(some - np.median(some, axis=0)) < 1e4)
        size_m = _checked_voxel(
            voxel_for(_typical_range_m(some - origin)) if voxel_m is None else voxel_m
        )
        means = _thinned(pieces, origin, size_m)
        if voxel_m is None and (spacing_m := _spacing_m(means)) > size_m:
            size_m = _checked_voxel(spacing_m)
            means = _thinned(pieces, origin, size_m)
        made = cls.from_voxels(origin, means, size_m)
        return replace(made, ties=Ties(sigmas=_sigmas_of_blur(made.surfels)))

    @classmethod
    def from_voxels(cls, origin: Floats, means: Floats, voxel_m: float) -> "CloudMap":
        """The map of the `VoxelMeans.rows` of points about `origin`."""
        _require_enough(len(means))
        # Surfels that are near in space are then near in memory.
        order = np.lexsort(np.floor(means[:, :3].T / (16 * voxel_m)))
        return cls(origin, Surfels.fit(means[order, :3], means[order, 4], voxel_m))

    def to_local(self, T_map_body: Floats) -> Floats:
        """A pose in the map's frame, moved into the frame of the surfels."""
        T = se3.rigid(T_map_body[:3, :3], T_map_body[:3, 3] - self.origin)
        return se3.perturbed(T, self.ties.move_at(T[:3, 3])) if len(self.ties.moves) else T

    def to_map(self, T_local_body: Floats) -> Floats:
        """The inverse of `to_local`."""
        T = T_local_body
        if len(self.ties.moves):  # Ties are placed in the survey's frame, so look twice.
            near = T[:3, 3] - self.ties.move_at(T[:3, 3])[:3]
            T = se3.perturbed(T, -self.ties.move_at(near))
        return se3.rigid(T[:3, :3], T[:3, 3] + self.origin)

    def points(self, most: int | None = None) -> Floats:
        """The surfels' centres in the map's frame, or an even choice of them."""
        centres = self.surfels.points
        return self.origin + (centres[spread_evenly(len(centres), most)] if most else centres)

    def summary(self) -> dict[str, Any]:
        centres = self.surfels.points
        return {
            "points": len(centres),
            "voxel_m": round(self.surfels.voxel_m, 4),
            "extent_m": np.ptp(centres, axis=0).astype(float).round(2).tolist(),
            "flat_share": round(float(self.surfels.flat.mean()), 3),
        }

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "origin": self.origin,
            "voxel_m": np.array(self.surfels.voxel_m),
            "surfels": self.surfels.rows,
            "ties": np.hstack([self.ties.positions, self.ties.moves]),
            "sigmas": self.ties.sigmas,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "CloudMap":
        """The map that `to_arrays` gave, with every array checked."""
        origin = _checked(arrays, "origin", (3,)).astype(float)
        voxel_m = _checked_voxel(float(_checked(arrays, "voxel_m", ())))
        rows = np.require(_checked(arrays, "surfels", (-1, 7)), np.float32, ["C", "W"])
        _require_enough(len(rows))
        lengths = np.einsum("ni,ni->n", rows[:, 3:6], rows[:, 3:6])
        if max(rows.max(), -rows.min()) > max((MAX_CELLS + 2) * voxel_m, 2):
            raise InputError("the cloud has surfels too far from its origin")
        if np.abs(lengths - 1).max() > 1e-3 or not 0 <= rows[:, 6].min() <= rows[:, 6].max() <= 1:
            raise InputError("the cloud has a normal that is not unit, or a roughness out of range")
        ties, sigmas = _checked(arrays, "ties", (-1, 9)), _checked(arrays, "sigmas", (6,))
        return cls(origin, Surfels(rows, voxel_m), Ties(ties[:, :3], ties[:, 3:], sigmas))


def _checked(arrays: Mapping[str, np.ndarray], name: str, shape: tuple[int, ...]) -> Floats:
    if name not in arrays:
        raise InputError(f"the cloud has no {name!r}")
    array = np.asarray(arrays[name])
    shaped = array.ndim == len(shape) and all(
        wanted in (-1, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    if not shaped or array.dtype.kind != "f" or not _bounded(array):
        raise InputError(f"the cloud's {name!r} must be finite numbers of shape {shape}")
    return array


def _bounded(array: Floats) -> bool:
    return bool(array.min(initial=0) > -_LARGEST and array.max(initial=0) < _LARGEST)


def _checked_voxel(voxel_m: float) -> float:
    low, high = _VOXEL_LIMITS_M
    if not low <= voxel_m <= high:
        raise InputError(
            f"the cloud's voxel would be {voxel_m:g} m, not {low:g} to {high:g}; is it in metres?"
        )
    return float(voxel_m)


def _require_enough(count: int) -> None:
    if count < _FEWEST_SURFELS:
        raise InputError(f"the cloud has {count} distinct points; a map needs {_FEWEST_SURFELS}")


def _some(pieces: Pieces, rows: Ints) -> Floats:
    chosen: list[Floats] = [np.empty((0, 3))]
    start = 0
    for piece in pieces():
        chosen.append(piece[rows[(rows >= start) & (rows < start + len(piece))] - start])
        start += len(piece)
    return np.concatenate(chosen).astype(float)


def _thinned(pieces: Pieces, origin: Floats, voxel_m: float) -> Floats:
    voxels = VoxelMeans(voxel_m)
    for piece in pieces():
        for start in range(0, len(piece), _BATCH):
            voxels.add(piece[start : start + _BATCH] - origin)
    return voxels.rows


def _sigmas_of_blur(surfels: Surfels) -> Floats:
    """The pose σ of a cloud that states none, from how few of its surfaces are flat."""
    voxels = max(1 - surfels.flat.mean() / _FLAT_SHARE_WHEN_SHARP, 0.0) / 2
    return voxels * np.repeat([surfels.voxel_m, 1 / RANGE_IN_VOXELS], 3)


def _typical_range_m(centred: Floats) -> float:
    """How far a sensor in this place would see. A low place is indoors, however wide it is."""
    height_m = float(np.ptp(np.percentile(centred[:, 2], [1, 99])))
    radius_m = float(np.median(np.linalg.norm(centred, axis=1)))
    return min(radius_m, max(2 * height_m, 4.0), _LONGEST_RANGE_M)


def _spacing_m(means: Floats) -> float:
    """How far apart the points are, where they are too sparse to fill their voxels; else 0."""
    points, counts = means[:, :3], means[:, 4]
    if len(points) < _FEWEST_SURFELS or counts.mean() > _SPARSEST_POINTS_A_VOXEL:
        return 0.0
    from scipy.spatial import cKDTree  # Slow to import, and a stored map does not need it.

    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    return float(np.median(tree.query(points[spread_evenly(len(points), 2000)], k=[4])[0]))
