"""Levenberg-Marquardt (Marquardt 1963), with its damping scaled to the step (Fletcher 1971)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.optimize.equations import (
    Inverse,
    Matrix,
    NormalEquations,
    damped,
    factorized,
    summed,
)

State = TypeVar("State")

_SHORTENING = 3.0  # After a step that raised the cost, the next is about this many times shorter.
_EASING = 10.0  # Marquardt's: what a step that lowered the cost divides the damping by.


class Evaluation(Protocol):
    """A term's value at one state. `Residuals`, `NormalEquations` and `LazyEquations` are such."""

    @property
    def cost(self) -> float:
        """Twice the negative log likelihood, but for a constant."""

    def equations(self) -> NormalEquations:
        """The term's normal equations. They are asked for only where a step starts."""


Term = Callable[[State], Evaluation]


@dataclass(frozen=True, eq=False)
class Minimum(Generic[State]):
    """The result of `minimize`. All but `state` are from before a converged solution's last step,
    which is shorter than the tolerance."""

    state: State
    evaluations: Sequence[Any]  # What each term returned.
    converged: bool
    is_singular: bool = False  # The terms leave some unknown free, or are not finite.
    inverse: Inverse | None = None  # Of the undamped Hessian, where that is at hand.

    @property
    def cost(self) -> float:
        return _cost_of(self.evaluations)

    def covariance(self, jacobian: Floats) -> Floats:
        """The marginal covariance of `jacobian @ unknowns`; infinite if they are undetermined.

        Rows of the identity give that of some of the unknowns.
        """
        inverse = self.inverse or factorized(_equations_of(self.evaluations).hessian)
        if inverse is None:
            return np.full((len(jacobian),) * 2, np.inf)
        return jacobian @ inverse(jacobian.T)


def minimize(
    terms: Sequence[Term[State]],
    state: State,
    move: Callable[[Any, Floats], Any] = np.add,
    *,
    max_steps: int = 20,
    tolerance: float = 0.1,
    between_steps: Callable[[State, Sequence[Any]], bool | None] | None = None,
    invert: Callable[[Matrix], Inverse | None] = factorized,
) -> Minimum[State]:
    """The state, near the given one, at which the terms' summed cost is least.

    `move(state, step)` returns a new state. The steps of eliminated unknowns follow the others in
    `step`. Steps are Gauss-Newton's until one raises the cost; that one is dropped, and counts
    towards `max_steps`. Each costs one evaluation of the terms, except the last: a step shorter
    than `tolerance`, in standard deviations of the estimate, is taken unchecked and ends the run.

    `between_steps(state, evaluations)` is called after each checked step. It returns True if it
    has changed the terms, as by a new scale for a loss, and they are then evaluated again.
    """
    evaluations = [term(state) for term in terms]
    equations, damping = None, 0.0
    for _ in range(max_steps):
        equations = equations or _equations_of(evaluations)
        inverse = invert(damped(equations.hessian, damping))
        if inverse is None or not np.isfinite(step := -inverse(equations.gradient)).all():
            return Minimum(state, evaluations, converged=False, is_singular=True)

        # Sums, since the rounding of a long dot product depends on the number of cores.
        squared_length = abs(float(np.sum(equations.gradient * step)))
        diagonal_length = float(np.sum(equations.hessian.diagonal() * step**2))
        undamped_share = 1 - damping * diagonal_length / (squared_length or 1.0)
        if equations.back_substitute:
            step = np.append(step, undamped_share * equations.back_substitute(step))
        moved = move(state, step)
        if squared_length <= (tolerance * undamped_share) ** 2:
            return Minimum(moved, evaluations, True, inverse=None if damping else inverse)

        del inverse  # A long survey's factors are too large to hold two of.
        trial = [term(moved) for term in terms]
        if _cost_of(trial) <= _cost_of(evaluations):
            state, evaluations, equations, damping = moved, trial, None, damping / _EASING
        elif squared_length <= tolerance**2:
            break  # Not even a negligible step lowers the cost.
        else:
            damping += (_SHORTENING - 1) * squared_length / diagonal_length
        if between_steps and between_steps(state, evaluations):
            evaluations, equations = [term(state) for term in terms], None
    return Minimum(state, evaluations, converged=False)


def _cost_of(evaluations: Sequence[Evaluation]) -> float:
    return sum(each.cost for each in evaluations)


def _equations_of(evaluations: Sequence[Evaluation]) -> NormalEquations:
    return summed([each.equations() for each in evaluations])
