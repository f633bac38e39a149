"""Calibrates one source against the IMU. Of the two, one keeps its mount and defines the body."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy.special import chdtri

from robust_pose_ros.calibration.alignment import ImuAlignment
from robust_pose_ros.calibration.imu_log import ImuLog
from robust_pose_ros.calibration.refinement import (
    OFFSET,
    SCALES,
    SHIFT,
    TURN,
    Refinement,
    WhitenedSegment,
    refine,
)
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.tools.calibrate.results import Calibrated, Figure

# A stated value stays unless the flight refutes it at these odds: an estimate is noisy too.
_REFUTED = {count: float(chdtri(count, 0.003)) for count in (1, 3)}
# Known worse than this, as 1σ, a value has not shown.
_SHOWN_RAD, _SHOWN_M, _SHOWN_S, _SHOWN_SCALE = np.radians(2.0), 0.03, 0.01, 0.03
_LEAST_SCALE_ERROR = 0.02  # Less may as well be the map's.
_SQUARE = [
    R
    for order in permutations(range(3))
    for signs in product((1.0, -1.0), repeat=3)
    if np.linalg.det(R := np.eye(3)[list(order)] * signs) > 0
]


@dataclass(frozen=True, eq=False)
class PairCalibration:
    stated: Floats  # The mount that is in question: the IMU's, or else the sensor's.
    start: ImuAlignment
    R_start: Floats
    fit: Refinement

    @classmethod
    def of(
        cls,
        segments: list[WhitenedSegment],
        imu: ImuLog,
        start: ImuAlignment,
        T_body_sensor: Floats,
        T_body_imu: Floats,
        R_sensor_imu: Floats,
        moves_imu: bool,
    ) -> "PairCalibration":
        """Refines the closed form `start`, whose rotation is `R_sensor_imu`."""
        stated = T_body_imu if moves_imu else T_body_sensor
        R_start = T_body_sensor[:3, :3] @ R_sensor_imu
        if not moves_imu:
            R_start = T_body_imu[:3, :3] @ R_sensor_imu.T

        def geometry(turn: Floats, shift: Floats) -> Floats:
            mount = se3.perturbed(se3.rigid(R_start, stated[:3, 3]), np.append(shift, turn))
            sensor, imu_mount = (T_body_sensor, mount) if moves_imu else (mount, T_body_imu)
            return se3.inverse(sensor) @ imu_mount

        offset_s = start.offset_s if start.is_timed else 0.0
        fit = refine(segments, imu, geometry, start.factors, offset_s)
        fit.values[OFFSET] += offset_s
        return cls(stated, start, R_start, fit)

    def mount(self, topic: str, found: Calibrated) -> Floats:
        return se3.rigid(self._rotation(topic, found), self._position(topic, found))

    def offset_s(self) -> tuple[float, float, str]:
        """How far the IMU's clock is ahead, its σ, and the verdict."""
        (offset_s,), (sigma_s,) = self.fit.values[OFFSET], self.fit.sigmas(OFFSET)
        changed = self.start.is_timed and self.fit.refutes(OFFSET, np.zeros(1), _REFUTED[1])
        return float(offset_s) * changed, float(sigma_s), _verdict(changed, sigma_s < _SHOWN_S)

    def scale(self, channel: int) -> tuple[float, float, str]:
        start = self.start.scales[channel]
        part = slice(SCALES.start + channel, SCALES.start + channel + 1)
        (error,), (sigma,) = self.fit.values[part], self.fit.sigmas(part)
        refined = abs(error) > _LEAST_SCALE_ERROR and self.fit.refutes(
            part, np.zeros(1), _REFUTED[1]
        )
        scale = float(start * (1 + error * refined))
        return scale, float(start * sigma), _verdict(scale != 1, sigma < _SHOWN_SCALE)

    def _rotation(self, topic: str, found: Calibrated) -> Floats:
        """The estimated rotation; or the stated one, or that with swapped axes, if either fits."""
        R_stated = self.stated[:3, :3]
        R: Floats = se3.rotation_from_vector(self.fit.values[TURN]) @ self.R_start
        square = R_stated @ max(_SQUARE, key=lambda each: np.trace((R_stated @ each).T @ R))
        for simple in (R_stated, square):
            if not self.fit.refutes(
                TURN, se3.vector_from_rotation(simple @ self.R_start.T), _REFUTED[3]
            ):
                R = simple
                break
        variances, axes = np.linalg.eigh(self.fit.covariance[TURN, TURN])
        if not (shown := variances[2] < _SHOWN_RAD**2):
            found.missing.append(
                f"{topic}: its turn about the body's {_axis(axes[:, 2])} is known only to "
                f"{np.degrees(variances[2] ** 0.5):.1f}°. Rock the vehicle about the other two axes"
            )
        turn_deg = np.degrees(se3.vector_from_rotation(R @ R_stated.T)).round(2) + 0.0
        found.figures.append(
            Figure(
                topic, "turn about the body's x, y, z", turn_deg.tolist(),
                np.degrees(self.fit.sigmas(TURN)).tolist(), "°", _verdict(R is not R_stated, shown),
            )
        )  # fmt: skip
        return R

    def _position(self, topic: str, found: Calibrated) -> Floats:
        """The stated position, moved along the directions that the flight has measured."""
        variances, axes = np.linalg.eigh(self.fit.covariance[SHIFT, SHIFT])
        along = self.fit.values[SHIFT] @ axes
        shown = (variances < _SHOWN_M**2) | (along**2 > _REFUTED[1] * variances)
        changed = bool(np.sum((along**2 / variances)[shown]) > _REFUTED[3])
        position = self.stated[:3, 3] + axes @ (along * shown * changed)
        if not shown.all():
            hidden = ", ".join(sorted({_axis(axis) for axis in axes.T[~shown]}))
            found.missing.append(
                f"{topic}: its lever arm along the body's {hidden} did not show, and stays as "
                "stated. Turn briskly to and fro about axes across it, or measure it"
            )
        found.figures.append(
            Figure(
                topic, "position in the body", (position.round(4) + 0.0).tolist(),
                self.fit.sigmas(SHIFT).tolist(), "m", _verdict(changed, shown.all()),
            )
        )  # fmt: skip
        return position


def _verdict(changed: bool, shown: bool | np.bool_) -> str:
    return "changed" if changed else "as stated" if shown else "not shown"


def _axis(direction: Floats) -> str:
    return "xyz"[int(np.abs(direction).argmax())]
