"""Regression diagnostics: how much a least-squares fit owes to each of its matches."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError

# A match with less redundancy than this is fitted exactly, whatever its error.
LEAST_REDUNDANCY = 1e-9


@dataclass(frozen=True, eq=False)
class Influence:
    """Regression diagnostics, with a row for each match. One with no weight has zeros."""

    leverage: Floats  # From 0 to 1. At 1/k, some direction of the fit rests on k such matches.
    studentized: Floats  # The residual's length in its own standard deviations.
    shifts: Floats  # N × parameters: how the fit would move if the match were deleted.

    @property
    def support(self) -> float:
        """The number of matches behind the fit's weakest direction."""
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
    parameters, size, count = J.shape
    columns = J.reshape(parameters, count * size)
    spare = used * size - parameters
    inverse = inverse_of(columns @ columns.T) if spare > 0 else None
    if inverse is None:
        return None
    gains = (inverse @ columns).reshape(J.shape)
    if size == 1:
        leverages = np.einsum("pin,pin->in", gains, J)
    else:  # Along the axes of its hat matrix, a match's residuals are independent.
        values, axes = np.linalg.eigh(np.einsum("pin,pjn->nij", gains, J))
        gains, r = np.einsum("pin,nij->pjn", gains, axes), np.einsum("in,nij->jn", r, axes)
        leverages = values.T
    deleted = r / np.maximum(1.0 - leverages, LEAST_REDUNDANCY)
    variance = max(float(np.vdot(r, r)) / spare, 1e-300)
    studentized = np.sqrt(np.einsum("in,in->n", r, deleted) / variance)
    return Influence(leverages[-1], studentized, np.einsum("pin,in->pn", gains, deleted).T)


def _whitened(
    jacobian: ArrayLike, residuals: ArrayLike, weights: ArrayLike | None
) -> tuple[Floats, Floats, int]:
    """The Jacobian as P × k × N, the residuals as k × N, and how many matches have weight."""
    J, r = np.asarray(jacobian, dtype=float), np.asarray(residuals, dtype=float)
    w = np.ones(r.shape[:1]) if weights is None else np.asarray(weights, dtype=float)
    if r.ndim not in (1, 2) or J.shape[:-1] != r.shape or w.shape != r.shape[:1]:
        raise InputError(
            f"a Jacobian of {J.shape}, residuals of {r.shape} and weights of {w.shape} do not match"
        )
    if r.ndim == 1:
        J, r = J[:, None], r[:, None]
    used, root = w > 0, np.sqrt(np.abs(w))
    J, r = (np.where(used, each.T, 0.0) * root for each in (J, r))
    return J, r, int(np.count_nonzero(used))


def inverse_of(information: Floats) -> Floats | None:
    """The inverse, or None if singular. It equilibrates first, so that units do not decide."""
    lengths = np.sqrt(information.diagonal())
    if not (np.isfinite(information).all() and lengths.all()):
        return None
    units = lengths * lengths[:, None]
    try:
        inverse = np.linalg.inv(information / units)
    except np.linalg.LinAlgError:
        return None
    return inverse / units if np.abs(inverse).max() < 1e12 else None
