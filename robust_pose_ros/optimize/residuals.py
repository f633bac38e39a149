"""Turns residuals and their Jacobians into a term's cost and normal equations."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.optimize.equations import Matrix, NormalEquations
from robust_pose_ros.robust.losses import LOSSES, Loss


class Residuals:
    """N blocks of R whitened residuals, with their N × R × C Jacobians or a function giving those.

    `columns`, N × C, names the unknowns of each block, and makes the equations sparse. Without it,
    each block depends on the first C unknowns. The `loss` acts on a block's RMS, and `weights`
    multiply the blocks' costs.
    """

    def __init__(
        self,
        values: Floats,
        jacobians: Floats | Callable[[], Floats],
        columns: Ints | None = None,
        loss: Loss = LOSSES["l2"],
        weights: Floats | float = 1.0,
    ) -> None:
        self.values, self._jacobians, self._columns = values, jacobians, columns
        self._loss, self._weights = loss, weights
        self.rms = np.sqrt(np.mean(values**2, axis=1))
        self.cost = 2 * values.shape[1] * float(np.sum(weights * loss.rho(self.rms)))

    def equations(self) -> NormalEquations:
        """The equations of iteratively reweighted least squares."""
        roots = np.sqrt(self._weights * self._loss.weight(self.rms))[:, None]
        blocks = self._jacobians() if callable(self._jacobians) else self._jacobians
        blocks = blocks * roots[..., None]
        if self._columns is None:
            rows = blocks.reshape(self.values.size, -1)
        else:
            rows = scattered(blocks, self._columns)
        return NormalEquations(self.cost, rows.T @ (self.values * roots).ravel(), rows.T @ rows)


def prior(errors: Floats, sigmas: Floats | float, columns: Ints) -> Residuals:
    """Independent Gaussian priors on the unknowns at `columns`, which are `errors` off the mean."""
    slopes = np.ones(errors.shape) / sigmas
    return Residuals(
        (errors * slopes).reshape(-1, 1), slopes.reshape(-1, 1, 1), columns.reshape(-1, 1)
    )


def columns_of(blocks: Ints, width: int) -> Ints:
    """N × `width` columns of those blocks of unknowns."""
    return width * blocks[:, None] + np.arange(width)


def scattered(blocks: Floats, columns: Ints) -> Matrix:
    """A sparse matrix of N × R × C blocks, one below the other, each in its own C columns."""
    count, rows, width = blocks.shape
    indices, starts = columns.repeat(rows, axis=0).ravel(), width * np.arange(count * rows + 1)
    return sparse.csr_matrix((blocks.ravel(), indices, starts), (count * rows, columns.max() + 1))


def numeric_jacobian(function: Callable[[Floats], Floats], at: Floats, step: float) -> Floats:
    """Forward differences of `function`, with the unknowns along a new last axis."""
    here = function(at)
    return np.stack([function(at + each) - here for each in step * np.eye(len(at))], -1) / step
