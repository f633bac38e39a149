"""Calibrates the IMU's rotation and clock against the turns that the other sensors saw."""

import math
from collections.abc import Iterator

import numpy as np

from robust_pose_ros.calibration.alignment import CONFIRM_CHI2, NAMED_OFFSET_S, ImuAlignment, align
from robust_pose_ros.calibration.imu_log import ImuLog
from robust_pose_ros.calibration.segments import (
    ACCELEROMETER,
    GYROSCOPE,
    Pose,
    Segment,
    segment_of,
    some_of,
)
from robust_pose_ros.core.findings import lead_in_words, turn_in_words
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.placing.graph import PoseGraph, usual_covariance

# Of a turn: long enough to stand out, and short enough to add up as vectors.
_SHORTEST_STEP_NS, _LONGEST_STEP_NS = 200_000_000, 2_500_000_000
_STEPS_A_SEGMENT = 6  # Over more, odometry's drift would pass for motion.
_FEWEST_TURNS = 6  # Fewer fit some rotation and offset by chance.
# An IMU is not used if its residual is over this, and this share of the turns.
_NOISE_RAD, _WORST_SHARE = math.radians(0.5), 0.3


def matched_imu(
    imu: ImuHistory, graph: PoseGraph, topic: str
) -> tuple[CalibratedImu | None, list[str]]:
    """The calibrated IMU, or None if it is unusable, and warnings. It rotates `imu` in place."""
    if graph.stamps_ns[0] > imu.newest_ns or graph.stamps_ns[-1] < imu.stamps_ns[0]:
        lead = lead_in_words((int(imu.stamps_ns[0]) - int(graph.stamps_ns[0])) * 1e-9)
        return None, [
            f"{topic} is not used: its clock is {lead} the others. Set imu.clock_offset_s"
        ]
    log = ImuLog.of(imu.stamps_ns, imu.rows[:, :6])
    sequences = some_of(list(_pose_sequences(graph, log)))
    if sum(len(poses) - 1 for poses in sequences) < _FEWEST_TURNS:
        return CalibratedImu(imu), []
    segments = [segment_of(poses, log) for poses in sequences]
    evidence = np.sum([each.evidence for each in segments], axis=0)
    evidence[:, ACCELEROMETER] = 0.0  # The graph is not level yet, and may have no scale.
    found = align(evidence, CONFIRM_CHI2)
    if cause := _why_unusable(found, segments):
        return None, [f"{topic} is not used: {cause}"]

    faults, lead_s = [], 0.0
    if found.offset_is_significant and abs(found.offset_s) > NAMED_OFFSET_S:
        lead_s = found.offset_s
        faults.append(f"its clock is {lead_in_words(lead_s)} the others")
    if found.is_turned:
        imu.rows[:] = (imu.rows.reshape(-1, 3) @ found.R.T).reshape(imu.rows.shape)
        faults.append(f"it is turned {turn_in_words(found.R)} from its stated mount")
    remedy = "That was allowed for. Run `robust-pose calibrate` on this map before flying"
    warnings = [f"{topic}: {' and '.join(faults)}. {remedy}"] if faults else []
    return CalibratedImu(imu, round(lead_s * 1e9)), warnings


def _pose_sequences(graph: PoseGraph, log: ImuLog) -> Iterator[list[Pose]]:
    """The poses of each segment: nodes of one piece that follow each other, beside the IMU."""
    covariance = usual_covariance(np.eye(4), graph.range_m)
    for piece in graph.all_pieces():
        poses: list[Pose] = []
        for node in graph.nodes_of(piece):
            stamp_ns = int(graph.stamps_ns[node])
            last_ns = poses[-1].stamp_ns if poses else 0
            if stamp_ns - last_ns < _SHORTEST_STEP_NS:
                continue
            if stamp_ns - last_ns > _LONGEST_STEP_NS or not log.spans(last_ns, stamp_ns):
                yield from [poses] * (len(poses) > 2)
                poses = []
            elif len(poses) > _STEPS_A_SEGMENT:
                yield poses
                poses = poses[-1:]
            last = poses[-1] if poses else None
            poses.append(
                Pose.after(last, stamp_ns, se3.rigid(graph.poses[node, :3, :3]), covariance)
            )
        yield from [poses] * (len(poses) > 2)


def _why_unusable(found: ImuAlignment, segments: list[Segment]) -> str:
    """Why the gyroscope cannot be used; "" if a rotation and a clock offset make it fit."""
    offset = found.model[1]
    residual_rad, turns_rad = (
        math.sqrt(3 * np.mean([each.mean_squares(maps, offset)[GYROSCOPE] for each in segments]))
        for maps in (np.array([found.R] * 2), np.zeros((2, 3, 3)))
    )
    if residual_rad < _NOISE_RAD + _WORST_SHARE * turns_rad and found.signs[GYROSCOPE].min() > 0:
        return ""
    if (scale := found.scales[GYROSCOPE]) != 1:
        return f"it turns {1 / scale:.3g} times as far as the body. Set fuser.gyroscope_scale"
    return "its turns are not those that the other sensors saw. Check its axes and its clock"
