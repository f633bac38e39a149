"""Finds how noisy the motion is, by running the Kalman filter at many noise levels at once.

A datasheet says little about an IMU on a shaking frame, and with no IMU a car and a racing
quadrotor need very different filters. So there is one filter for each pair of linear and angular
noise levels, weighted by how well it has predicted the fixes: an interacting multiple model
filter. They share one nominal state and one propagation, so the bank costs little more than one.
"""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.fusion.state.kalman import (
    chances_of,
    covariances_of,
    joseph_moments,
    projected,
    pulls_of,
)
from robust_pose_ros.fusion.state.nominal import NominalState
from robust_pose_ros.geometry.small_matrices import inverted

_LEVELS = np.array([0.25, 1.0, 4.0, 16.0, 64.0])  # Times the nominal noise density.
# Most vehicles are near the nominal level, and each level above it is several times rarer.
_FIRST_BELIEF = np.array([0.3, 0.5, 0.17, 0.027, 0.003])
_FIRST_WEIGHTS = np.kron(_FIRST_BELIEF, _FIRST_BELIEF)
# Each filter's factors on the linear and the angular noise variance.
_FACTORS = np.array([(linear, angular) for linear in _LEVELS for angular in _LEVELS]) ** 2
_LOG_FACTORS = np.log(_FACTORS)


def _switching(next_level: float, each_further: float) -> Floats:
    """The chance of going from each filter's levels to each other's, between two fixes."""
    apart = np.abs(np.subtract.outer(np.arange(len(_LEVELS)), np.arange(len(_LEVELS))))
    chance = np.where(apart == 0, 1.0, next_level * each_further ** (apart - 1.0))
    chance /= chance.sum(axis=1, keepdims=True)
    return np.kron(chance, chance).astype(float)


# Vibration changes with the throttle, over some fifty fixes, but a manoeuvre begins at once.
_SWITCHING = {False: _switching(0.0085, 0.02), True: _switching(0.05, 0.05)}


class NoiseBank(NamedTuple):
    """Each filter's belief about the error of the nominal state."""

    weights: Floats
    means: Floats
    covariances: Floats
    covariance: Floats  # Of the nominal state, all things considered.
    kinematic: bool  # Whether the weights were learnt with no IMU.

    @classmethod
    def undecided(cls, covariance: Floats, kinematic: bool) -> "NoiseBank":
        count = len(_FIRST_WEIGHTS)
        covariances = np.tile(covariance, (count, 1, 1))
        means = np.zeros((count, len(covariance)))
        return cls(_FIRST_WEIGHTS, means, covariances, covariance, kinematic)

    def extended(self, spread: Floats) -> "NoiseBank":
        """The bank with more states at the end, whose prior adds the covariance `spread`."""
        more = (0, len(spread) - len(self.covariance))
        return self._replace(
            means=np.pad(self.means, ((0, 0), more)),
            covariances=np.pad(self.covariances, ((0, 0), more, more)) + spread,
            covariance=np.pad(self.covariance, more) + spread,
        )

    def variance_factors(self, kinematic: bool) -> Floats:
        """The expected factors on the linear and the angular noise."""
        return (self.weights if kinematic == self.kinematic else _FIRST_WEIGHTS) @ _FACTORS

    def typical_factors(self) -> Floats:
        """The geometric mean of the factors, which unlikely extremes do not sway."""
        return np.exp(self.weights @ _LOG_FACTORS)

    def predicted(self, motion: NominalState) -> "NoiseBank":
        bank = self if motion.kinematic == self.kinematic else self._merged(motion.kinematic)
        return bank._replace(
            means=bank.means @ motion.transition.T,
            covariances=motion.grown(bank.covariances, _FACTORS),
        )

    def _merged(self, kinematic: bool) -> "NoiseBank":
        """One belief for all filters, since levels learnt with the IMU do not hold without it."""
        mean = self.weights @ self.means
        apart = self.means - mean
        covariance = np.tensordot(self.weights, self.covariances, 1)
        covariance += (self.weights * apart.T) @ apart
        bank = self.undecided(covariance, kinematic)
        return bank._replace(means=bank.means + mean)


class Innovation:
    """A measurement as each filter of a predicted bank sees it.

    It is whitened by the covariance that its source states. `noise` is how it really scatters.
    """

    def __init__(
        self,
        bank: NoiseBank,
        residual: Floats,
        jacobian: Floats,
        noise: Floats,
        spared: slice | None = None,
    ) -> None:
        """Computes each filter's gain and correction.

        A measurement with `spared` states may be made of the IMU's own readings. It leaves those
        states and the filters' weights as they are (Schmidt 1966).
        """
        self._bank, self.residual, self.noise = bank, residual, noise
        self._judges = spared is None
        self._residuals = residual - bank.means @ jacobian.T
        self._crosses, self._predicted = projected(jacobian, bank.covariances)
        self._spreads = self._predicted + noise
        self._inverses, log_determinants = inverted(self._spreads)
        self._pulls, distances = pulls_of(self._inverses, self._residuals)
        weights, self.log_likelihood = chances_of(
            np.log(bank.weights), distances + log_determinants
        )
        self._weights = weights if self._judges else bank.weights
        self._gains = self._inverses @ self._crosses
        if spared is not None:
            self._gains[..., spared] = 0.0
        self._means = bank.means + (self._residuals[:, None] @ self._gains)[:, 0]
        self.correction = self._weights @ self._means

    def squared_distance(self, scatter: float) -> float:
        """The squared Mahalanobis distance for the best filter; an unlikely one pays a penalty.

        A source is never held to less noise than it states.
        """
        spreads = self._predicted + max(scatter, 1.0) * np.eye(len(self.noise))
        (_, distances), weights = (
            pulls_of(inverted(spreads)[0], self._residuals),
            self._bank.weights,
        )
        return float((distances + 2 * np.log(weights.max() / weights)).min())

    def gain(self) -> float:
        """The share of the residual that the state takes up, on average over its directions."""
        return self._mean_trace(self._predicted * self._inverses)

    def noise_gradient(self) -> float:
        """The likelihood's slope by the log of the measurement noise. It is at least -1."""
        outer = self._pulls[:, None] * self._pulls[..., None]
        return self._mean_trace((outer - self._inverses) * self.noise)

    def _mean_trace(self, products: Floats) -> float:
        """For each row of the measurement, from two stacks' elementwise products."""
        return float((self._weights @ products.reshape(len(products), -1)).sum()) / len(self.noise)

    def posterior(self) -> NoiseBank:
        """The bank about the corrected state, mixed ready for the next prediction."""
        bank, offsets = self._bank, self._means - self.correction
        moments = joseph_moments(
            bank.covariances, self._gains, self._crosses, self._spreads, offsets
        )
        (covariance,) = covariances_of(self._weights[None] @ moments, np.zeros_like(offsets[:1]))
        weights = bank.weights
        if self._judges:
            flows = _SWITCHING[bank.kinematic].T * self._weights
            weights = flows.sum(axis=1)
            shares = flows / weights[:, None]
            offsets, moments = shares @ offsets, shares @ moments
        covariances = covariances_of(moments, offsets)
        return NoiseBank(weights, offsets, covariances, covariance, bank.kinematic)
