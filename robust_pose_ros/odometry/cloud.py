"""Cloud odometry: each scan or depth image is registered to a rolling map of the last few."""

from collections import deque
from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import (
    UNKNOWN_VARIANCE,
    CloudSample,
    DepthSample,
    Estimate,
    Odometry,
)
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.localizers.cloud.report import at_stamp
from robust_pose_ros.localizers.cloud.solution import Solution
from robust_pose_ros.localizers.cloud.sweep import Sweep
from robust_pose_ros.localizers.cloud.track import ScanMotion, is_usable, surest_motion
from robust_pose_ros.solvers.cloud.icp import SweepPose
from robust_pose_ros.solvers.cloud.scan import deskewed
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans

_KEY_SCANS, _KEY_POINTS = 4, 12_000  # Twelve scans were no more accurate on real flights.
# A scan joins the map once the body has moved this share of its range, or this much less fits.
_KEY_MOVE, _KEY_DROP = 0.2, 0.12
_LEAST_FIT = 0.4  # Below this share, it is not the same place.
_LONGEST_GAP_NS = 1_000_000_000  # Beyond it, a guess is out of ICP's reach.
_AT_REST = Estimate(0, np.eye(4), np.zeros((6, 6)), velocity_covariance=5.0**2 * np.eye(3))


class LocalMap:
    """Surfels of the last few key scans, about the newest, so that single precision serves."""

    def __init__(self, origin: Floats, voxels: VoxelMeans) -> None:
        self.origin = origin
        self.drift: Floats = np.zeros((6, 6))  # The covariance of that scan's pose.
        self.best_fit = 0.0  # Of any scan since.
        self.surfels: Surfels
        self._scans: deque[Floats] = deque(maxlen=_KEY_SCANS)
        self._voxels = voxels

    def add(self, sweep: Sweep, motion: Estimate, twist: Floats | None = None) -> Estimate:
        """Adds a key scan, deskewed by `twist` if given. Returns `motion` about the new origin."""
        scan, (R, position) = sweep.scan(_KEY_POINTS, motion), np.hsplit(motion.T_map_body[:3], [3])
        self.origin = self.origin + position.ravel()
        still = deskewed(scan.points, scan.twist if twist is None else twist)
        self._scans.append(still @ R.T + self.origin)
        voxels = self._voxels.cleared(sweep.voxel_m)
        voxels.add(np.concatenate(self._scans) - self.origin)
        self.surfels, self.best_fit = Surfels.fit(voxels.points, voxels.counts, voxels.voxel_m), 0.0
        return replace(motion, T_map_body=se3.rigid(R))

    def is_left_by(self, solution: Solution, range_m: float) -> bool:
        """Whether that solution is far enough, or fits poorly enough, to be a key scan."""
        self.best_fit = max(self.best_fit, solution.inlier_share)
        far = np.linalg.norm(solution.T_map_body[:3, 3]) > _KEY_MOVE * range_m
        return bool(far or solution.inlier_share < self.best_fit - _KEY_DROP)


class CloudOdometry:
    """The body's pose in a frame of its own, by ICP against a local map.

    Of a prior it takes only the motion: to start ICP from, to deskew, and where ICP is blind.
    """

    def __init__(self, parameters: CloudParameters | None = None) -> None:
        self.parameters = parameters or CloudParameters()
        self._of_sweep, self._of_map = VoxelMeans(1.0), VoxelMeans(1.0)
        self._map = LocalMap(np.zeros(3), self._of_map)
        self._last = ScanMotion(_AT_REST)  # In the local map, in the middle of its sweep.
        self._last_fit: float | None = None

    def reset(self) -> None:
        self._last = ScanMotion(replace(self._last.estimate, stamp_ns=0))

    @property
    def motion(self) -> Estimate:
        """The pose and twist at the last scan, in the local map."""
        return self._last.estimate

    def pose_at(self, stamp_ns: int) -> Floats:
        """`T_odom_body` within the last sweep, by the twist that ICP found in it."""
        motion, solution = self.motion, self._last.solution
        if solution and solution.registration.scan.twist_sigmas is not None:
            velocity, turn_rate = solution.twist_map[:3], solution.registration.placement.twist[3:]
            motion = replace(
                motion, velocity_map_m_s=velocity, angular_velocity_body_rad_s=turn_rate
            )
        return se3.rigid(None, self._map.origin) @ motion.at(stamp_ns).T_map_body

    def track(
        self, sample: CloudSample | DepthSample, prior: Estimate | None = None
    ) -> Odometry | None:
        """The pose at the sample's stamp. None where the scan is nearly empty."""
        sweep = Sweep.of_sample(sample, self.parameters, self._of_sweep)
        if sweep.is_empty:
            return None
        prior = prior.at(sweep.middle_ns) if prior and is_usable(prior) else None
        solution = self._registered(sweep, prior)
        if solution is None:
            return self._start(sweep, prior)
        solution = solution.sharpened(sweep.sharp_range_m, self.parameters)
        second, self._last_fit = self._last_fit is None, solution.inlier_share
        self._last = motion = ScanMotion.of(solution, sweep.middle_ns, self._last)

        local = self._map
        T_local_body, covariance = at_stamp(solution, sweep.middle_s, motion.acceleration_map)
        covariance += se3.shifted_covariance(local.drift, T_local_body[:3, 3])
        T_odom_body = se3.rigid(None, local.origin) @ T_local_body
        if second and sweep.timed:  # The first scan was deskewed by a guess, so this replaces it.
            self._map = LocalMap(local.origin, self._of_map)
        if self._map is not local or local.is_left_by(solution, sweep.range_m):
            twist = None if second else solution.registration.placement.twist
            self._last = motion._replace(estimate=self._map.add(sweep, motion.estimate, twist))
            self._map.drift = covariance
        return Odometry(sweep.stamp_ns, T_odom_body, covariance + solution.freedom.unknown)

    def again(self, sample: CloudSample | DepthSample, first: Odometry) -> Odometry:
        """The pose of an earlier sample, registered again to the map as it now is."""
        sweep = Sweep.of_sample(sample, self.parameters, self._of_sweep)
        scan, T_odom_local = (
            sweep.scan(self.parameters.max_points, None),
            se3.rigid(None, self._map.origin),
        )
        T = se3.inverse(T_odom_local) @ first.T_odom_body
        solution = Solution.of(
            self._map.surfels, scan, SweepPose(T, scan.twist), T, 2, self.parameters
        )
        if not (solution and solution.inlier_share > _LEAST_FIT):
            return first
        return replace(
            first, T_odom_body=T_odom_local @ at_stamp(solution, sweep.middle_s, None)[0]
        )

    def _start(self, sweep: Sweep, prior: Estimate | None) -> Odometry:
        """Starts a new map at the last pose, and gives that with an unknown covariance."""
        motion = _placed(prior or _AT_REST, self._last.estimate.T_map_body, sweep.middle_ns)
        self._map, self._last_fit = LocalMap(self._map.origin, self._of_map), None
        self._last = ScanMotion(self._map.add(sweep, motion))
        T_odom_body = se3.rigid(motion.T_map_body[:3, :3], self._map.origin)
        return Odometry(sweep.stamp_ns, T_odom_body, UNKNOWN_VARIANCE * np.eye(6))

    def _registered(self, sweep: Sweep, prior: Estimate | None) -> Solution | None:
        """The best registration, trying guesses until one fits about as well as the last did."""
        last = self._last.estimate
        if not (last.stamp_ns and 0 < sweep.middle_ns - last.stamp_ns <= _LONGEST_GAP_NS):
            return None
        motion = surest_motion(last, prior)
        scan, found = sweep.scan(self.parameters.max_points, motion), list[Solution | None]()
        guesses = [last.at(sweep.middle_ns).T_map_body, last.T_map_body]
        if prior and motion is prior:
            guesses.insert(
                0, _placed(prior, last.T_map_body, last.stamp_ns).at(sweep.middle_ns).T_map_body
            )
        enough = max((self._last_fit or 0.0) - 2 * _KEY_DROP, _LEAST_FIT)
        for T in guesses:
            start, levels = SweepPose(T, scan.twist), 2 if self._last.is_steady and not found else 3
            found.append(Solution.of(self._map.surfels, scan, start, T, levels, self.parameters))
            if found[-1] and found[-1].inlier_share > enough:
                break
        best = max(filter(None, found), key=lambda each: each.inlier_share, default=None)
        return best if best and best.inlier_share > _LEAST_FIT else None


def _placed(motion: Estimate, T: Floats, stamp_ns: int) -> Estimate:
    """The same twist, from another pose and time."""
    moved = motion.moved(T @ se3.inverse(motion.T_map_body))
    return replace(moved, stamp_ns=stamp_ns, T_map_body=T)
