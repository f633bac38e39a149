"""Finds how noisy the motion is, by running the Kalman filter at many noise levels at once.

A datasheet says little about an IMU on a shaking frame, and with no IMU a car and a racing
quadrotor need very different filters. So there is one filter for each pair of linear and angular
noise levels, weighted by how well it has predicted the fixes: an interacting multiple model
filter. They share one nominal state and one propagation, so the bank costs little more than one.
"""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.fusion.state.motion import Motion

_LEVELS = np.array([0.25, 1.0, 4.0, 16.0, 64.0])  # Times the nominal noise density.
_FIRST_BELIEF = np.array([0.3, 0.5, 0.17, 0.027, 0.003])
_FIRST_WEIGHTS = np.kron(_FIRST_BELIEF, _FIRST_BELIEF)
# Each filter's factors on the linear and the angular noise variance.
_FACTORS = np.array([(linear, angular) for linear in _LEVELS for angular in _LEVELS]) ** 2


def _switching(next_level: float, each_further: float) -> Floats:
    """The chance of going from each filter's levels to each other's, between two fixes."""
    apart = np.abs(np.subtract.outer(np.arange(len(_LEVELS)), np.arange(len(_LEVELS))))
    chance = np.where(apart == 0, 1.0, next_level * each_further ** (apart - 1.0))
    chance /= chance.sum(axis=1, keepdims=True)
    return np.kron(chance, chance).astype(float)


# Vibration changes slowly, but a manoeuvre begins at once.
_SWITCHING = {False: _switching(3e-3, 0.02), True: _switching(0.05, 0.05)}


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
        covariances = np.broadcast_to(covariance, (count, *covariance.shape))
        means = np.zeros((count, len(covariance)))
        return cls(_FIRST_WEIGHTS, means, covariances, covariance, kinematic)

    def variance_factors(self, kinematic: bool) -> Floats:
        """The expected factors on the linear and the angular noise."""
        return (self.weights if kinematic == self.kinematic else _FIRST_WEIGHTS) @ _FACTORS

    def typical_factors(self) -> Floats:
        """Their geometric mean, which the unlikely extremes do not sway."""
        return np.exp(self.weights @ np.log(_FACTORS))

    def predicted(self, motion: Motion) -> "NoiseBank":
        bank = self if motion.kinematic == self.kinematic else self._merged(motion.kinematic)
        return bank._replace(
            means=bank.means @ motion.transition.T,
            covariances=motion.grown(bank.covariances, *_FACTORS.T[:, :, None, None]),
        )

    def _merged(self, kinematic: bool) -> "NoiseBank":
        """What was learnt with the IMU says nothing of the noise without it, nor the reverse."""
        mean = self.weights @ self.means
        covariance = np.tensordot(self.weights, self.covariances + _outer(self.means - mean), 1)
        bank = self.undecided(covariance, kinematic)
        return bank._replace(means=bank.means + mean)


class Innovation:
    """A whitened measurement, of variance `noise`, as each filter of a predicted bank sees it."""

    def __init__(self, bank: NoiseBank, residual: Floats, jacobian: Floats, noise: float) -> None:
        self._bank, self._jacobian, self.noise = bank, jacobian, noise
        self._residuals = residual - bank.means @ jacobian.T
        self._cross = bank.covariances @ jacobian.T
        # In the axes of each predicted covariance, the innovation's is diagonal whatever the noise.
        predicted, self._axes = np.linalg.eigh(jacobian @ self._cross)
        self._predicted = np.maximum(predicted, 0.0)
        self._squares = (self._residuals[:, None] @ self._axes)[:, 0] ** 2
        self._variances = self._predicted + noise
        costs = (self._squares / self._variances + np.log(self._variances)).sum(axis=1)
        scores = np.log(bank.weights) - costs / 2
        weights = np.exp(scores - scores.max())
        self.log_likelihood = float(scores.max() + np.log(weights.sum()))
        self._weights = weights / weights.sum()
        inverses = (self._axes / self._variances[:, None]) @ self._axes.transpose(0, 2, 1)
        self._gains = self._cross @ inverses
        self._means = bank.means + (self._gains @ self._residuals[..., None])[..., 0]
        self.correction = self._weights @ self._means

    def squared_distance(self) -> float:
        """Mahalanobis, for the filter that best explains it; an unlikely filter pays a penalty.

        A source is never held to less noise than it states.
        """
        distances = (self._squares / (self._predicted + max(self.noise, 1.0))).sum(axis=1)
        weights = self._bank.weights
        return float((distances + 2 * np.log(weights.max() / weights)).min())

    def noise_gradient(self) -> float:
        """Positive where more measurement noise would explain it better, and at least -1."""
        slopes = (self._squares / self._variances - 1) * self.noise / self._variances
        return float(self._weights @ slopes.mean(axis=1))

    def posterior(self) -> NoiseBank:
        """The bank about the corrected state, mixed ready for the next prediction."""
        covariances = joseph_update(self._bank.covariances, self._gains, self._jacobian, self.noise)
        offsets = self._means - self.correction
        moments = (covariances + _outer(offsets)).reshape(len(offsets), -1)
        flows = _SWITCHING[self._bank.kinematic].T * self._weights
        weights = flows.sum(axis=1)
        shares = flows / weights[:, None]
        means = shares @ offsets
        mixed = (shares @ moments).reshape(covariances.shape) - _outer(means)
        covariance = (self._weights @ moments).reshape(covariances.shape[1:])
        return NoiseBank(weights, means, mixed, covariance, self._bank.kinematic)


def joseph_update(covariance: Floats, gain: Floats, jacobian: Floats, noise: float) -> Floats:
    """The covariance after a measurement, in the form that rounding leaves positive."""
    kept = np.eye(jacobian.shape[1]) - gain @ jacobian
    updated = kept @ covariance @ kept.swapaxes(-1, -2) + noise * gain @ gain.swapaxes(-1, -2)
    return (updated + updated.swapaxes(-1, -2)) / 2


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None, :]
