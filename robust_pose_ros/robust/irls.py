"""Iteratively reweighted least squares: for problems whose weighted fit has a closed form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.robust.losses import Loss

Model = TypeVar("Model")


class WeightedProblem(Protocol[Model]):
    """A weighted least-squares problem. `refit` always follows `residuals` of the same model."""

    def residuals(self, model: Model) -> Floats:
        """A residual for each datum, signed or a length; NaN for one that takes no part."""

    def scale(self, residuals: Floats) -> float:
        """The noise's σ, above zero."""

    def refit(self, model: Model, weights: Floats) -> tuple[Model, bool] | None:
        """A better model and whether it has settled; None where the weights determine none."""


@dataclass(frozen=True, eq=False)
class RobustFit(Generic[Model]):
    """The result of `irls`: a model, and the residuals and weights that led to it."""

    model: Model
    residuals: Floats
    scale: float
    weights: Floats
    settled: bool


def irls(
    problem: WeightedProblem[Model], model: Model, losses: Sequence[Loss], max_steps: int = 20
) -> RobustFit[Model] | None:
    """Refits under each loss in turn until the model settles, or for `max_steps` under each."""
    for loss in losses:
        for _ in range(max_steps):
            residuals = problem.residuals(model)
            scale = problem.scale(residuals)
            weights = loss.weight(residuals / scale)
            np.putmask(weights, np.isnan(residuals), 0.0)
            step = problem.refit(model, weights)
            if step is None:
                return None
            model, settled = step
            if settled:
                break
    return RobustFit(model, residuals, scale, weights, settled)
