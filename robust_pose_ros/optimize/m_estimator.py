"""M-estimation of a few unknowns from scalar residuals whose σ is estimated along the way."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.optimize.equations import NormalEquations
from robust_pose_ros.optimize.minimize import Evaluation, minimize
from robust_pose_ros.optimize.residuals import Residuals
from robust_pose_ros.robust.losses import Loss
from robust_pose_ros.robust.scale import norm_scale

State = TypeVar("State")


def m_estimate(
    linearized: Callable[[State], tuple[Floats, Floats]],
    state: State,
    move: Callable[[State, Floats], State | None],
    losses: Sequence[Loss],
    least_sigma: float,
    **limits: Any,
) -> State | None:
    """The best state near the given one, under each loss in turn; None if it is undetermined.

    `linearized` gives N residuals and their N × C Jacobian. `move` may refuse a step by returning
    None. The `limits` are `max_steps` and `tolerance`, as `minimize` takes them.
    """
    term = _ScaledTerm(linearized, least_sigma)
    for loss in losses:
        term.loss = loss
        term.rescale(state)
        solution = minimize([term], state, move, between_steps=term.rescale, **limits)
        if solution.is_singular or (state := solution.state) is None:
            return None
    return state


class _ScaledTerm:
    """The residuals in units of their robust σ. The last state's are kept, for a new σ to reuse."""

    loss: Loss

    def __init__(self, linearized: Callable[[Any], tuple[Floats, Floats]], least_sigma: float):
        self._linearized, self._least_sigma, self._state = linearized, least_sigma, None

    def __call__(self, state: Any) -> Evaluation:
        if state is None:
            return NormalEquations(np.inf, np.empty(0), np.empty((0, 0)))
        errors, jacobian = (each[:, None] / self._sigma for each in self._at(state))
        return Residuals(errors, jacobian, loss=self.loss)

    def rescale(self, state: Any, *_: Any) -> bool:
        self._sigma = norm_scale(np.abs(self._at(state)[0]), 1, self._least_sigma)
        return True

    def _at(self, state: Any) -> tuple[Floats, Floats]:
        if state is not self._state:
            self._state, self._last = state, self._linearized(state)
        return self._last
