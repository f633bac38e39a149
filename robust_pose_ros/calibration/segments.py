"""The model of a sensor against the IMU: a segment's moments, at every clock offset.

The fixes say what a perfect IMU would have integrated to in its own axes: an angle from the
gyroscope, and a distance from the accelerometer. Both are linear in the readings, so a wrong unit,
sign or mount is a 3 × 3 matrix between the two, and least squares needs only their moments.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from robust_pose_ros.calibration.imu_log import ANGLE, DISTANCE, SPEED, ImuLog
from robust_pose_ros.calibration.procrustes import traces
from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2
from robust_pose_ros.geometry import se3

# How far the IMU's clock may be ahead. A step is a tenth of the fastest wobble that fixes show.
OFFSET_STEP_S = 0.01
OFFSETS_S = np.arange(-100, 101) * OFFSET_STEP_S
NO_OFFSET = len(OFFSETS_S) // 2

GYROSCOPE, ACCELEROMETER = 0, 1  # The two channels. Each pair of constants below follows them.
FIXES, READINGS, BIAS = slice(0, 3), slice(3, 6), 6  # The columns of a channel's moments.

# Of an uncalibrated MEMS unit, in rad/s and m/s². The second includes a map that is not level.
BIAS_SIGMAS = np.array([0.06, 0.25])
BIAS_WANDERS = np.array([0.005, 0.2])  # From one segment to the next.
# Errors in rad and m that neighbouring fixes share, so that a faster source averages none away.
_SHARED_ERRORS = np.array([math.radians(0.03), 0.002])
SHARED_STEPS = 6  # A segment holds about this many of them.
# A random walk is mostly one slow wave, which could pass for motion. So its variance counts for
# each pose, times these: with them, simulated hovers on a shaking IMU raise no false alarm.
_IN_MOTION, _AT_REST = 1.0, 3.0
_STATED_WORTH = 3  # A stated variance counts as this many residuals.
_FITTED = 5  # Freedoms that a segment's own best fit takes: a turn, a scale and an offset.
# Averaged over a segment, the specific force is gravity's but for this. It shows an IMU that is
# upside down before noisy positions can.
_MANOEUVRE_M_S2 = 2.5
_OVERDISPERSED = 2.0  # χ² per freedom, which noise alone passes in one segment of a thousand.
_MOVING = 2.0  # Motion shows once the fixes vary this many times as much as the noise.
_BRISK = 20.0  # And it is beyond doubt here, even in the three fixes of a segment just begun.
# A residual fails at this many σ, beyond these errors in rad and m, and this share of the motion.
_FAILING_SIGMAS, _TOLERATED, _TOLERATED_SHARE = 3.0, np.array([math.radians(1.5), 0.06]), 0.15
_MOST_SEGMENTS = 150  # Three minutes. Beyond that, errors of the model outweigh the noise.
_UP = np.array([0.0, 0.0, STANDARD_GRAVITY_M_S2])

Item = TypeVar("Item")


class Pose(NamedTuple):
    """The IMU's pose, according to a fix and the stated mounts."""

    stamp_ns: int
    T_map_imu: Floats
    variances: Floats  # About one axis, and along one, as the source states them.
    turn_rad: Floats  # Since the last pose, in the IMU's axes.

    @classmethod
    def after(
        cls, last: "Pose | None", stamp_ns: int, T_map_imu: Floats, covariance: Floats
    ) -> "Pose":
        variances = covariance.diagonal().reshape(2, 3).mean(axis=1)[::-1]
        R_then_now = last.T_map_imu[:3, :3].T @ T_map_imu[:3, :3] if last else np.eye(3)
        return cls(stamp_ns, T_map_imu, variances, se3.vector_from_rotation(R_then_now))


class PoseSequence:
    """Three poses or more, as the arrays of the model. Pairs follow the two channels."""

    def __init__(self, poses: Sequence[Pose]) -> None:
        self.start_ns, self.end_ns = poses[0].stamp_ns, poses[-1].stamp_ns
        self.times_s = np.array([each.stamp_ns - self.start_ns for each in poses]) * 1e-9
        self.T_map_imus = np.array([each.T_map_imu for each in poses])
        self.angles_rad = np.cumsum([each.turn_rad for each in poses], axis=0)
        self.by_bias = np.array([self.times_s, self.times_s**2 / 2])  # A unit bias's integrals.
        self.variances = np.mean([each.variances for each in poses], axis=0)
        # The angle at the start is unknown, and so are the distance and the speed.
        self.freedoms = 3 * (len(poses) - np.array([1, 2]))


class Segment(NamedTuple):
    """About a second of fixes and readings, as moments that add up over segments."""

    start_ns: int
    evidence: Floats  # Offset × channel × 7 × 7, in units of the noise.
    moving: Mask  # Whether each channel's evidence holds more than noise.
    ups: Floats  # In the IMU's axes: by the fixes, then by the accelerometer.
    moments: Floats  # Like `evidence`, but in rad² and m².
    allowance: Floats  # The mean square of each channel's residual, beyond which it fails.
    freedoms: Floats

    def failures(self, maps: Floats, offset: int) -> Mask:
        """Whether each channel contradicts the fixes, once multiplied by its 3 × 3 of `maps`."""
        return self.mean_squares(maps, offset) > self.allowance

    def mean_squares(self, maps: Floats, offset: int) -> Floats:
        """Each channel's mean squared residual along one axis, in rad² and m²."""
        return _squares(self.moments[offset], maps) / self.freedoms

    def discounted(self, maps: Floats, offset: int) -> "Segment":
        """A copy weighed down by as much as the best set-up fails to explain, as for a knock."""
        squares = _squares(without_bias(self.evidence[offset], BIAS_SIGMAS**-2.0), maps)
        excess = squares / (self.freedoms + 3)  # Gravity gives three more.
        if excess.max() < _OVERDISPERSED:
            return self
        return self._replace(evidence=self.evidence / np.maximum(excess, 1.0)[:, None, None])


def segment_of(poses: Sequence[Pose], imu: ImuLog) -> Segment:
    """The segment of three poses or more, and the IMU's readings around them."""
    motion, count = PoseSequence(poses), len(poses)
    start_ns, times_s, T_map_imus = motion.start_ns, motion.times_s, motion.T_map_imus
    stated, freedoms, span_s = motion.variances, motion.freedoms, times_s[-1]
    integrals = imu.integrals(start_ns, OFFSETS_S[:, None] + times_s)
    columns = np.empty((len(OFFSETS_S), 2, count, 7))
    columns[:, GYROSCOPE, :, FIXES] = motion.angles_rad
    columns[:, ACCELEROMETER, :, FIXES] = expected_distances(times_s, T_map_imus)
    columns[:, GYROSCOPE, :, READINGS] = integrals[..., ANGLE : ANGLE + 3]
    columns[:, ACCELEROMETER, :, READINGS] = integrals[..., DISTANCE : DISTANCE + 3]
    columns[..., BIAS] = motion.by_bias
    basis = np.linalg.qr(np.vander(times_s, 2, increasing=True))[0]
    moments = _moments(columns, basis)

    fitted = _noise(moments, freedoms - 3, stated)
    variances = fitted + _SHARED_ERRORS**2 * max(count / SHARED_STEPS, 1.0)
    signal = _spread(without_bias(moments[NO_OFFSET], variances / [BIAS_SIGMAS[0] ** 2, np.inf]))
    moving, brisk = signal > np.outer([_MOVING, _BRISK], freedoms * variances)
    # At rest, the best fit explains the IMU's noise away by a scale of zero. In motion it cannot,
    # and shows how much of the jitter between samples is only vibration.
    densities = _squared_densities(imu, start_ns, poses[-1].stamp_ns)
    walks = densities * (span_s / 15, span_s**3 / 2520)  # Their variance about the best polynomial.
    walks = np.where(brisk, _IN_MOTION * np.minimum(walks, fitted), _AT_REST * walks)
    wanders = BIAS_WANDERS**2 + walks * (15 / span_s**2, 2520 / span_s**4)  # What is in that.
    variances += count * walks

    forces = (integrals[:, -1, SPEED:] - integrals[:, 0, SPEED:]) / span_s
    gravity = np.ones((len(OFFSETS_S), 7))
    gravity[:, FIXES], gravity[:, READINGS] = _UP @ T_map_imus[:, :3, :3].mean(axis=0), forces
    evidence = moments / variances[:, None, None]
    evidence[:, ACCELEROMETER] += gravity[:, :, None] * gravity[:, None] / _MANOEUVRE_M_S2**2

    scatter = np.maximum(stated, _third_difference_variance(columns[NO_OFFSET]))
    allowance = _FAILING_SIGMAS**2 * scatter + _TOLERATED**2
    unbiased = without_bias(moments, allowance / (_FAILING_SIGMAS * BIAS_SIGMAS) ** 2)
    return Segment(
        start_ns,
        without_bias(evidence, 1 / wanders),
        moving,
        gravity[NO_OFFSET, :6].reshape(2, 3),
        unbiased,
        allowance + _TOLERATED_SHARE**2 * signal / freedoms,
        freedoms,
    )


def some_of(segments: list[Item]) -> list[Item]:
    """As many of a recording's segments as are worth fitting, spread evenly."""
    return segments[:: -(-len(segments) // _MOST_SEGMENTS) or 1]


def expected_distances(times_s: Floats, T_map_imus: Floats, up: Floats = _UP) -> Floats:
    """The specific force that the poses imply, in the IMU's axes, integrated twice. It is right but
    for a straight line."""
    steps_s = np.diff(times_s)[:, None]
    speeds = np.diff(T_map_imus[:, :3, 3], axis=0) / steps_s
    impulses_map = np.diff(speeds, axis=0) + up * (steps_s[1:] + steps_s[:-1]) / 2
    impulses = np.einsum("nji,nj->ni", T_map_imus[1:-1, :3, :3], impulses_map)
    distances = np.cumsum(np.cumsum(impulses, axis=0) * steps_s[1:], axis=0)
    return np.concatenate([np.zeros((2, 3)), distances])


def without_bias(moments: Floats, precisions: Floats) -> Floats:
    """Marginalizes a bias of each channel's prior precision: a Schur complement."""
    column = moments[..., BIAS]
    gains = column / (column[..., BIAS] + precisions)[..., None]
    return moments - gains[..., :, None] * column[..., None, :]


def _moments(columns: Floats, basis: Floats) -> Floats:
    """The columns' products, after projecting the basis out of them in place: its first column from
    the gyroscope's, and both from the accelerometer's."""
    for channel, unknown in ((GYROSCOPE, basis[:, :1]), (ACCELEROMETER, basis)):
        columns[:, channel] -= unknown @ (unknown.T @ columns[:, channel])
    return columns.swapaxes(2, 3) @ columns


def sums_of(moments: Floats) -> tuple[Floats, Floats, Floats]:
    """Σ|y|², Σ|x|² and Σ y xᵀ, of the fixes' y and the readings' x."""
    readings = np.trace(moments[..., READINGS, READINGS], axis1=-2, axis2=-1)
    return _spread(moments), readings, moments[..., FIXES, READINGS]


def _squares(moments: Floats, maps: Floats) -> Floats:
    residual = np.concatenate([np.tile(np.eye(3), (2, 1, 1)), -maps], axis=2)
    return np.einsum("cij,cjk,cik->c", residual, moments[:, :6, :6], residual)


def _spread(moments: Floats) -> Floats:
    return np.trace(moments[..., FIXES, FIXES], axis1=-2, axis2=-1)


def _noise(moments: Floats, freedoms: Floats, stated: Floats) -> Floats:
    """Each channel's variance that no set-up explains. An outlier raises it."""
    fixes, readings, cross = sums_of(without_bias(moments, np.zeros(2)))
    explained = traces(cross)[1] ** 2 / np.maximum(readings, 1e-18)
    left = np.maximum(fixes - explained, 0.0).min(axis=0)
    return (left + _STATED_WORTH * stated) / (np.maximum(freedoms - _FITTED, 0) + _STATED_WORTH)


def _squared_densities(imu: ImuLog, from_ns: int, to_ns: int) -> Floats:
    """Each channel's squared white-noise density, from the jitter between its samples."""
    stamps_ns, rows = imu.between(from_ns, to_ns)
    if len(rows) < 2:
        return np.zeros(2)
    step_s = np.ptp(stamps_ns) * 1e-9 / (len(rows) - 1)
    return np.mean(np.diff(rows, axis=0).reshape(-1, 2, 3) ** 2, axis=(0, 2)) * step_s / 2


def _third_difference_variance(columns: Floats) -> Floats:
    """The variance of the fixes' white noise. Smooth motion hardly shows in third differences."""
    if columns.shape[1] < 4:
        return np.zeros(2)
    bias, fixes = columns[..., BIAS : BIAS + 1], columns[..., FIXES]
    level = fixes - bias * (bias * fixes).sum(1, keepdims=True) / (bias**2).sum(1, keepdims=True)
    return np.mean(np.diff(level, 3, axis=1) ** 2, axis=(1, 2)) / 20
