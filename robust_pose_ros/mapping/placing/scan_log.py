"""Reads the lidar or depth camera: its odometry at every scan, and the scans to keep."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import (
    UNKNOWN_VARIANCE,
    CloudSample,
    DepthSample,
    Estimate,
    Odometry,
)
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.mapping.cloud_scans import ScanStore
from robust_pose_ros.mapping.placing.runs import OdometryRun, runs_of
from robust_pose_ros.odometry.cloud import CloudOdometry

_SWEEP_NS = 100_000_000
_GYRO_AGREES_RAD_S = 0.3  # With the last two scans; else its mount, unit or clock is wrong.
_OPENING_SWEEPS = 4  # Until then the motion is a guess, and so is their skew.


class ScanLog:
    def __init__(self, imu: ImuHistory | None, on_key: Callable[[Any], None]) -> None:
        self._odometry, self._imu, self._on_key = CloudOdometry(), imu, on_key
        self.store = ScanStore(self._odometry.pose_at)
        self.stamps_ns: list[int] = []
        self._poses: dict[int, Odometry] = {}
        self._opening: list[CloudSample | DepthSample] = []

    @property
    def usable_ns(self) -> list[int]:
        """The stamps of the scans that are not empty."""
        return [stamp_ns for stamp_ns in self.stamps_ns if stamp_ns in self._poses]

    @property
    def runs(self) -> list[OdometryRun]:
        return runs_of("the scans", [self._poses[stamp_ns] for stamp_ns in sorted(self._poses)])

    def add(self, sample: CloudSample | DepthSample) -> None:
        self.stamps_ns.append(sample.stamp_ns)
        odometry = self._odometry
        prior = _turning(odometry.motion, self._imu, sample.stamp_ns) if self._imu else None
        if not (step := odometry.track(sample, prior)):
            return
        self._poses[step.stamp_ns], middle_ns = step, odometry.motion.stamp_ns
        if step.covariance.diagonal().min() >= UNKNOWN_VARIANCE:
            self._opening = [sample] if self._offer(sample, always=True) else []
        elif isinstance(sample, DepthSample) or middle_ns == sample.stamp_ns:
            self._offer(sample)
        elif 0 < len(self._opening) < _OPENING_SWEEPS:
            self._opening.append(sample)
        else:
            self._poses[middle_ns] = Odometry(
                middle_ns, odometry.pose_at(middle_ns), np.zeros((6, 6))
            )
            self._offer(_stamped_at(sample, middle_ns), always=self._reopened())

    def _offer(self, sample: CloudSample | DepthSample, always: bool = False) -> bool:
        kept = len(self.store.scans)
        self.store.offer(sample, self._odometry.pose_at(sample.stamp_ns), always)
        if is_key := len(self.store.scans) > kept:
            self._on_key(sample)
        return is_key

    def _reopened(self) -> bool:
        """Registers the first sweeps again, now that the motion is known; False if none wait."""
        opening, self._opening = self._opening, []
        for sample in opening:
            self._poses[sample.stamp_ns] = self._odometry.again(
                sample, self._poses[sample.stamp_ns]
            )
        if opening:
            self.store.scans.pop()
        return bool(opening)


def _stamped_at(sweep: CloudSample, middle_ns: int) -> CloudSample:
    """The sweep restamped at its middle, where an error in the motion matters least."""
    assert sweep.offsets_s is not None
    offsets_s = sweep.offsets_s - np.float32((middle_ns - sweep.stamp_ns) * 1e-9)
    return replace(sweep, stamp_ns=middle_ns, offsets_s=offsets_s)


def _turning(last: Estimate, imu: ImuHistory, stamp_ns: int) -> Estimate | None:
    """The last motion, with the gyroscope's rate of turn since."""

    def mean_rate(from_ns: int, to_ns: int) -> Floats | None:
        first, end = imu.stamps_ns.searchsorted([from_ns, to_ns])
        return imu.rows[first:end, :3].mean(axis=0) if end > first else None

    before = mean_rate(last.stamp_ns - _SWEEP_NS, last.stamp_ns)
    since = mean_rate(last.stamp_ns, stamp_ns + _SWEEP_NS // 2)
    if not last.stamp_ns or before is None or since is None:
        return None
    if np.linalg.norm(before - last.angular_velocity_body_rad_s) > _GYRO_AGREES_RAD_S:
        return None
    surer = last.velocity_covariance / 2
    return replace(last, angular_velocity_body_rad_s=since, velocity_covariance=surer)
