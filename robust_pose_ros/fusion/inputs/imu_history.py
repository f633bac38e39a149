"""The IMU's recent readings in the body's axes, and what they tell with no fix at all."""

import math
from collections.abc import Iterable, Iterator
from copy import copy

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2, ImuSample
from robust_pose_ros.core.series import Series
from robust_pose_ros.fusion.inputs.clipping import Clipping
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.small_matrices import turned

# Beyond the range of any IMU that flies.
_MOST_TURN_RATE_RAD_S = 100.0
_MOST_ACCELERATION_M_S2 = 1000.0
# Averaged this long, a vehicle's own acceleration is small beside gravity.
_AVERAGING_S = 2.0
_PLAUSIBLE_G = (0.25, 6.0)  # Of that average: from a dive to a racing turn.
_UNCLIPPED = [0.0] * 6


class ImuHistory(Series):
    """Rows of the IMU's turn rate and specific force, then of how much of each is a guess."""

    def __init__(self, parameters: FuserParameters) -> None:
        super().__init__(12)
        self.timeout_ns = round(parameters.imu_timeout_s * 1e9)
        self.densities = (parameters.accelerometer_noise, parameters.gyroscope_noise)
        self.lever_body_m = (0.0, 0.0, 0.0)
        self.clipping = Clipping()
        self.clipped_ns = 0  # When it last did.
        self.mean_force_m_s2 = 0.0  # Of the magnitude.
        self._factors = parameters.imu_factors
        self._seen = self._seen_ns = 0
        self._mean_force = (0.0, 0.0, 0.0)

    @property
    def reads_gravity(self) -> bool:
        return _PLAUSIBLE_G[0] < self.mean_force_m_s2 / STANDARD_GRAVITY_M_S2 < _PLAUSIBLE_G[1]

    def covers(self, stamp_ns: int) -> bool:
        return self.newest_ns > 0 and stamp_ns - self.newest_ns <= self.timeout_ns

    def scaled(self, sample: ImuSample) -> list[float]:
        """The sample's six numbers in its own axes, with the user's scales and signs."""
        raw = [*sample.angular_velocity_rad_s.tolist(), *sample.acceleration_m_s2.tolist()]
        return [value * factor for value, factor in zip(raw, self._factors, strict=True)]

    def add(self, stamp_ns: int, reading: list[float], T_body_imu: Floats) -> Verdict:
        """Appends a reading, and returns its verdict. Stamps must rise."""
        rate_rad_s, force_m_s2 = math.hypot(*reading[:3]), math.hypot(*reading[3:])
        if not (rate_rad_s < _MOST_TURN_RATE_RAD_S and force_m_s2 < _MOST_ACCELERATION_M_S2):
            return Verdict.BAD_VALUES
        R_imu_body, excesses = T_body_imu[:3, :3].T, self.clipping.excesses(reading)
        parts = np.array([*reading, *excesses]).reshape(4, 3) @ R_imu_body
        if excesses != _UNCLIPPED:
            parts[:2] += parts[2:]
            self.clipped_ns = stamp_ns
        row = parts.ravel().tolist()
        self._average(stamp_ns, row[:3], row[3:6])
        if not self.reads_gravity:
            return Verdict.NOT_IN_M_S2
        self.append(stamp_ns, row)
        self.lever_body_m = tuple(T_body_imu[:3, 3].tolist())
        return Verdict.USED

    def flag_clipping(self, stamp_ns: int) -> None:
        """Notes clipping that the driver reports, as a mean of faster readings shows no rail."""
        self.clipped_ns = stamp_ns
        self.clipping.flagged += 1

    def levelled(self, yaw_rad: float) -> Floats:
        """The body's attitude with this yaw, taking the mean specific force to point up."""
        x, y, z = self._mean_force
        return se3.rotation_from_rpy(math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), yaw_rad)

    def played(self, stamps_ns: Iterable[int]) -> Iterator["ImuHistory"]:
        """A whole recording's history, as it stood just after each of those rising stamps."""
        then, done = copy(self), 0
        Series.__init__(then, self.rows.shape[1])
        then._seen = then._seen_ns = 0
        for stamp_ns in stamps_ns:
            rows = slice(done, done := int(self.stamps_ns.searchsorted(stamp_ns)) + 1)
            for at_ns, row in zip(
                self.stamps_ns[rows].tolist(), self.rows[rows].tolist(), strict=True
            ):
                then._average(at_ns, row[:3], row[3:6])
                then.append(at_ns, row)
            yield then

    def _average(self, stamp_ns: int, rate: list[float], force: list[float]) -> None:
        dt_s = min(max((stamp_ns - self._seen_ns) * 1e-9, 0.0), _AVERAGING_S)
        self._seen, self._seen_ns = self._seen + 1, stamp_ns
        share = max(1 / self._seen, dt_s / _AVERAGING_S)
        back = (-rate[0] * dt_s, -rate[1] * dt_s, -rate[2] * dt_s)
        x, y, z = turned(back, self._mean_force)  # The body has turned under the old mean.
        self._mean_force = (
            x + share * (force[0] - x),
            y + share * (force[1] - y),
            z + share * (force[2] - z),
        )
        self.mean_force_m_s2 += share * (math.hypot(*force) - self.mean_force_m_s2)
