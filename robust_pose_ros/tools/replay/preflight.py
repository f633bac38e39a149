"""The findings that need no map: of the IMU, alone and beside any outside poses."""

from robust_pose_ros.core.findings import Finding
from robust_pose_ros.fusion import Role
from robust_pose_ros.fusion.intake import Intake
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.io.recordings.choosing import imu_topics
from robust_pose_ros.io.recordings.reader import SampleReader
from robust_pose_ros.io.recordings.sensors import Sensors
from robust_pose_ros.tools.replay.inputs import recorded_fixes


def findings_without_map(sensors: Sensors) -> list[Finding]:
    """The findings that `replay` would give with no map, and default parameters."""
    warnings = list(sensors.recording.warnings)
    imus, poses = imu_topics(sensors, ()), recorded_fixes(sensors)
    sensors.recording.warnings[:] = warnings  # Of a choice that only a replay has to make.
    of_mounts = list(sensors.rig.findings.values())
    if not imus:
        return of_mounts
    intake = Intake(FuserParameters())
    intake.describe(IMU, Role(" and ".join(imus)))
    for topic, arrival_ns, record in SampleReader(sensors, imus).samples([*imus, *poses]):
        if topic in imus:
            intake.add_imu(record, arrival_ns)
        elif found := Measurement.of(record):
            intake.add_fix(topic, found, arrival_ns)
    return intake.findings(whole_flight=True) + of_mounts
