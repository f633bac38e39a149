"""Puts what the checks have found into words."""

import math
from collections.abc import Iterator

import numpy as np

from robust_pose_ros.calibration.alignment import NAMED_OFFSET_S, UNITS, ImuAlignment
from robust_pose_ros.calibration.segments import ACCELEROMETER
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.findings import Finding, lead_in_words, turn_in_words
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2
from robust_pose_ros.fusion.consistency.monitor import UPSIDE_DOWN_RAD, FaultyInput, Monitor
from robust_pose_ros.fusion.consistency.one_source import Fault
from robust_pose_ros.fusion.inputs.epochs import Epochs
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.geometry import se3

SENSORS = ("gyroscope", "accelerometer")
SCALES = ("gyroscope_scale", "acceleration_scale")
_CALIBRATE = "`robust-pose calibrate` writes it for you"
_SQUARE_RAD = math.radians(2)  # Within this of right angles, a turn is taken to be just that.


def of_sources(monitor: Monitor, parameters: FuserParameters) -> Iterator[Finding]:
    """The findings of the tests. Each of the IMU's faults is given once, by the first source."""
    contradicting = next(iter(monitor.contradicting_sources()), None)
    for name, test in monitor.tested().items():
        found, faulty = test.alignment, monitor.faulty_input(name)
        assert found is not None
        if test.is_sure and (name == contradicting or len(monitor.tested()) == 1):
            if Fault.READINGS in test.faults:
                yield from _readings(monitor, found, parameters)
            yield from _unexplained(monitor, name)
        if faulty is FaultyInput.SOURCE and Fault.TURN not in test.faults:
            yield _upside_down(monitor, name)
        elif Fault.TURN in test.faults:
            if test.is_sure and (faulty is FaultyInput.SOURCE or name == contradicting):
                yield _turned(monitor, name, faulty is FaultyInput.IMU, calibrated=False)
        elif test.is_off and not test.faults:
            of_imu = not monitor.setup.imu_defines_body
            if not of_imu or name == next(iter(monitor.setup.turns)):
                yield _turned(monitor, name, of_imu, calibrated=True)


def of_clocks(monitor: Monitor, epochs: Epochs) -> Iterator[Finding]:
    """The findings about clocks that are offset or on another epoch."""
    setup = monitor.setup
    for name in dict.fromkeys([*epochs.shifts_ns, *setup.corrections_ns]):
        ahead_s = -(epochs.shifts_ns.get(name, 0) + setup.corrections_ns.get(name, 0)) * 1e-9
        source = monitor.timed_by if name == IMU else name
        found = monitor.tests[source].alignment if source in monitor.tests else None
        topic = setup.topic(name)
        if name in epochs.shifts_ns:
            yield Finding(
                "another_epoch", topic,
                f"{topic}: its clock is {lead_in_words(ahead_s)} the other inputs', as if it "
                "counted from another start, so its messages are timed by their arrival",
                "Have its driver stamp with ROS time",
            )  # fmt: skip
        elif source and found and found.offset_is_significant and abs(ahead_s) > NAMED_OFFSET_S:
            other = setup.topic(source if name == IMU else IMU)
            yield Finding(
                "clock_apart", topic,
                f"{topic}: its clock is {lead_in_words(ahead_s)} that of {other}, which is "
                "corrected in flight",
                f"Stamp both on one clock, or add {ahead_s:.3f} to its clock_offset_s",
            )  # fmt: skip


def wrong_unit(topic: str, channel: int, scale: float, parameters: FuserParameters) -> Finding:
    """The finding for a channel whose readings `scale` would make right."""
    unit = next((name for name, each in UNITS[channel].items() if each == scale), None)
    reads = f"{topic}: the gyroscope reads {1 / scale:.3g} times the true rate"
    if channel == ACCELEROMETER:
        reads = f"{topic} reads about {STANDARD_GRAVITY_M_S2 / scale:.4g}"
    cause = f"{reads}, so it is in {unit}" if unit else f"{reads}, so its unit or range is wrong"
    wanted = scale * getattr(parameters, SCALES[channel])
    remedy = f"Mend the driver's unit, or set fuser.{SCALES[channel]} to {wanted:.6g}"
    return Finding("imu_unit" if unit else "imu_scale", topic, cause, remedy)


def _readings(
    monitor: Monitor, found: ImuAlignment, parameters: FuserParameters
) -> Iterator[Finding]:
    topic = monitor.setup.topic(IMU)
    for channel, (scale, signs) in enumerate(zip(found.scales, found.signs, strict=True)):
        sensor = SENSORS[channel]
        if scale != 1:
            yield wrong_unit(topic, channel, scale, parameters)
        if (signs < 0).any():
            axes = ", ".join(axis for axis, sign in zip("xyz", signs, strict=True) if sign < 0)
            wanted = (signs * getattr(parameters, f"{sensor}_signs")).tolist()
            yield Finding(
                "imu_sign", topic, f"{topic}: the {sensor} has the wrong sign on {axes}",
                f"Mend the driver, or set fuser.{sensor}_signs to {wanted}",
            )  # fmt: skip


def _unexplained(monitor: Monitor, name: str) -> Iterator[Finding]:
    test, topic, source = monitor.tests[name], *map(monitor.setup.topic, (IMU, name))
    if test.faults == {Fault.CLOCK} and test.alignment:
        yield Finding(
            "clock_apart", topic,
            f"{topic}: its clock is roughly {lead_in_words(test.alignment.offset_s)} that of "
            f"{source}, or more", "Stamp both on one clock",
        )  # fmt: skip
    elif Fault.RESIDUAL in test.faults:
        sensors = " and ".join(np.compress(test.failing_channels, SENSORS))
        yield Finding(
            "imu_misfit", topic,
            f"{topic}: no unit, sign, mount or clock offset makes its {sensors} fit the motion "
            f"that {source} shows",
            "Check the order of its axes and its damping, that the clocks are within 1 s, and "
            "that the map is in metres with z up",
        )  # fmt: skip


def _turned(monitor: Monitor, name: str, of_imu: bool, calibrated: bool) -> Finding:
    setup, turn = monitor.setup, monitor.turn_of(name)
    topic, other = map(setup.topic, (IMU, name) if of_imu else (name, IMU))
    role = setup.roles.get(name)
    T_body_sensor = monitor.T_body_imu if of_imu else role.T_body_sensor if role else None
    turn, axes = turn if of_imu else turn.T, ""
    if T_body_sensor is not None:  # As TF would have it: about the sensor's own axes.
        R_body_sensor, axes = T_body_sensor[:3, :3], ", in its own axes"
        turn = R_body_sensor.T @ turn @ R_body_sensor
    square = turn.round()  # Axes that were mixed up differ by right angles.
    if not calibrated and np.abs(turn - square).max() < _SQUARE_RAD:
        turn = square
    what = "the IMU" if of_imu else "the sensor" if setup.is_localizer(name) else "its body"
    cause = f"{topic}: {what} is turned {turn_in_words(turn)} from its stated mount{axes}"
    cause += f", as {other} shows"
    remedy = "Have it give the pose of the body, in a frame with z up"
    if T_body_sensor is not None:
        rpy = _in_degrees(T_body_sensor[:3, :3] @ turn)
        remedy = f"Set its mount's roll, pitch and yaw to {rpy}; {_CALIBRATE}"
    elif setup.is_localizer(name):
        remedy = f"Mend its mount; {_CALIBRATE}"
    if calibrated:
        return Finding("mount_off", topic, f"{cause}, which is corrected in flight", remedy)
    if not of_imu and setup.is_localizer(name):
        remedy += ". If that mount is right, the other is turned the opposite way"
    return Finding("mount_turned", topic, cause, remedy)


def _upside_down(monitor: Monitor, name: str) -> Finding:
    topic, tilt_rad = monitor.setup.topic(name), max(*monitor.tilts_rad(name), UPSIDE_DOWN_RAD)
    return Finding(
        "upside_down", topic,
        f"{topic} and the IMU agree that the body's z is {math.degrees(tilt_rad):.0f}° from up",
        "The body's frame must be forward, left, up: mend the mount that both hang from",
    )  # fmt: skip


def _in_degrees(R: Floats) -> str:
    return "{:.1f}, {:.1f}, {:.1f}°".format(*np.degrees(se3.rpy_of(R)).round(1) + 0.0)
