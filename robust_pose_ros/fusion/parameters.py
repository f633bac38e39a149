"""What a user can set in the fuser."""

from dataclasses import dataclass

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.parameters import Parameters, parameter


@dataclass(frozen=True)
class FuserParameters(Parameters):
    accelerometer_noise: float = parameter(
        0.01,
        "Noise in flight, vibration included. The fuser finds the true level from 1/4 to 64 times "
        "this.",
        unit="m/s²/√Hz",
        limits=(1e-5, 10.0),
    )
    gyroscope_noise: float = parameter(
        5e-4, "Likewise for the gyroscope.", unit="rad/s/√Hz", limits=(1e-7, 1.0)
    )
    acceleration_scale: float = parameter(
        1.0,
        "Multiplies the accelerometer's readings: 9.80665 for an IMU that reports in g.",
        limits=(1e-3, 1e3),
    )
    gyroscope_scale: float = parameter(
        1.0,
        "Multiplies the gyroscope's readings: 0.0174533 for one that reports degrees a second.",
        limits=(1e-4, 1e3),
    )
    accelerometer_signs: tuple[float, ...] = parameter(
        (1.0, 1.0, 1.0), "Multiplies its x, y and z, each by 1 or -1."
    )
    gyroscope_signs: tuple[float, ...] = parameter((1.0, 1.0, 1.0), "Likewise for the gyroscope.")
    imu_timeout_s: float = parameter(
        0.25,
        "Across a longer gap in the IMU, the fuser assumes constant velocity.",
        unit="s",
        limits=(0.01, 1.0),
    )
    max_delay_s: float = parameter(
        2.0,
        "How late a fix may arrive and still be applied at its own time.",
        unit="s",
        limits=(0.1, 10.0),
    )
    gate_probability: float = parameter(
        0.999,
        "The share of honest fixes that pass the Mahalanobis gate.",
        limits=(0.9, 0.999999999),
        live=True,
    )
    fixes_to_start: int = parameter(
        3,
        "How many fixes must agree before the first pose, and after being lost.",
        limits=(1, 100),
        live=True,
    )
    reset_after_s: float = parameter(
        1.0,
        "How long rejected fixes must agree with each other before the fuser resets to them.",
        unit="s",
        limits=(0.0, 60.0),
        live=True,
    )
    max_position_sigma_m: float = parameter(
        0.5,
        "No pose is given while any axis of position is less certain than this.",
        unit="m",
        limits=(0.001, 30.0),
        live=True,
    )
    max_drift_share: float = parameter(
        0.03,
        "Off the map, that limit grows by this share of the way flown on odometry.",
        limits=(0.0, 1.0),
        live=True,
    )
    max_rotation_sigma_deg: float = parameter(
        15.0, "Likewise for rotation.", unit="°", limits=(0.01, 90.0), live=True
    )
    preferred_sources: tuple[str, ...] = parameter(
        ("camera", "cloud"),
        "Where the vote between sources is tied, one whose name holds any of these words wins. "
        "An outside source that another word names need not first agree with a localizer.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("accelerometer_signs", "gyroscope_signs"):
            if [abs(sign) for sign in getattr(self, name)] != [1.0] * 3:
                raise InputError(
                    f"{name} must be three of 1 or -1, not {list(getattr(self, name))}"
                )

    @property
    def imu_factors(self) -> list[float]:
        """For the gyroscope's three readings, then the accelerometer's."""
        rates = [self.gyroscope_scale * sign for sign in self.gyroscope_signs]
        return rates + [self.acceleration_scale * sign for sign in self.accelerometer_signs]
