"""The unknowns of an adjustment, a prior on its poses, and the call to the optimizer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.geometry import rotations
from robust_pose_ros.optimize import Minimum, Residuals, Term, minimize, prior
from robust_pose_ros.optimize.equations import Inverse, Matrix, factorized

_TOLERANCE_SIGMAS = 0.5  # Of all unknowns together, so each is then far inside its own σ.
_MOST_POSES_FACTORED = 500  # Beyond this, the factors of a bundle adjustment fill the memory.
_MOST_ITERATIONS = 300  # Of conjugate gradients. The next step mends what they leave.


@dataclass(frozen=True, eq=False)
class Variables:
    """A step holds (δp, δθ) of each pose, then the `others` in turn, then the eliminated points."""

    poses: Floats
    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    others: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of unknowns in the normal equations."""
        return 6 * len(self.poses) + sum(each.size for each in self.others.values())

    def columns(self, name: str) -> Ints:
        """The column of each number in `others[name]`, in the same shape."""
        before = list(self.others.values())[: list(self.others).index(name)]
        first, own = 6 * len(self.poses) + sum(each.size for each in before), self.others[name]
        return first + np.arange(own.size).reshape(own.shape)

    def moved(self, step: Floats) -> "Variables":
        poses = rotations.perturbed(self.poses, step[: 6 * len(self.poses)].reshape(-1, 6))
        others = {name: values + step[self.columns(name)] for name, values in self.others.items()}
        point_moves = step[self.size :].reshape(-1, 3)
        points = self.points + point_moves if len(point_moves) else self.points
        return Variables(poses, points, others)


BetweenSteps = Callable[[Variables, Sequence[Any]], bool]


@dataclass(frozen=True, eq=False)
class PosePrior:
    """A term that holds each pose near a given one, within six `sigmas` for (δp, δθ)."""

    poses: Floats
    sigmas: Floats

    def __call__(self, variables: Variables) -> Residuals:
        errors = rotations.pose_errors(variables.poses, self.poses)
        return prior(errors, self.sigmas, np.arange(errors.size))


def adjust(
    terms: Sequence[Term[Variables]],
    variables: Variables,
    max_steps: int,
    between_steps: BetweenSteps | None = None,
) -> Minimum[Variables]:
    """`optimize.minimize` over the terms, which must determine every unknown."""
    # Conjugate gradients converge soon only if a prior holds every pose.
    held = any(isinstance(term, PosePrior) for term in terms) and not variables.others
    iterate = held and len(variables.points) and len(variables.poses) > _MOST_POSES_FACTORED
    solution = minimize(
        terms,
        variables,
        Variables.moved,
        max_steps=max_steps,
        tolerance=_TOLERANCE_SIGMAS,
        between_steps=between_steps,
        invert=_conjugate_gradients if iterate else factorized,
    )
    return replace(solution, inverse=None)  # A long survey's factors are too large to keep.


def block_diagonal(blocks: Floats) -> Matrix:
    return sparse.bsr_matrix((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))


def _conjugate_gradients(hessian: Matrix) -> Inverse:
    """The inverse by iteration, preconditioned with each pose's own block."""
    blocks = hessian.tobsr((6, 6))
    rows = np.repeat(np.arange(blocks.shape[0] // 6), np.diff(blocks.indptr))
    own = block_diagonal(np.linalg.inv(blocks.data[rows == blocks.indices]))
    return lambda vector: cg(blocks, vector, atol=0.0, maxiter=_MOST_ITERATIONS, M=own)[0]
