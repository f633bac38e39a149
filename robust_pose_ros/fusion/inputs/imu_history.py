"""The IMU's recent readings in the body's axes, and what they tell with no fix at all."""

import math

import numpy as np

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.small_matrices import turned
from robust_pose_ros.records import ImuSample

STANDARD_GRAVITY_M_S2 = 9.80665

# Beyond the range of any IMU that flies.
_MOST_TURN_RATE_RAD_S = 100.0
_MOST_ACCELERATION_M_S2 = 1000.0
# Averaged this long, a vehicle's own acceleration is small beside gravity.
_AVERAGING_S = 2.0


class ImuHistory:
    def __init__(self, parameters: FuserParameters) -> None:
        self.timeout_ns = round(parameters.imu_timeout_s * 1e9)
        self.densities = (parameters.accelerometer_noise, parameters.gyroscope_noise)
        self.lever_body_m = (0.0, 0.0, 0.0)
        self.newest_ns = 0
        self._scale = parameters.acceleration_scale
        self._stamps_ns = np.empty(1024, np.int64)
        self._readings = np.empty((1024, 6))
        self._first = self._end = 0
        self._seen = self._seen_ns = 0
        self._mean_force = (0.0, 0.0, 0.0)
        self._mean_magnitude = 0.0

    @property
    def stamps_ns(self) -> Ints:
        return self._stamps_ns[self._first : self._end]

    @property
    def readings(self) -> Floats:
        """Rows of angular velocity, then specific force."""
        return self._readings[self._first : self._end]

    def covers(self, stamp_ns: int) -> bool:
        return self.newest_ns > 0 and stamp_ns - self.newest_ns <= self.timeout_ns

    def add(self, sample: ImuSample) -> Verdict:
        """Stamps must rise."""
        R_body_imu = sample.T_body_imu[:3, :3]
        rate = (R_body_imu @ sample.angular_velocity_rad_s).tolist()
        force = (R_body_imu @ sample.acceleration_m_s2 * self._scale).tolist()
        magnitude = math.hypot(*force)
        if not (math.hypot(*rate) < _MOST_TURN_RATE_RAD_S and magnitude < _MOST_ACCELERATION_M_S2):
            return Verdict.BAD_VALUES
        self._average(sample.stamp_ns, rate, force)
        if not 0.25 < self._mean_magnitude / STANDARD_GRAVITY_M_S2 < 6.0:
            return Verdict.NOT_IN_M_S2
        if self._end == len(self._stamps_ns):
            self._make_room()
        self._stamps_ns[self._end] = self.newest_ns = sample.stamp_ns
        self._readings[self._end] = rate + force
        self._end += 1
        self.lever_body_m = tuple(sample.T_body_imu[:3, 3].tolist())
        return Verdict.USED

    def forget_before(self, stamp_ns: int) -> None:
        """Keeps what is needed to go on from `stamp_ns`."""
        self._first += max(int(np.searchsorted(self.stamps_ns, stamp_ns, "right")) - 1, 0)

    def levelled(self, yaw_rad: float) -> Floats:
        """The body's attitude with this yaw, taking the mean specific force to point up."""
        x, y, z = self._mean_force
        return se3.rotation_from_rpy(math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), yaw_rad)

    def _average(self, stamp_ns: int, rate: list[float], force: list[float]) -> None:
        dt_s = min((stamp_ns - self._seen_ns) * 1e-9, _AVERAGING_S)
        self._seen, self._seen_ns = self._seen + 1, stamp_ns
        share = max(1 / self._seen, dt_s / _AVERAGING_S)
        back = (-rate[0] * dt_s, -rate[1] * dt_s, -rate[2] * dt_s)
        x, y, z = turned(back, self._mean_force)  # The body has turned under the old mean.
        self._mean_force = (
            x + share * (force[0] - x),
            y + share * (force[1] - y),
            z + share * (force[2] - z),
        )
        self._mean_magnitude += share * (math.hypot(*force) - self._mean_magnitude)

    def _make_room(self) -> None:
        spare = len(self.stamps_ns) + 1024
        self._stamps_ns, self._readings = (
            np.concatenate([self.stamps_ns, np.empty(spare, np.int64)]),
            np.concatenate([self.readings, np.empty((spare, 6))]),
        )
        self._first, self._end = 0, self._end - self._first
