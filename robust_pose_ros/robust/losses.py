"""The table of M-estimator losses. Each takes residuals in units of their scale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.core.parameters import refuse_unknown

Formula = Callable[[Floats, float], Floats]

# L1 and Lp would give a residual of zero an infinite weight.
_SMALLEST = 1e-6
_TABLE_STEPS = 512  # A smooth weight is then right to 1e-4, and the table stays in the cache.


@dataclass(frozen=True)
class Loss:
    """A loss ρ, its influence ψ = ρ′ and its weight w = ψ/x.

    `constant` is the tuning constant; where one exists, it gives 95 % efficiency on a Gaussian.
    """

    name: str
    constant: float
    convex: bool
    rho_formula: Formula  # Of |x| and the constant.
    weight_formula: Formula

    def rho(self, x: ArrayLike) -> Floats:
        return self.rho_formula(np.abs(np.asarray(x, dtype=float)), self.constant)

    def weight(self, x: ArrayLike) -> Floats:
        return self.weight_formula(np.abs(np.asarray(x, dtype=float)), self.constant)

    @cached_property
    def table(self) -> Floats:
        """Its weights for kernels, at even steps of |x| / (1 + |x|) from 0 to 1."""
        steps = np.arange(_TABLE_STEPS + 1) / (_TABLE_STEPS + 1e-9)
        steps[0] = steps[1] / 2  # L1's first would swamp the whole of its step.
        return np.array(self.weight(steps / (1 - steps)), dtype=float)

    def psi(self, x: ArrayLike) -> Floats:
        return np.asarray(x, dtype=float) * self.weight(x)


@kernel
def tabled_weights(table: Floats, lengths: Floats, scale: float) -> Floats:
    """`Loss.weight` from `Loss.table`, and 0 for NaN."""
    weights = np.zeros(len(lengths))
    for i in range(len(lengths)):
        place = (len(table) - 1) * lengths[i] / (scale + lengths[i])
        if place < len(table) - 1:
            step = np.uint32(place)
            before, after = table[step], table[np.uint32(step + 1)]
            weights[i] = before + (place - step) * (after - before)
    return weights


def _huber_rho(x: Floats, c: float) -> Floats:
    return np.where(x <= c, x**2 / 2, c * (x - c / 2))


def _huber_weight(x: Floats, c: float) -> Floats:
    return c / np.maximum(x, c)


def _modified_huber_rho(x: Floats, c: float) -> Floats:
    knee = np.minimum(x, c * np.pi / 2)
    return c**2 * (1 - np.cos(knee / c)) + c * (x - knee)


def _modified_huber_weight(x: Floats, c: float) -> Floats:
    u = np.maximum(x / c, _SMALLEST)
    return np.sin(np.minimum(u, np.pi / 2)) / u


def _tukey_base(x: Floats, c: float) -> Floats:
    return 1 - np.minimum(x / c, 1.0) ** 2


_TABLE = (
    Loss("l2", 1.0, True, lambda x, c: x**2 / 2, lambda x, c: np.ones_like(x)),
    Loss("l1", 1.0, True, lambda x, c: x, lambda x, c: 1 / np.maximum(x, _SMALLEST)),
    Loss(
        "l1_l2", 1.0, True,
        lambda x, c: 2 * (np.sqrt(1 + x**2 / 2) - 1),
        lambda x, c: 1 / np.sqrt(1 + x**2 / 2),
    ),
    Loss("lp", 1.2, True, lambda x, c: x**c / c, lambda x, c: np.maximum(x, _SMALLEST) ** (c - 2)),
    Loss(
        "fair", 1.3998, True,
        lambda x, c: c**2 * (x / c - np.log1p(x / c)),
        lambda x, c: 1 / (1 + x / c),
    ),
    Loss("huber", 1.345, True, _huber_rho, _huber_weight),
    Loss("modified_huber", 1.2107, True, _modified_huber_rho, _modified_huber_weight),
    Loss(
        "cauchy", 2.3849, False,
        lambda x, c: c**2 / 2 * np.log1p((x / c) ** 2),
        lambda x, c: 1 / (1 + (x / c) ** 2),
    ),
    Loss(
        "geman_mcclure", 1.0, False,
        lambda x, c: x**2 / 2 / (1 + x**2),
        lambda x, c: 1 / (1 + x**2) ** 2,
    ),
    Loss(
        "welsch", 2.9846, False,
        lambda x, c: c**2 / 2 * (1 - np.exp(-((x / c) ** 2))),
        lambda x, c: np.exp(-((x / c) ** 2)),
    ),
    Loss(
        "tukey", 4.6851, False,
        lambda x, c: c**2 / 6 * (1 - _tukey_base(x, c) ** 3),
        lambda x, c: _tukey_base(x, c) ** 2,
    ),
    Loss(
        "andrews", 1.339, False,
        lambda x, c: c**2 * (1 - np.cos(np.minimum(x / c, np.pi))),
        lambda x, c: np.sinc(np.minimum(x / (c * np.pi), 1.0)) * (x < c * np.pi),
    ),
    Loss(
        "tri_weight", 1.0, False,
        lambda x, c: _huber_rho(np.minimum(x, 3 * c), c),
        lambda x, c: _huber_weight(x, c) * (x <= 3 * c),
    ),
)  # fmt: skip

LOSSES = {loss.name: loss for loss in _TABLE}


def loss_named(loss: str | Loss) -> Loss:
    if isinstance(loss, Loss):
        return loss
    if loss not in LOSSES:
        refuse_unknown([loss], LOSSES, "loss")
    return LOSSES[loss]


def convex_then(loss: str | Loss) -> tuple[Loss, ...]:
    """The losses to apply in turn: one that is not convex needs a start near the answer."""
    final = loss_named(loss)
    return (final,) if final.convex else (LOSSES["huber"], final)
