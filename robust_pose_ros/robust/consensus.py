"""RANSAC and least median of squares, for any model.

A model is given by two functions. `fit(indices)` yields every model through those data: none for
a degenerate sample. `errors(model)` gives each datum's distance from it, NaN counting as infinite.
An optional `refit(model, inliers)` improves a model on a mask of its inliers, or returns None.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.robust.sampling import draw_below, draw_sample, random_state, trials_needed
from robust_pose_ros.robust.scale import MAD_TO_SIGMA

Model = TypeVar("Model")

_REFITS = 5
_BUCKETS_A_SIDE = 8
_INLIER_SIGMAS = 2.5
_EXACT = 1e-9  # An error this small is rounding, even where the median is smaller still.
_FALSE_ALARMS = 1e-2


@dataclass(frozen=True, eq=False)
class Consensus(Generic[Model]):
    model: Model
    inliers: Mask
    threshold: float  # The largest error of an inlier: RANSAC is given it, and LMedS finds it.
    trials: int


def ransac(
    count: int,
    sample_size: int,
    fit: Callable[[Ints], Iterable[Model]],
    errors: Callable[[Model], Floats],
    threshold: float,
    *,
    refit: Callable[[Model, Mask], Model | None] | None = None,
    confidence: float = 0.999,
    min_trials: int = 1,
    max_trials: int = 10_000,
    seed: int = 0,
) -> Consensus[Model] | None:
    """The model with the least sum of squared errors, each cut off at `threshold`."""
    require_threshold(threshold)
    _require_share("confidence", confidence)

    def scored(model: Model) -> tuple[float, Model, Mask]:
        cut = np.fmin(np.abs(errors(model)), threshold)
        return float(cut @ cut), model, cut < threshold

    best, needed, trials = None, float(max_trials), 0
    for sample in uniform_samples(count, sample_size, seed):
        if trials >= min(max(needed, min_trials), max_trials):
            break
        trials += 1
        for model in fit(sample):
            found = scored(model)
            for _ in range(_REFITS + 1):  # Each new best is refitted for as long as that helps.
                if (best and found[0] >= best[0]) or np.count_nonzero(found[2]) < sample_size:
                    break
                best, needed = found, trials_needed(float(found[2].mean()), sample_size, confidence)
                if refit and (better := refit(*found[1:])) is not None:
                    found = scored(better)
    return Consensus(best[1], best[2], threshold, trials) if best else None


def lmeds(
    count: int,
    sample_size: int,
    fit: Callable[[Ints], Iterable[Model]],
    errors: Callable[[Model], Floats],
    *,
    refit: Callable[[Model, Mask], Model | None] | None = None,
    positions: Floats | None = None,
    outlier_share: float = 0.5,
    confidence: float = 0.99,
    seed: int = 0,
) -> Consensus[Model] | None:
    """The model with the least median error. It needs no threshold, but most data must be right.

    With N × 2 `positions`, such as pixels, each sample is spread over them by bucketing.
    """
    _require_share("confidence", confidence)
    _require_share("outlier_share", outlier_share)
    if count <= sample_size:
        return None
    trials = math.ceil(trials_needed(1 - float(outlier_share), sample_size, float(confidence)))
    samples = (
        uniform_samples(count, sample_size, seed)
        if positions is None
        else bucketed_samples(positions, sample_size, seed)
    )
    middle = max((count - 1) // 2, sample_size)  # A sample fits itself, so look beyond it.
    least, best = math.inf, None
    for sample in islice(samples, trials):
        for model in fit(sample):
            median = np.partition(np.abs(errors(model)), middle)[middle]
            if median < least:
                least, best = float(median), model
    if best is None:
        return None
    sigma = MAD_TO_SIGMA * (1 + 5 / (count - sample_size)) * least
    threshold = max(_INLIER_SIGMAS * sigma, _EXACT)
    if refit and (better := refit(best, np.abs(errors(best)) <= threshold)) is not None:
        best = better
    return Consensus(best, np.abs(errors(best)) <= threshold, threshold, trials)


def uniform_samples(count: int, size: int, seed: int = 0) -> Iterator[Ints]:
    """Yields samples of distinct indices without end; none if there are too few data."""
    state = random_state(seed)
    while count >= size:
        sample = np.empty(size, np.int64)
        draw_sample(state, count, sample)
        yield sample


def bucketed_samples(positions: Floats, size: int, seed: int = 0) -> Iterator[Ints]:
    """Samples from distinct cells of an 8 × 8 grid, a cell being as likely as it is full."""
    span = np.maximum(np.ptp(positions, axis=0), np.finfo(float).tiny)
    cells = np.minimum((positions - positions.min(axis=0)) / span, 1 - 1e-9) * _BUCKETS_A_SIDE
    buckets = cells.astype(np.int64) @ (_BUCKETS_A_SIDE, 1)
    if len(np.unique(buckets)) < 2 * size:  # So few would force the same strays into every sample.
        yield from uniform_samples(len(positions), size, seed)
        return
    state = random_state(seed)
    while True:
        sample, left = np.empty(size, np.int64), np.arange(len(positions))
        for place in range(size):
            sample[place] = left[draw_below(state, len(left))]
            left = left[buckets[left] != buckets[sample[place]]]
        yield sample


def could_be_chance(count: int, inliers: int, sample_size: int, chance: float) -> bool:
    """Whether some sample of random data, each an inlier by that `chance`, would do as well."""
    if inliers <= sample_size or not chance < 1:
        return True
    from scipy.special import bdtrc  # Slow to import, and no node needs it.

    as_many = bdtrc(inliers - sample_size - 1, count - sample_size, chance)
    return bool(math.comb(count, sample_size) * as_many > _FALSE_ALARMS)


def require_threshold(threshold: float) -> None:
    if not 0 < threshold < math.inf:
        raise InputError(f"the threshold must be above 0, not {threshold}")


def _require_share(name: str, value: float) -> None:
    if not 0 <= value < 1:
        raise InputError(f"{name} must be at least 0 and below 1, not {value}")
