"""A flight's IMU samples and fixes, with no filter between them to mislead the localizers."""

from collections import Counter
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
from robust_pose_ros.io.recordings.imu_feed import ImuFeed
from robust_pose_ros.io.recordings.sensors import Kind, Sensors, with_remedy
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
    intake, feed = Intake(config.fuser), ImuFeed(sensors, inputs.imus)
    intake.describe(IMU, Role(" and ".join(inputs.imus)))
    flight = CalibrationFlight(intake, refusals={name: Counter() for name in sources.values()})
    topics, lap, failure = [*sources, *inputs.imus], 0, ""
    total = sum(sensors.recording.topics[topic].count for topic in topics)

    def take(name: str, record: Any, verdict: Verdict) -> None:
        nonlocal lap
        if lap != intake.clock_epoch:
            lap, flight.imu, flight.fixes = intake.clock_epoch, [], {}
        if verdict not in _UNUSABLE:
            record = replace(record, stamp_ns=record.stamp_ns + intake.shifts_ns.get(name, 0))
            (flight.imu if name == IMU else flight.fixes.setdefault(name, [])).append(record)

    def locate(name: str, topic: str, message: Any) -> Fix | Refusal:
        if name not in localizers:
            return outside_fix(sensors.rig, topic, message, inputs.map_frame)
        sample = sensors.sample(topic, message)
        intake.describe(name, Role(topic, True, sample.T_body_sensor))
        return localizers[name].localize(sample)

    sampled = [topic for topic, name in sources.items() if name in localizers]
    for done, (topic, log_ns, message) in enumerate(sensors.stream(topics, sampled), start=1):
        progress("localizing", done, total)
        try:
            if (name := sources.get(topic)) is None:
                for sample in feed.samples(topic, message):
                    take(IMU, sample, intake.add_imu(sample, log_ns))
            elif isinstance(result := locate(name, topic, message), Refusal):
                flight.refusals[name][result.reason.value] += 1
            elif measurement := Measurement.of(result):
                verdict, _ = intake.add_fix(name, measurement, log_ns)
                take(name, Fix(result.stamp_ns, result.T_map_body, result.covariance), verdict)
        except SampleError as error:
            failure = failure or with_remedy(error)
    if failure and not (flight.imu and flight.fixes):
        raise InputError(f"{sensors.recording.path}: {failure}")
    if failure:
        sensors.recording.warn(f"some messages were left out. {failure}")
    return flight
