"""The scans that a cloud is built from. They wait in a temporary file, so memory stays bounded."""

import math
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from threading import Lock

import numpy as np
from scipy.spatial.transform import Rotation

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import CloudSample, DepthSample
from robust_pose_ros.geometry import se3
from robust_pose_ros.solvers.cloud.samples import (
    as_cloud,
    median_range_m,
    nearest_world_m,
    voxel_for,
)
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans

PoseAt = Callable[[int], Floats | None]

_IN_MEMORY_BYTES = 64 * 2**20  # A short survey then needs no disk.
_MIN_RANGE_M = 0.2
_FEWEST_POINTS = 20
_DESKEW_SLICES = 16
# A scan is kept once any of these lies between it and the last one kept.
_NEW_SHARE_OF_RANGE, _NEW_TURN_RAD, _NEW_TIME_NS = 0.1, math.radians(8), 500_000_000


@dataclass(frozen=True, eq=False)
class KeptScan:
    stamp_ns: int
    T_map_body: Floats
    range_m: float
    centre_map: Floats  # Of what it saw.
    place: slice  # Of its points' bytes in the file.

    def moved_to(self, T_map_body: Floats) -> "KeptScan":
        centre = se3.transform_points(T_map_body @ se3.inverse(self.T_map_body), self.centre_map)
        return replace(self, T_map_body=T_map_body, centre_map=centre)


class ScanStore:
    """Keeps the scans that show something new, deskewed and lightly thinned."""

    def __init__(self, pose_at: PoseAt | None) -> None:
        self.scans: list[KeptScan] = []
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._pose_at, self._reading = pose_at, Lock()
        self._last_by_mount: dict[bytes, KeptScan] = {}

    def offer(
        self, sample: CloudSample | DepthSample, T_map_body: Floats, always: bool = False
    ) -> None:
        mount = sample.T_body_sensor
        last = self._last_by_mount.get(mount.tobytes())
        if last and not always and not _is_new(last, sample.stamp_ns, T_map_body):
            return
        cloud, near_m = as_cloud(sample), nearest_world_m(sample, _MIN_RANGE_M)
        range_m = median_range_m(cloud.points, near_m)
        voxels = VoxelMeans(voxel_for(range_m) / 3).add(cloud.points, cloud.offsets_s, near_m)
        if len(voxels.points) < _FEWEST_POINTS:
            return
        points = se3.transform_points(mount, voxels.points)
        points = self._deskewed(points, voxels.times_s, cloud.stamp_ns, T_map_body)
        start = self._file.seek(0, 2)
        place = slice(start, start + self._file.write(points.astype(np.float32).tobytes()))
        centre = se3.transform_points(T_map_body, points.mean(axis=0))
        self.scans.append(KeptScan(sample.stamp_ns, T_map_body, range_m, centre, place))
        self._last_by_mount[mount.tobytes()] = self.scans[-1]

    def points_body(self, scan: KeptScan) -> Floats:
        with self._reading:
            self._file.seek(scan.place.start)
            raw = self._file.read(scan.place.stop - scan.place.start)
        return np.frombuffer(raw, np.float32).reshape(-1, 3)

    def _deskewed(
        self, points: Floats, times_s: Floats, stamp_ns: int, T_map_body: Floats
    ) -> Floats:
        """The points, each moved by the survey's pose at its own time; unmoved past its end."""
        if self._pose_at is None or not (np.isfinite(times_s).all() and times_s.any()):
            return points
        knots_s = np.linspace(times_s.min(), times_s.max(), _DESKEW_SLICES + 1, dtype=float)
        steps = []
        for knot_s in knots_s:
            T_map_then = self._pose_at(stamp_ns + round(knot_s * 1e9))
            if T_map_then is None:
                return points
            steps.append(se3.pose_error(se3.inverse(T_map_body) @ T_map_then, np.eye(4)))
        step = np.column_stack([np.interp(times_s, knots_s, axis) for axis in np.transpose(steps)])
        return Rotation.from_rotvec(step[:, 3:]).apply(points) + step[:, :3]


def _is_new(last: KeptScan, stamp_ns: int, T_map_body: Floats) -> bool:
    moved_m, turned_rad = se3.sizes(se3.pose_error(T_map_body, last.T_map_body))
    return bool(
        moved_m > _NEW_SHARE_OF_RANGE * last.range_m
        or turned_rad > _NEW_TURN_RAD
        or abs(stamp_ns - last.stamp_ns) >= _NEW_TIME_NS
    )
