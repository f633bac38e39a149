"""A flight's IMU samples and fixes, with no filter between them to mislead the localizers."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from robust_pose_ros.config import Config
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.core.records import Fix, ImuSample, Reason, Refusal
from robust_pose_ros.fusion import Role, Verdict
from robust_pose_ros.fusion.intake import Intake
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.outside import outside_fix
from robust_pose_ros.io.recordings.reader import RecordedMessage, SampleReader
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.localizers.base import Localizer
from robust_pose_ros.tools.replay.inputs import Inputs

_UNUSABLE = (Verdict.BAD_STAMP, Verdict.TOO_LATE)


@dataclass
class CalibrationFlight:
    """A flight's samples and fixes. If the clock went back, they are of its last epoch."""

    intake: Intake
    imu: list[ImuSample] = field(default_factory=list)
    fixes: dict[str, list[Fix]] = field(default_factory=dict)  # By source.
    refusals: dict[str, Counter[str]] = field(default_factory=dict)


def guess_missing_mounts(sensors: Sensors) -> None:
    """Puts each sensor that TF lacks at the body's origin, facing forward."""
    for topic, kind in sensors.kinds.items():
        if (problem := sensors.problem(topic)) and problem.reason is Reason.NO_TRANSFORM:
            is_camera = kind in (Kind.IMAGE, Kind.DEPTH)
            guess = se3.rigid(se3.R_BODY_OPTICAL if is_camera else None)
            sensors.stated_mounts[topic] = sensors.rig.mounts[topic] = guess
            sensors.recording.warn(f"{topic} has no stated mount, so it was taken to face forward")


def fly(
    sensors: Sensors,
    inputs: Inputs,
    localizers: dict[str, Localizer[Any]],
    config: Config,
    progress: Progress,
) -> CalibrationFlight:
    sources = {each.topic: each.name for each in inputs.leads}
    sources |= {topic: topic for topic in inputs.poses}
    intake = Intake(config.fuser)
    reader = SampleReader(sensors, inputs.imus, inputs.map_frame, progress)
    intake.describe(IMU, Role(" and ".join(inputs.imus)))
    flight = CalibrationFlight(intake, refusals={name: Counter() for name in sources.values()})
    epoch = 0

    def take(name: str, record: Any, verdict: Verdict) -> None:
        nonlocal epoch
        if epoch != intake.clock_epoch:
            epoch, flight.imu, flight.fixes = intake.clock_epoch, [], {}
        if verdict not in _UNUSABLE:
            record = replace(record, stamp_ns=record.stamp_ns + intake.shifts_ns.get(name, 0))
            (flight.imu if name == IMU else flight.fixes.setdefault(name, [])).append(record)

    def locate(name: str, recorded: RecordedMessage) -> Fix | Refusal:
        if name in localizers:
            (sample,) = reader.decode(recorded)
            intake.describe(name, Role(recorded.topic, True, sample.T_body_sensor))
            return localizers[name].localize(sample)
        # Odometry in a frame of its own is refused here, where the reader would take it.
        with reader.noting(recorded.topic):
            return outside_fix(sensors.rig, recorded.topic, recorded.message, inputs.map_frame)

    for recorded in reader.messages([*sources, *inputs.imus], sources, "localizing"):
        with suppress(SampleError):
            if (name := sources.get(recorded.topic)) is None:
                for sample in reader.decode(recorded):
                    take(IMU, sample, intake.add_imu(sample, recorded.arrival_ns))
            elif isinstance(result := locate(name, recorded), Refusal):
                flight.refusals[name][result.reason.value] += 1
            elif measurement := Measurement.of(result):
                verdict, _ = intake.add_fix(name, measurement, recorded.arrival_ns)
                take(name, Fix(result.stamp_ns, result.T_map_body, result.covariance), verdict)
    failure = next(iter(reader.problems.values()), "")
    if failure and not (flight.imu and flight.fixes):
        raise InputError(f"{sensors.recording.path}: {failure}")
    if failure:
        sensors.recording.warn(f"some messages were left out. {failure}")
    return flight
