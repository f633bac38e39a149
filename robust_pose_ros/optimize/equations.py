"""Normal equations, dense or sparse: their sum, their solution and their Schur complement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from robust_pose_ros.core.arrays import Floats, Ints

Matrix = Any  # A dense array, or any of SciPy's sparse matrices.
Inverse = Callable[[Floats], Floats]  # Multiplies by a matrix's inverse.


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The quadratic model `cost + 2 gradientᵀ δ + δᵀ hessian δ` of a cost near some state.

    For whitened residuals r with Jacobian J, these are rᵀr, Jᵀr and JᵀJ. Where unknowns have been
    eliminated, `back_substitute` gives their step from δ.
    """

    cost: float
    gradient: Floats
    hessian: Matrix
    back_substitute: Callable[[Floats], Floats] | None = None

    def equations(self) -> "NormalEquations":
        """Itself, so that a term may return its equations ready made."""
        return self

    def shifted(self, step: Floats) -> "NormalEquations":
        """The same model, about the state that `step` leads to."""
        gradient = self.gradient + self.hessian @ step
        return NormalEquations(
            self.cost + float((self.gradient + gradient) @ step), gradient, self.hessian
        )

    def marginalized(self, gone: slice | Ints) -> "NormalEquations":
        """The Schur complement of dense equations: the model with `gone` at their best values."""
        kept = np.delete(np.arange(len(self.gradient)), gone)
        rows, own_gradient = self.hessian[gone], self.gradient[gone]
        solved = np.linalg.solve(rows[:, gone], np.column_stack([rows[:, kept], own_gradient]))
        gain, own_step = solved[:, :-1], -solved[:, -1]
        hessian = self.hessian[np.ix_(kept, kept)] - rows[:, kept].T @ gain
        return NormalEquations(
            self.cost + float(own_gradient @ own_step),
            self.gradient[kept] - own_gradient @ gain,
            (hessian + hessian.T) / 2,
            lambda step: own_step - gain @ step,
        )


class LazyEquations(NamedTuple):
    """A term's cost, with a function for normal equations that are dear to form."""

    cost: float
    equations: Callable[[], NormalEquations]


def summed(parts: Sequence[NormalEquations]) -> NormalEquations:
    """The sum, which is sparse if any part is. A smaller part covers the leading unknowns."""
    if len(parts) == 1:
        return parts[0]
    size = max(len(part.gradient) for part in parts)
    gradient = np.zeros(size)
    for part in parts:
        gradient[: len(part.gradient)] += part.gradient

    if any(sparse.issparse(part.hessian) for part in parts):
        hessian = reduce(add, (_padded(part.hessian, size) for part in parts))
    else:
        hessian = np.zeros((size, size))
        for part in parts:
            hessian[: len(part.gradient), : len(part.gradient)] += part.hessian

    eliminated = [(p.back_substitute, len(p.gradient)) for p in parts if p.back_substitute]

    def back_substitute(step: Floats) -> Floats:
        return np.concatenate([steps_from(step[:count]) for steps_from, count in eliminated])

    cost = sum(part.cost for part in parts)
    return NormalEquations(cost, gradient, hessian, back_substitute if eliminated else None)


def damped(hessian: Matrix, damping: float) -> Matrix:
    """The Hessian with its diagonal grown by that share, as Marquardt damps it."""
    if not damping:
        return hessian
    diagonal = sparse.diags if sparse.issparse(hessian) else np.diag
    return hessian + diagonal(damping * hessian.diagonal())


def factorized(hessian: Matrix) -> Inverse | None:
    """The inverse by Cholesky's factors, or by sparse LU. None if the matrix is singular."""
    if sparse.issparse(hessian):
        try:
            options = {"SymmetricMode": True}
            return splu(sparse.csc_matrix(hessian), "MMD_AT_PLUS_A", 0.0, options=options).solve
        except RuntimeError:
            return None
    lower, failed = lapack.dpotrf(hessian, lower=True, clean=False)
    return None if failed else lambda vectors: lapack.dpotrs(lower, vectors, lower=True)[0]


def _padded(hessian: Matrix, size: int) -> Matrix:
    if sparse.issparse(hessian) and hessian.shape[0] == size:
        return hessian
    rows = sparse.csr_matrix(hessian)
    starts = np.pad(rows.indptr, (0, size - rows.shape[0]), "edge")
    return sparse.csr_matrix((rows.data, rows.indices, starts), (size, size))
