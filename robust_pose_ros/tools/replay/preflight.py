"""The findings that need no map: of the IMU, alone and beside any outside poses."""

from contextlib import suppress

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.findings import Finding
from robust_pose_ros.fusion import Role
from robust_pose_ros.fusion.intake import Intake
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.io.messages.fields import frame_of
from robust_pose_ros.io.messages.outside import outside_fix
from robust_pose_ros.io.recordings.choosing import imu_topics
from robust_pose_ros.io.recordings.imu_feed import ImuFeed
from robust_pose_ros.io.recordings.sensors import Sensors
from robust_pose_ros.tools.replay.inputs import recorded_fixes


def findings_without_map(sensors: Sensors) -> list[Finding]:
    """As `replay` would give them, with default parameters."""
    warnings = list(sensors.recording.warnings)
    imus, poses = imu_topics(sensors, ()), recorded_fixes(sensors)
    sensors.recording.warnings[:] = warnings  # Of a choice that only a replay has to make.
    of_mounts = list(sensors.rig.findings.values())
    if not imus:
        return of_mounts
    intake, feed = Intake(FuserParameters()), ImuFeed(sensors, imus)
    intake.describe(IMU, Role(" and ".join(imus)))
    for topic, log_ns, message in sensors.stream([*imus, *poses]):
        with suppress(InputError):  # The overview tells of messages that cannot be used.
            if topic in imus:
                for sample in feed.samples(topic, message):
                    intake.add_imu(sample, log_ns)
            elif found := Measurement.of(
                outside_fix(sensors.rig, topic, message, frame_of(message))
            ):
                intake.add_fix(topic, found, log_ns)
    return intake.findings() + of_mounts
