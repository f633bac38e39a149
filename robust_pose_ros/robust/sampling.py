"""Seeded random samples for consensus, callable from Python and from kernels."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Ints
from robust_pose_ros.core.compiled import kernel


def random_state(seed: int = 0) -> Ints:
    """The state that the draws below advance."""
    return np.array([seed % 2**64], dtype=np.uint64)


@kernel
def draw_below(state: Ints, count: int) -> int:
    """A uniform integer in [0, count), from the SplitMix64 generator."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(((bits >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32)))


@kernel
def draw_sample(state: Ints, count: int, sample: Ints) -> None:
    """Fills `sample` with distinct integers in [0, count), which must hold that many."""
    filled = 0
    while filled < len(sample):
        sample[filled] = draw_below(state, count)
        fresh = True
        for earlier in range(filled):
            fresh &= sample[earlier] != sample[filled]
        filled += fresh


@kernel
def shuffle(state: Ints, values: Ints) -> None:
    """Shuffles `values` in place, with every order equally likely."""
    for i in range(len(values)):
        slot = draw_below(state, i + 1)
        values[i], values[slot] = values[slot], values[i]


@kernel
def trials_needed(inlier_ratio: float, sample_size: int, confidence: float) -> float:
    """How many samples it takes to draw one free of outliers, with that confidence."""
    clean = inlier_ratio**sample_size
    if clean <= 0.0:
        return math.inf
    return 1.0 if clean >= 1.0 else math.log1p(-confidence) / math.log1p(-clean)
