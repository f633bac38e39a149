"""What the IMU's readings show with no fix to compare them to."""

import math
from collections.abc import Iterator

import numpy as np

from robust_pose_ros.calibration.alignment import UNITS
from robust_pose_ros.calibration.segments import ACCELEROMETER, GYROSCOPE
from robust_pose_ros.core.findings import Finding
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2
from robust_pose_ros.fusion.consistency.diagnosis import SENSORS, wrong_unit
from robust_pose_ros.fusion.consistency.monitor import UPSIDE_DOWN_RAD, Monitor, tilt_rad
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.status import IMU

_SPINNING_RAD_S = 5.0  # A flip is faster, but no vehicle keeps this up for most of ten seconds.
_WRONG_G = 2.0  # Nor does it pull this many times gravity, or as little.
_SAME_UNIT = 1.3
_MOST_ROWS = 400  # Enough for a median.
_SI_UNITS = ("rad/s", "m/s²")


def implausible(monitor: Monitor, parameters: FuserParameters) -> Iterator[Finding]:
    """The findings of a wrong unit or mount, for use until a source of fixes has tested the IMU."""
    rows, topic = monitor.log.rows, monitor.setup.topic(IMU)
    if not len(rows):
        return
    rows = rows[:: math.ceil(len(rows) / _MOST_ROWS)]
    rate, force = np.median(np.linalg.norm(rows.reshape(-1, 2, 3), axis=2), axis=0)
    if rate > _SPINNING_RAD_S:
        yield wrong_unit(topic, GYROSCOPE, math.pi / 180, parameters)
    if not 1 / _WRONG_G < force / STANDARD_GRAVITY_M_S2 < _WRONG_G:
        yield _not_gravity(topic, force, parameters)
    elif (tilt := tilt_rad(monitor.R_body_imu @ rows[:, 3:].mean(axis=0))) > UPSIDE_DOWN_RAD:
        yield Finding(
            "upside_down", topic,
            f"{topic}: by its stated mount, up is {math.degrees(tilt):.0f}° from the body's z",
            "Turn its mount 180° about x or y, or mend the accelerometer's sign",
        )  # fmt: skip


def damaged(monitor: Monitor, imu: ImuHistory) -> Iterator[Finding]:
    """The findings of clipping and of half an IMU, which hold whatever the fixes say."""
    topic, rows = monitor.setup.topic(IMU), monitor.log.rows[-_MOST_ROWS:]
    if imu.clipping.is_flagged and not imu.clipping.worst(1):
        yield Finding(
            "imu_clips", topic,
            f"{topic}: its driver flags the accelerometer as clipping, in "
            f"{imu.clipping.flagged / max(imu.clipping.samples, 1):.1%} of its samples",
            "Raise its range, or isolate it from vibration",
        )  # fmt: skip
    for channel, sensor in enumerate(SENSORS):
        if rail := imu.clipping.worst(channel):
            yield Finding(
                "imu_clips", topic,
                f"{topic}: the {sensor} clips at {rail.level:.3g} {_SI_UNITS[channel]}, in "
                f"{rail.hits / imu.clipping.samples:.1%} of its samples, which are trusted less",
                "Raise its range, or isolate it from vibration",
            )  # fmt: skip
        halves = rows.reshape(-1, 2, 3).swapaxes(0, 1)
        # A real sensor is never exactly zero, nor is its neighbour ever the same twice.
        if (
            len(rows) > 9
            and not halves[channel].any()
            and np.diff(halves[1 - channel].T).all(0).any()
        ):
            yield Finding(
                "half_imu", topic, f"{topic}: the {sensor} is always zero, so this is half an IMU",
                "Give both halves, as the topics gyro and accel, or have the driver unite them",
            )  # fmt: skip


def _not_gravity(topic: str, force_m_s2: float, parameters: FuserParameters) -> Finding:
    for scale in UNITS[ACCELEROMETER].values():
        if 1 / _SAME_UNIT < force_m_s2 * scale / STANDARD_GRAVITY_M_S2 < _SAME_UNIT:
            return wrong_unit(topic, ACCELEROMETER, scale, parameters)
    return Finding(
        "imu_unit", topic,
        f"{topic}: the accelerometer reads about {force_m_s2:.3g}, where gravity gives 9.81 m/s²",
        "Have the driver leave gravity in, and check its unit or fuser.acceleration_scale",
    )  # fmt: skip
