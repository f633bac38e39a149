"""Refines the closed-form calibration by nonlinear least squares over a whole flight.

The model is that of `segments`, with the lever arm and the map's tilt added, and with no grid of
offsets.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from robust_pose_ros.calibration.imu_log import ImuLog
from robust_pose_ros.calibration.segmenter import Segmenter
from robust_pose_ros.calibration.segments import (
    BIAS_SIGMAS,
    BIAS_WANDERS,
    SHARED_STEPS,
    Pose,
    PoseSequence,
    expected_distances,
    some_of,
)
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2, Fix
from robust_pose_ros.optimize import Residuals, minimize, numeric_jacobian

# The unknowns, as changes from the start, and how far each may be from it, as 1σ.
TURN, SHIFT, OFFSET, SCALES = slice(0, 3), slice(3, 6), slice(6, 7), slice(7, 9)
_BIASES, _TILT = slice(9, 15), slice(15, 17)
_TILT_SIGMA_M_S2 = 0.25  # Gravity's sideways part, in a map that is 1.5° off level.
PRIOR_SIGMAS = np.repeat(
    [0.3, 0.5, 0.3, 0.1, *BIAS_SIGMAS, _TILT_SIGMA_M_S2], [3, 3, 1, 2, 3, 3, 2]
)
_REWEIGHTINGS, _STEPS = 3, 8  # The closed form starts near, so both are seldom needed in full.
_WORTH = 6  # The variance of all segments counts as this many of each one's own residuals.
_DIFFERENCE = 1e-3  # Of a prior σ, for derivatives: across several IMU samples' worth of rounding.

Geometry = Callable[[Floats, Floats], Floats]  # From a turn and a shift to `T_sensor_imu`.


class Refinement(NamedTuple):
    """The changes from the closed-form solution, and their covariance."""

    values: Floats
    covariance: Floats

    def sigmas(self, part: slice) -> Floats:
        return np.sqrt(self.covariance.diagonal()[part])

    def refutes(self, part: slice, values: Floats, chi2: float) -> bool:
        """Whether those values of a part lie further from the estimate than `chi2`."""
        error = self.values[part] - values
        return bool(error @ np.linalg.solve(self.covariance[part, part], error) > chi2)


class WhitenedSegment(PoseSequence):
    """One segment of a sensor's poses, which gives whitened residuals against the IMU."""

    def __init__(self, poses: Sequence[Pose]) -> None:
        super().__init__(poses)
        self.T_map_imus[:, :3, 3] -= poses[0].T_map_imu[:3, 3]
        self.weigh(self.variances)

    def weigh(self, variances: Floats) -> None:
        """Sets the whitening, which also removes the unknown start and the biases' wander."""
        count, rows = len(self.times_s), []
        self.variances = variances
        for degree, (variance, wander) in enumerate(zip(variances, BIAS_WANDERS, strict=True), 1):
            free = np.linalg.svd(np.vander(self.times_s, degree))[0][:, degree:].T
            biased = free @ self.by_bias[degree - 1, :, None]
            spread = variance * np.eye(count - degree) + wander**2 * biased @ biased.T
            rows.append(np.linalg.solve(np.linalg.cholesky(spread), free))
        self._whitening = rows

    def residuals(
        self, T_sensor_imu: Floats, factors: Floats, offset_s: float, rest: Floats, imu: ImuLog
    ) -> list[Floats]:
        integrals = imu.integrals(self.start_ns, self.times_s + offset_s)[:, :6] * factors.ravel()
        up = np.append(rest[_TILT], STANDARD_GRAVITY_M_S2)
        distances = expected_distances(self.times_s, self.T_map_imus @ T_sensor_imu, up)
        errors = np.array([self.angles_rad @ T_sensor_imu[:3, :3], distances])
        errors -= integrals.reshape(-1, 2, 3).swapaxes(0, 1)
        errors += self.by_bias[..., None] * rest[_BIASES].reshape(2, 1, 3)
        return [(rows @ each).ravel() for rows, each in zip(self._whitening, errors, strict=True)]


def whitened_segments(
    fixes: Sequence[Fix], T_body_sensor: Floats, imu: ImuLog, offset_s: float
) -> list[WhitenedSegment]:
    """The segments of the sensor's poses that the IMU covers, spread over the flight."""
    by_ns = round(offset_s * 1e9)
    found = [
        WhitenedSegment(poses)
        for poses in _segments(fixes, T_body_sensor)
        if imu.spans(poses[0].stamp_ns + by_ns, poses[-1].stamp_ns + by_ns)
    ]
    return some_of(found)


def refine(
    segments: Sequence[WhitenedSegment],
    imu: ImuLog,
    geometry: Geometry,
    factors: Floats,
    offset_s: float,
) -> Refinement:
    """The best changes from the closed form's `factors`, `offset_s` and zero of `geometry`."""

    def each_residual(values: Floats) -> list[list[Floats]]:
        model = geometry(values[TURN], values[SHIFT]), factors * (1 + values[SCALES, None])
        return [s.residuals(*model, offset_s + values[OFFSET][0], values, imu) for s in segments]

    def residuals(scaled: Floats) -> Floats:
        parts = each_residual(scaled * PRIOR_SIGMAS)
        return np.concatenate([*(channel for each in parts for channel in each), scaled])

    def term(scaled: Floats) -> Residuals:
        return Residuals(
            residuals(scaled)[None], lambda: numeric_jacobian(residuals, scaled, _DIFFERENCE)[None]
        )

    scaled = np.zeros(len(PRIOR_SIGMAS))
    freedoms = np.array([each.freedoms for each in segments])
    # Neighbouring fixes share their errors, so a fast source is worth no more than a slow one.
    repeats = np.array([[max(len(each.times_s) / SHARED_STEPS, 1.0)] for each in segments])
    for _ in range(_REWEIGHTINGS):
        parts = each_residual(scaled * PRIOR_SIGMAS)
        squares = np.array([[each @ each for each in pair] for pair in parts])
        squares *= [each.variances for each in segments]
        usual = np.median(squares / freedoms, axis=0) + 1e-12
        variances = (squares + _WORTH * usual) / (freedoms + _WORTH) * repeats
        for segment, each in zip(segments, variances, strict=True):
            segment.weigh(each)
        solution = minimize([term], scaled, max_steps=_STEPS)
        scaled = solution.state
    return Refinement(scaled * PRIOR_SIGMAS, solution.covariance(np.diag(PRIOR_SIGMAS)))


def _segments(fixes: Sequence[Fix], T_body_sensor: Floats) -> Iterator[list[Pose]]:
    segmenter, ever_ns = Segmenter(), 2**62
    for fix in fixes:
        if fix.is_whole:
            segmenter.add(fix.stamp_ns, fix.T_map_body @ T_body_sensor, fix.covariance)
            if poses := segmenter.take_finished(ever_ns):
                yield poses
    if poses := segmenter.begun(ever_ns):
        yield poses
