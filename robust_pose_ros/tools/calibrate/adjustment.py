"""Least squares for one source against the IMU, over the whole flight.

The model is that of `fusion.consistency.segments`, whose closed form gives the start. It adds the
lever arm and the map's tilt, and is not tied to a grid of offsets.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2, Fix
from robust_pose_ros.fusion.consistency.imu_log import ImuLog
from robust_pose_ros.fusion.consistency.runs import Runs
from robust_pose_ros.fusion.consistency.segments import (
    BIAS_SIGMAS,
    BIAS_WANDERS,
    SHARED_STEPS,
    Pose,
    felt_distances,
)
from robust_pose_ros.fusion.state.claims import TILTED_SIGMA_M_S2

# The unknowns, as changes from the start, and how far each may be from it, as 1σ.
TURN, SHIFT, OFFSET, SCALES = slice(0, 3), slice(3, 6), slice(6, 7), slice(7, 9)
_BIASES, _TILT = slice(9, 15), slice(15, 17)
PRIOR_SIGMAS = np.repeat(
    [0.3, 0.5, 0.3, 0.1, *BIAS_SIGMAS, TILTED_SIGMA_M_S2], [3, 3, 1, 2, 3, 3, 2]
)
_MOST_SEGMENTS = 150  # Three minutes. Beyond that, errors of the model outweigh the noise.
_REWEIGHTINGS = 3
_WORTH = 6  # The variance of all segments counts as this many of each one's own residuals.
_STEP = 1e-3  # Of a prior σ, for derivatives: across several IMU samples' worth of rounding.

Geometry = Callable[[Floats, Floats], Floats]  # From a turn and a shift to `T_sensor_imu`.


class Adjusted(NamedTuple):
    values: Floats
    covariance: Floats

    def sigmas(self, part: slice) -> Floats:
        return np.sqrt(self.covariance.diagonal()[part])

    def refutes(self, part: slice, values: Floats, chi2: float) -> bool:
        error = self.values[part] - values
        return bool(error @ np.linalg.solve(self.covariance[part, part], error) > chi2)


class CalibrationSegment:
    """One segment, of the poses of the source's sensor."""

    def __init__(self, poses: Sequence[Pose]) -> None:
        self.start_ns, self.end_ns = poses[0].stamp_ns, poses[-1].stamp_ns
        self.times_s = np.array([each.stamp_ns - self.start_ns for each in poses]) * 1e-9
        self._T_map_sensors = np.array([each.T_map_imu for each in poses])
        self._T_map_sensors[:, :3, 3] -= poses[0].T_map_imu[:3, 3]
        self._angles = np.cumsum([each.turn_rad for each in poses], axis=0)
        self._biased = np.array([self.times_s, self.times_s**2 / 2])[..., None]
        self.freedoms = 3 * (len(poses) - np.array([1, 2]))
        self.weigh(np.mean([each.variances for each in poses], axis=0))

    def weigh(self, variances: Floats) -> None:
        """Whitening that also removes its unknown start, and the wander of the biases."""
        count, rows = len(self.times_s), []
        self.variances = variances
        for degree, (variance, wander) in enumerate(zip(variances, BIAS_WANDERS, strict=True), 1):
            free = np.linalg.svd(np.vander(self.times_s, degree))[0][:, degree:].T
            biased = free @ self._biased[degree - 1]
            spread = variance * np.eye(count - degree) + wander**2 * biased @ biased.T
            rows.append(np.linalg.solve(np.linalg.cholesky(spread), free))
        self._whitening = rows

    def residuals(
        self, T_sensor_imu: Floats, factors: Floats, offset_s: float, rest: Floats, imu: ImuLog
    ) -> list[Floats]:
        integrals = imu.integrals(self.start_ns, self.times_s + offset_s)[:, :6] * factors.ravel()
        up = np.append(rest[_TILT], STANDARD_GRAVITY_M_S2)
        felt = felt_distances(self.times_s, self._T_map_sensors @ T_sensor_imu, up)
        errors = np.array([self._angles @ T_sensor_imu[:3, :3], felt])
        errors -= integrals.reshape(-1, 2, 3).swapaxes(0, 1)
        errors += self._biased * rest[_BIASES].reshape(2, 1, 3)
        return [(rows @ each).ravel() for rows, each in zip(self._whitening, errors, strict=True)]


def stretches_of(
    fixes: Sequence[Fix], T_body_sensor: Floats, imu: ImuLog, offset_s: float
) -> list[CalibrationSegment]:
    """Those that the IMU covers, spread over the flight."""
    by_ns = round(offset_s * 1e9)
    found = [
        CalibrationSegment(poses)
        for poses in _segments(fixes, T_body_sensor)
        if imu.spans(poses[0].stamp_ns + by_ns, poses[-1].stamp_ns + by_ns)
    ]
    return found[:: -(-len(found) // _MOST_SEGMENTS) or 1]


def adjust(
    stretches: Sequence[CalibrationSegment],
    imu: ImuLog,
    geometry: Geometry,
    factors: Floats,
    offset_s: float,
) -> Adjusted:
    def each_residual(values: Floats) -> list[list[Floats]]:
        model = geometry(values[TURN], values[SHIFT]), factors * (1 + values[SCALES, None])
        return [s.residuals(*model, offset_s + values[OFFSET][0], values, imu) for s in stretches]

    def residuals(scaled: Floats) -> Floats:
        parts = each_residual(scaled * PRIOR_SIGMAS)
        return np.concatenate([*(channel for each in parts for channel in each), scaled])

    def jacobian(scaled: Floats) -> Floats:
        here, steps = residuals(scaled), _STEP * np.eye(len(scaled))
        return np.column_stack([residuals(scaled + step) - here for step in steps]) / _STEP

    scaled = np.zeros(len(PRIOR_SIGMAS))
    freedoms = np.array([each.freedoms for each in stretches])
    # Neighbouring fixes share their errors, so a fast source is worth no more than a slow one.
    repeats = np.array([[max(len(each.times_s) / SHARED_STEPS, 1.0)] for each in stretches])
    for _ in range(_REWEIGHTINGS):
        parts = each_residual(scaled * PRIOR_SIGMAS)
        squares = np.array([[each @ each for each in pair] for pair in parts])
        squares *= [each.variances for each in stretches]
        usual = np.median(squares / freedoms, axis=0) + 1e-12
        variances = (squares + _WORTH * usual) / (freedoms + _WORTH) * repeats
        for stretch, each in zip(stretches, variances, strict=True):
            stretch.weigh(each)
        fit = least_squares(residuals, scaled, jacobian, method="lm", ftol=1e-4, max_nfev=8)
        scaled = fit.x
    covariance = np.linalg.inv(fit.jac.T @ fit.jac) * np.outer(PRIOR_SIGMAS, PRIOR_SIGMAS)
    return Adjusted(scaled * PRIOR_SIGMAS, covariance)


def _segments(fixes: Sequence[Fix], T_body_sensor: Floats) -> Iterator[list[Pose]]:
    runs, ever_ns = Runs(), 2**62
    for fix in fixes:
        if fix.is_whole:
            runs.add(fix.stamp_ns, fix.T_map_body @ T_body_sensor, fix.covariance)
            if poses := runs.take_finished(ever_ns):
                yield poses
    if poses := runs.begun(ever_ns):
        yield poses
