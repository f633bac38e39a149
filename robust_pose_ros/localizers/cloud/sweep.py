"""One sample made ready for registration."""

from dataclasses import dataclass

import numpy as np

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.records import CloudSample, Estimate
from robust_pose_ros.solvers.cloud.samples import median_range_m, voxel_for
from robust_pose_ros.solvers.cloud.scan import Scan, deskewed
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans, spread_evenly

_MOST_OUTLINE_POINTS = 20_000
# As 1σ: of a motion of which nothing is known, and the least that is claimed of any.
_UNKNOWN_SPEED_M_S, _UNKNOWN_TURN_RAD_S = 5.0, 1.5
_LEAST_SPEED_SIGMA_M_S, _LEAST_TURN_SIGMA_RAD_S = 0.1, 0.1


@dataclass(frozen=True, eq=False)
class Sweep:
    """Thinned, in the sensor's frame. Its pose is found for the middle of its times, where an error
    in the motion matters least."""

    stamp_ns: int
    middle_s: float  # After the stamp.
    range_m: float
    voxels: VoxelMeans
    kept: Ints  # The voxels that are not too near.
    T_body_sensor: Floats
    timed: bool

    @classmethod
    def of(cls, cloud: CloudSample, parameters: CloudParameters) -> "Sweep":
        range_m = median_range_m(cloud.points, parameters.min_range_m)
        offsets_s = cloud.offsets_s if parameters.deskew else None
        voxel_m = max(parameters.voxel_m, 1e-3) if parameters.voxel_m else voxel_for(range_m)
        voxels = VoxelMeans(voxel_m).add(cloud.points, offsets_s)
        x, y, z = voxels.points.T
        kept = np.flatnonzero(x * x + y * y + z * z > parameters.min_range_m**2)
        times_s = voxels.times_s[kept[:1] if offsets_s is None else kept]
        usable = len(kept) and np.isfinite(times_s).all()
        middle_s = float(times_s.mean()) if usable else 0.0
        timed = bool(usable and np.ptp(times_s) > 0)
        return cls(cloud.stamp_ns, middle_s, range_m, voxels, kept, cloud.T_body_sensor, timed)

    @property
    def middle_ns(self) -> int:
        return self.stamp_ns + round(self.middle_s * 1e9)

    def scan(self, most: int, motion: Estimate | None) -> Scan:
        """`motion` is the best belief about the body's velocity and turn rate."""
        chosen = self.kept[spread_evenly(len(self.kept), most)]
        points = np.zeros((len(chosen), 4))
        points[:, :3] = se3.transform_points(self.T_body_sensor, self.voxels.points[chosen])
        sensor = self.T_body_sensor[:3, 3]
        if not self.timed:
            return Scan(points, self.range_m, sensor)
        points[:, 3] = self.voxels.times_s[chosen] - self.middle_s
        return Scan(points, self.range_m, sensor, *_twist_of(motion))

    def outline(self, motion: Estimate | None) -> tuple[Scan, Surfels]:
        """The scan, and for each of its points a surfel in the body's frame."""
        scan = self.scan(_MOST_OUTLINE_POINTS, motion)
        still = deskewed(scan.points, scan.twist)
        return scan, Surfels.fit(still, np.ones(len(still)), self.voxels.voxel_m)


def _twist_of(motion: Estimate | None) -> tuple[Floats, Floats]:
    """A twist and its σ. The σ is generous, so that the scan outweighs the belief where it can."""
    if motion is None:
        return np.zeros(6), np.repeat([_UNKNOWN_SPEED_M_S, _UNKNOWN_TURN_RAD_S], 3)
    velocity = motion.velocity_map_m_s @ motion.T_map_body[:3, :3]
    speed_sigma = 2 * np.sqrt(max(motion.velocity_covariance.diagonal().max(), 0.0))
    speed_sigma = min(max(speed_sigma, _LEAST_SPEED_SIGMA_M_S), _UNKNOWN_SPEED_M_S)
    turn_sigma = min(max(speed_sigma / 2, _LEAST_TURN_SIGMA_RAD_S), _UNKNOWN_TURN_RAD_S)
    twist = np.concatenate([velocity, motion.angular_velocity_body_rad_s])
    return twist, np.repeat([speed_sigma, turn_sigma], 3)
