"""What is known of the inputs: what the driver says of them, and what the checks have concluded."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory


@dataclass(frozen=True, eq=False)
class Role:
    """What an input is, where that is more than a nameless outside pose."""

    topic: str  # For findings. A localizer's is that of its sensor.
    is_localizer: bool = False
    T_body_sensor: Floats | None = None
    is_standby: bool = False  # Whether it rests while another localizer gives fixes.

    @property
    def is_lead(self) -> bool:
        return self.is_localizer and not self.is_standby


class CalibratedImu(NamedTuple):
    """The fuser's IMU, as one source's own odometry may use it."""

    imu: ImuHistory
    offset_ns: int = 0  # How far its clock is ahead of the source's,
    correction_ns: int = 0  # and how far its own stamps have since been moved.
    noise_levels: Floats = np.ones(2)  # Linear and angular, over the nominal.
    gyro_scale_sigma: float = 0.0  # The error of its scale and axes, as a share of each turn.

    def imu_ns(self, stamp_ns: int) -> int:
        """A stamp of the source's, among the IMU's."""
        return stamp_ns + self.offset_ns + self.correction_ns

    def reaches(self, stamp_ns: int) -> bool:
        return self.imu_ns(stamp_ns) <= self.imu.newest_ns


class Setup(NamedTuple):
    """How the filter is to take the inputs."""

    imu_in_use: bool = False
    # Where mounts disagree, either the IMU's is right or the sources' is.
    imu_defines_body: bool = False
    corrections_ns: Mapping[str, int] = MappingProxyType({})  # To add to each input's stamps.
    barred: frozenset[str] = frozenset()  # Sources whose attitude or stamps the IMU refutes.
    turns: Mapping[str, Floats] = MappingProxyType({})  # Of sources, from the IMU, where it shows.
    roles: Mapping[str, Role] = MappingProxyType({})

    def is_localizer(self, name: str) -> bool:
        return name in self.roles and self.roles[name].is_localizer

    @property
    def has_localizer(self) -> bool:
        return any(role.is_localizer for role in self.roles.values())

    def mount(self, name: str) -> Floats:
        """That source's stated mount. An outside pose is the body's own."""
        role = self.roles.get(name)
        return np.eye(4) if role is None or role.T_body_sensor is None else role.T_body_sensor

    def topic(self, name: str) -> str:
        return self.roles[name].topic if name in self.roles else name
