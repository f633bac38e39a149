"""One sample made ready for registration."""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.core.records import CloudSample, DepthSample, Estimate
from robust_pose_ros.geometry.small_matrices import dot, transformed
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.solvers.cloud.grid import point_at
from robust_pose_ros.solvers.cloud.samples import (
    as_cloud,
    median_range_m,
    nearest_world_m,
    sharp_range_m,
    voxel_for,
)
from robust_pose_ros.solvers.cloud.scan import Scan, deskewed
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans, spread_evenly

_FEWEST_POINTS = 60
_MOST_OUTLINE_POINTS = 20_000
_LEAST_FILL = 0.45  # The root of a share of the usual number of points.
_SOLID_WHEN_CLEAN = 0.75  # Edges and grazing surfaces fill few too, and are worth keeping.
_LONGEST_SWEEP_S = 10.0  # Times beyond this are not times.
# In m/s and rad/s: of a motion of which nothing is known, and the least that is claimed of any.
_UNKNOWN_SIGMAS, _LEAST_SIGMAS = (5.0, 1.5), (0.1, 0.1)


@dataclass(frozen=True, eq=False)
class Sweep:
    """A thinned scan. Its pose is solved at its middle time, where motion errors matter least."""

    stamp_ns: int
    middle_s: float  # After the stamp.
    range_m: float
    voxel_m: float
    rows: Floats  # As `VoxelMeans` has them, in the sensor's frame.
    solid: Ints  # The voxels that are not specks.
    T_body_sensor: Floats
    timed: bool
    sharp_range_m: float | None = None  # As a `Scan` has it.

    @classmethod
    def of_sample(
        cls, sample: CloudSample | DepthSample, parameters: CloudParameters, voxels: VoxelMeans
    ) -> "Sweep":
        """The sample's sweep, cached for the localizer and the odometry to share."""
        if (known := _OF_SAMPLES.get(sample)) and known[0] is parameters:
            return known[1]
        near_m = nearest_world_m(sample, parameters.min_range_m)
        cloud = as_cloud(sample)
        sweep = cls.of(cloud, parameters, voxels, near_m)
        if not (isinstance(sample, CloudSample) or sweep.is_empty):
            sweep = replace(sweep, sharp_range_m=sharp_range_m(cloud.points, near_m))
        _OF_SAMPLES[sample] = parameters, sweep
        return sweep

    @classmethod
    def of(
        cls, cloud: CloudSample, parameters: CloudParameters, voxels: VoxelMeans, near_m: float
    ) -> "Sweep":
        """Thins the sample to a sweep, using `voxels` as scratch space."""
        range_m = median_range_m(cloud.points, near_m)
        offsets_s = cloud.offsets_s if parameters.deskew else None
        voxel_m = max(parameters.voxel_m, 1e-3) if parameters.voxel_m else voxel_for(range_m)
        voxels.cleared(voxel_m).add(cloud.points, offsets_s, near_m)
        middle_s, timed, times_s = 0.0, False, voxels.times_s
        if offsets_s is not None and len(times_s) and np.abs(times_s).max() < _LONGEST_SWEEP_S:
            middle_s, timed = float(times_s.mean(dtype=float)), bool(np.ptp(times_s) > 0)
        mount = np.array(cloud.T_body_sensor, dtype=float, order="C")
        solid = _solid(voxels.rows)
        if len(solid) > _SOLID_WHEN_CLEAN * len(voxels.rows):
            solid = np.arange(len(voxels.rows))
        return cls(cloud.stamp_ns, middle_s, range_m, voxel_m, voxels.rows, solid, mount, timed)

    @property
    def is_empty(self) -> bool:
        return len(self.solid) < _FEWEST_POINTS or not self.range_m

    @property
    def middle_ns(self) -> int:
        return self.stamp_ns + round(self.middle_s * 1e9)

    def scan(self, most: int, motion: Estimate | None) -> Scan:
        """The sweep as a scan for ICP, with its first twist taken from `motion`."""
        chosen = self.solid[spread_evenly(len(self.solid), most)]
        points = _mounted(self.rows, chosen, self.T_body_sensor, self.middle_s)
        sensor = self.T_body_sensor[:3, 3]
        if not self.timed:
            points[:, 3] = 0.0
            return Scan(points, self.range_m, sensor)
        return Scan(points, self.range_m, sensor, *_twist_of(motion))

    def outline(self, motion: Estimate | None) -> tuple[Scan, Surfels]:
        """The scan, and for each of its points a surfel in the body's frame."""
        scan = self.scan(_MOST_OUTLINE_POINTS, motion)
        still = deskewed(scan.points, scan.twist)
        return scan, Surfels.fit(still, np.ones(len(still)), self.voxel_m)


_OF_SAMPLES: WeakKeyDictionary[object, tuple[CloudParameters, Sweep]] = WeakKeyDictionary()


@kernel
def _solid(rows: Floats) -> Ints:
    """The voxels that are not dust: those with enough points for their range."""
    fills, points, typical = np.empty(len(rows)), 0.0, 0.0
    for voxel in range(len(rows)):
        point, count = point_at(rows, voxel), rows[voxel, 4]
        fills[voxel] = math.sqrt(count * dot(point, point))
        points, typical = points + count, typical + count * fills[voxel]
    solid, found = np.empty(len(rows), np.int64), 0
    for voxel in range(len(rows)):
        solid[found] = voxel
        found += fills[voxel] * points >= _LEAST_FILL * typical
    return solid[:found]


@kernel
def _mounted(rows: Floats, chosen: Ints, T_body_sensor: Floats, middle_s: float) -> Floats:
    points = np.empty((len(chosen), 4))
    for i, voxel in enumerate(chosen):
        points[i, 0], points[i, 1], points[i, 2] = transformed(T_body_sensor, point_at(rows, voxel))
        points[i, 3] = rows[voxel, 3] - middle_s
    return points


def _twist_of(motion: Estimate | None) -> tuple[Floats, Floats]:
    """A twist and its σ. The σ is generous, so that the scan outweighs the belief where it can."""
    if motion is None:
        return np.zeros(6), np.repeat(_UNKNOWN_SIGMAS, 3)
    velocity = motion.velocity_map_m_s @ motion.T_map_body[:3, :3]
    variances = [
        motion.velocity_covariance.diagonal(),
        motion.angular_velocity_covariance.diagonal(),
    ]
    sigmas = 2 * np.sqrt(np.abs(variances).max(axis=1))
    twist = np.concatenate([velocity, motion.angular_velocity_body_rad_s])
    return twist, np.repeat(np.clip(sigmas, _LEAST_SIGMAS, _UNKNOWN_SIGMAS), 3)
