"""M-estimator weights for residuals of the caller's own."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.robust.losses import Loss, loss_named
from robust_pose_ros.robust.scale import MAD_TO_SIGMA, median

_VISP_FLOOR = 0.0017
_VISP_HUBER_CONSTANT = 1.2107
_FURTHEST_SIGMAS = 1e50  # Stands for infinity, and overflows no loss.


def robust_weights(
    residuals: ArrayLike,
    loss: str | Loss = "tukey",
    *,
    floor: float | None = None,
    visp: bool = False,
) -> Floats:
    """The weight of each signed residual, centred on their median and divided by `robust_scale`.

    One that is not finite gets 0. With `visp`, the weights are those of ViSP's `vpRobust`.
    """
    chosen = loss_named(loss)
    if visp and chosen.name == "huber":
        chosen = replace(chosen, constant=_VISP_HUBER_CONSTANT)
    deviations, scale = _deviations_and_scale(residuals, floor, visp)
    # Where most residuals are equal the scale is zero, and the others are infinitely far out.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        sigmas = np.where(deviations > 0, np.minimum(deviations / scale, _FURTHEST_SIGMAS), 0.0)
    return np.where(np.isfinite(deviations), chosen.weight(sigmas), 0.0)


def robust_scale(residuals: ArrayLike, *, floor: float | None = None, visp: bool = False) -> float:
    """1.4826 times the median absolute deviation, or `floor`: by default 0, or ViSP's 0.0017."""
    return _deviations_and_scale(residuals, floor, visp)[1]


def _deviations_and_scale(
    residuals: ArrayLike, floor: float | None, visp: bool
) -> tuple[Floats, float]:
    try:
        values = np.asarray(residuals, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"residuals must be an array of numbers: {error}") from None
    if floor is None:
        floor = _VISP_FLOOR if visp else 0.0
    if not 0 <= floor < math.inf:
        raise InputError(f"the floor of the scale must be 0 or more, not {floor}")
    middle = _lower_median if visp else median
    deviations = np.abs(values - middle(values.ravel()))
    return deviations, max(MAD_TO_SIGMA * middle(deviations.ravel()), floor)


def _lower_median(values: Floats) -> float:
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[(len(finite) - 1) // 2]) if len(finite) else 0.0
