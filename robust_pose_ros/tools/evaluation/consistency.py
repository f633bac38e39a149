"""Consistency: whether the errors are as large as the covariances say, by NEES."""

from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.records import UNKNOWN_VARIANCE

_CHI2_99 = np.array([6.6349, 6.6349, 9.2103, 11.3449])  # By the degrees of freedom.
_LEAST_INSIDE = 0.9
_MOST_SIGMA_OVER_RMSE = 3.0


@dataclass(frozen=True)
class Consistency:
    """The normalized estimation error squared (NEES) and related figures, with a verdict."""

    mean_nees: float  # Of the whole pose. An honest one is near the degrees of freedom.
    degrees_of_freedom: float
    inside_99: float  # The share of position errors inside the 99 % ellipsoid.
    median_sigma_m: float  # The root of the position variances' sum, to set beside the RMSE.
    verdict: str  # "honest", "overconfident" or "too cautious".


def consistency(errors: Floats, covariances: Floats) -> Consistency:
    """The consistency of N × 6 errors, leaving out directions that a pose did not measure."""
    nees, freedoms = _nees(errors, covariances)
    position_nees, position_freedoms = _nees(errors[:, :3], covariances[:, :3, :3])
    inside = float(np.mean(position_nees <= _CHI2_99[position_freedoms]))
    sigma_m = float(np.median(position_sigmas_m(covariances)))
    rmse_m = np.sqrt(
        np.mean(np.sum(measured_part(errors[:, :3], covariances[:, :3, :3]) ** 2, axis=1))
    )
    verdict = "too cautious" if sigma_m > _MOST_SIGMA_OVER_RMSE * rmse_m else "honest"
    verdict = "overconfident" if inside < _LEAST_INSIDE else verdict
    return Consistency(float(nees.mean()), float(freedoms.mean()), inside, sigma_m, verdict)


def position_sigmas_m(covariances: Floats) -> Floats:
    """The root of each position covariance's trace, over the directions that were measured."""
    variances = np.linalg.eigvalsh(covariances[:, :3, :3])
    return np.sqrt(np.sum(np.abs(variances) * _is_measured(variances), axis=1))


def measured_part(errors: Floats, covariances: Floats) -> Floats:
    """Each error along its covariance's own axes, with zero on those not measured."""
    variances, axes = np.linalg.eigh(covariances)
    return np.einsum("nij,ni->nj", axes, errors) * _is_measured(variances)


def _nees(errors: Floats, covariances: Floats) -> tuple[Floats, Ints]:
    variances = np.maximum(np.linalg.eigvalsh(covariances), 1e-18)
    squares = measured_part(errors, covariances) ** 2 / variances
    return squares.sum(axis=1), _is_measured(variances).sum(axis=1)


def _is_measured(variances: Floats) -> np.ndarray:
    return variances < UNKNOWN_VARIANCE / 10
