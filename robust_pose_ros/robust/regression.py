"""Regression diagnostics: how much a least-squares fit owes to each of its matches."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError

# A match with less redundancy than this is fitted exactly, whatever its error.
_LEAST_REDUNDANCY = 1e-9


@dataclass(frozen=True, eq=False)
class Influence:
    """One row for each match. Those with no weight have zeros."""

    leverage: Floats  # From 0 to 1. At 1/k, some direction of the fit rests on k such matches.
    studentized: Floats  # The residual's length in its own standard deviations.
    shifts: Floats  # N × parameters: how the fit would move if the match were deleted.

    @property
    def support(self) -> float:
        """On how many matches the fit rests, where it rests on fewest."""
        return 1.0 / float(self.leverage.max())

    def largest_shift(self, parameters: slice = slice(None)) -> float:
        """How far the most influential match moves those parameters."""
        shifts = self.shifts[:, parameters]
        return float(np.sqrt(np.einsum("np,np->n", shifts, shifts).max()))


def influence_of(
    jacobian: ArrayLike, residuals: ArrayLike, weights: ArrayLike | None = None
) -> Influence | None:
    """Diagnoses a converged fit; None where the matches do not determine it with some to spare.

    `residuals` is N or N × k, and `jacobian`, their derivative, N × P or N × k × P. Matches with no
    weight may hold anything.
    """
    J, r, used = _whitened(jacobian, residuals, weights)
    count, size, parameters = J.shape
    rows = J.reshape(-1, parameters)
    spare = used * size - parameters
    inverse = _inverse(rows.T @ rows) if spare > 0 else None
    if inverse is None:
        return None
    gains = (rows @ inverse).reshape(J.shape)
    hat = np.einsum("nip,njp->nij", gains, J)
    # Along the axes of its hat matrix, a match's k residuals are independent.
    leverages, axes = (hat[:, 0], np.ones_like(hat)) if size == 1 else np.linalg.eigh(hat)
    along = np.einsum("nij,ni->nj", axes, r)
    deleted = along / np.maximum(1.0 - leverages, _LEAST_REDUNDANCY)
    variance = max(float(np.vdot(r, r)) / spare, np.finfo(float).tiny)
    studentized = np.sqrt(np.einsum("nj,nj->n", along, deleted) / variance)
    shifts = np.einsum("nip,ni->np", gains, np.einsum("nij,nj->ni", axes, deleted))
    return Influence(leverages[:, -1].reshape(count), studentized, shifts)


def _whitened(
    jacobian: ArrayLike, residuals: ArrayLike, weights: ArrayLike | None
) -> tuple[Floats, Floats, int]:
    J, r = np.asarray(jacobian, dtype=float), np.asarray(residuals, dtype=float)
    w = np.ones(r.shape[:1]) if weights is None else np.asarray(weights, dtype=float)
    if r.ndim not in (1, 2) or J.shape[:-1] != r.shape or w.shape != r.shape[:1]:
        raise InputError(
            f"a Jacobian of {J.shape}, residuals of {r.shape} and weights of {w.shape} do not match"
        )
    if r.ndim == 1:
        J, r = J[:, None], r[:, None]
    unused = ~(w > 0)
    root = np.sqrt(np.where(unused, 1.0, w))
    J, r = J * root[:, None, None], r * root[:, None]
    J[unused], r[unused] = 0.0, 0.0
    return J, r, len(w) - int(np.count_nonzero(unused))


def _inverse(information: Floats) -> Floats | None:
    """Equilibrated first, so that the parameters' units do not decide what is singular."""
    lengths = np.sqrt(information.diagonal())
    if not (np.isfinite(information).all() and lengths.all()):
        return None
    units = np.outer(lengths, lengths)
    values, vectors = np.linalg.eigh(information / units)
    return (vectors / values) @ vectors.T / units if values[0] > 1e-12 else None
