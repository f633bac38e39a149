"""Checks the IMU against the turns that the other sensors saw, and mends its clock and mount."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from robust_pose_ros.calibration.procrustes import traces
from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.findings import lead_in_words, turn_in_words
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.placing.graph import PoseGraph

_SPAN_S = (0.25, 2.5)  # Of a turn: long enough to stand out, and short enough to add up as vectors.
_LEADS_S = np.arange(-250, 251) * 0.004
_FEWEST_TURNS, _MOST_TURNS = 6, 400
_CLEAR_GAIN = 0.7  # A correction is made only if it leaves this share of the misfit, or less.
_MOUNT_SIGMA_RAD = math.radians(5)  # It settles an axis about which the body never turned.
_NOISE_RAD, _MOST_MISFIT = math.radians(0.5), 0.3  # The second is a share of the turns.
_GAINS = (0.7, 1.4)


def matched_imu(
    imu: ImuHistory, graph: PoseGraph, topic: str
) -> tuple[CalibratedImu | None, list[str]]:
    """The IMU if it can be used, and what was wrong. Its readings are turned in place."""
    starts_ns, ends_ns, turns = _turns(graph)
    covered = (starts_ns >= imu.stamps_ns[0]) & (ends_ns <= imu.newest_ns)
    if graph.stamps_ns[0] > imu.newest_ns or graph.stamps_ns[-1] < imu.stamps_ns[0]:
        lead = lead_in_words((int(imu.stamps_ns[0]) - int(graph.stamps_ns[0])) * 1e-9)
        return None, [
            f"{topic} is not used: its clock is {lead} the others. Set imu.clock_offset_s"
        ]
    if covered.sum() < _FEWEST_TURNS:
        return CalibratedImu(imu), []
    spans_s = (ends_ns - starts_ns)[covered] * 1e-9
    seen = _less_bias(turns[covered], spans_s)
    felt = _less_bias(_felt(imu, starts_ns[covered], ends_ns[covered]), spans_s)

    moments = seen.T @ felt
    misfits = np.sum(seen**2) + np.sum(felt**2, axis=(1, 2)) - 2 * traces(moments)[0]
    best, stated = int(misfits.argmin()), len(_LEADS_S) // 2
    best = best if misfits[best] < _CLEAR_GAIN**2 * misfits[stated] else stated
    doubt = abs(misfits[best]) / seen.size / _MOUNT_SIGMA_RAD**2
    R = se3.nearest_rotation(moments[best] + doubt * np.eye(3))
    misfit_rad, unturned_rad = (_rms(seen - felt[best] @ each.T) for each in (R, np.eye(3)))

    if misfit_rad > _NOISE_RAD + _MOST_MISFIT * _rms(seen):
        gain = _rms(felt[stated]) / _rms(seen)
        cause = "its turns are not those that the other sensors saw. Check its axes and its clock"
        if not _GAINS[0] < gain < _GAINS[1]:
            cause = f"it turns {gain:.3g} times as far as the body. Set fuser.gyroscope_scale"
        return None, [f"{topic} is not used: {cause}"]
    faults = []
    if best != stated:
        faults.append(f"its clock is {lead_in_words(_LEADS_S[best])} the others")
    if misfit_rad < _CLEAR_GAIN * unturned_rad:
        imu.rows[:] = (imu.rows.reshape(-1, 3) @ R.T).reshape(imu.rows.shape)
        faults.append(f"it is turned {turn_in_words(R)} from its stated mount")
    remedy = "That was allowed for. Run `robust-pose calibrate` on this map before flying"
    warnings = [f"{topic}: {' and '.join(faults)}. {remedy}"] if faults else []
    return CalibratedImu(imu, round(_LEADS_S[best] * 1e9)), warnings


def _turns(graph: PoseGraph) -> tuple[Ints, Ints, Floats]:
    """The body's, between nodes of one piece: when each began and ended, and its vector."""
    stamps_ns = graph.stamps_ns
    a = np.arange(len(stamps_ns))[:: max(len(stamps_ns) // _MOST_TURNS, 1)]
    b = np.searchsorted(stamps_ns, stamps_ns[a] + round(_SPAN_S[0] * 1e9))
    a, b = a[b < len(stamps_ns)], b[b < len(stamps_ns)]
    usable = (graph.pieces[a] == graph.pieces[b]) & (stamps_ns[b] - stamps_ns[a] < _SPAN_S[1] * 1e9)
    a, b, R = a[usable], b[usable], graph.poses[:, :3, :3]
    turns = Rotation.from_matrix(R[a].swapaxes(1, 2) @ R[b]).as_rotvec() if len(a) else R[:0, 0]
    return stamps_ns[a], stamps_ns[b], turns


def _felt(imu: ImuHistory, starts_ns: Ints, ends_ns: Ints) -> Floats:
    """The gyroscope's turns over those spans, for each lead of its clock."""
    times_s, rates = (imu.stamps_ns - imu.stamps_ns[0]) * 1e-9, imu.rows[:, :3]
    sums = np.cumsum((rates[1:] + rates[:-1]) / 2 * np.diff(times_s)[:, None], axis=0)

    def summed_to(stamps_ns: Ints) -> Floats:
        at_s = (stamps_ns - imu.stamps_ns[0]) * 1e-9 + _LEADS_S[:, None]
        return np.stack([np.interp(at_s, times_s[1:], axis) for axis in sums.T], axis=-1)

    return summed_to(ends_ns) - summed_to(starts_ns)


def _less_bias(turns: Floats, spans_s: Floats) -> Floats:
    return turns - spans_s[:, None] * (spans_s @ turns)[..., None, :] / (spans_s @ spans_s)


def _rms(vectors: Floats) -> float:
    return float(np.sqrt(np.mean(vectors**2) * 3)) + 1e-12
