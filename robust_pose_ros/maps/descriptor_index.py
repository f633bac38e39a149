"""An inverted file of SIFT descriptors: a query reads only the few words nearest to it."""

from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints, starts_of
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.core.threads import spread

DESCRIPTOR_BYTES = 128
FARTHEST = DESCRIPTOR_BYTES * 255**2 + 1  # Beyond any two descriptors' squared distance.
FARTHEST_MATCH = 270.0  # RootSIFT descriptors are 512 long; unrelated ones lie about 400 apart.

_WORDS_READ = 8
_TRAINING_ROUNDS = 4
_TRAINING_SAMPLES_PER_WORD = 24
_ROWS_AT_ONCE = 256  # Their products with the words stay in the cache.


@dataclass(frozen=True, eq=False)
class DescriptorIndex:
    """The landmarks' descriptors, grouped by their nearest visual word (a k-means centre)."""

    words: Floats  # float32
    word_starts: Ints  # Word w holds the descriptors from word_starts[w] to word_starts[w + 1].
    descriptors: Bytes
    descriptor_landmarks: Ints

    @classmethod
    def build(cls, descriptors: Bytes, landmarks: Ints) -> "DescriptorIndex":
        words = _train_words(descriptors)
        word_of = _words_of(descriptors, words)
        order = np.argsort(word_of, kind="stable")
        starts = starts_of(word_of, len(words))
        return cls(words, starts, descriptors[order], landmarks[order].astype(np.int32))

    def to_arrays(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def nearest(self, queries: Bytes, count: int) -> tuple[Ints, Floats]:
        """For each query, `count` landmarks and their descriptors' distances, the nearest first.
        Places left unfilled hold landmark −1."""
        parts = spread(partial(self._nearest_rows, count=count), _batches(queries))
        rows, squares = map(np.concatenate, zip(*parts, strict=True))
        return np.where(rows < 0, -1, self.descriptor_landmarks[rows]), np.sqrt(squares)

    def _nearest_rows(self, queries: Bytes, count: int) -> tuple[Ints, Ints]:
        words = _nearest_words(queries, self.words, min(_WORDS_READ, len(self.words)))
        wide, lengths = queries.astype(np.int16), self._squared_lengths
        return _search(wide, words, self.word_starts, self.descriptors, lengths, count)

    @cached_property
    def _squared_lengths(self) -> Ints:
        return np.asarray(np.einsum("ij,ij->i", self.descriptors, self.descriptors, dtype=np.int32))


def _batches(descriptors: Bytes) -> list[Bytes]:
    """The descriptors in batches, of which there is at least one."""
    return np.split(descriptors, range(_ROWS_AT_ONCE, len(descriptors), _ROWS_AT_ONCE))


def _train_words(descriptors: Bytes) -> Floats:
    """The visual words, by k-means: as many as make choosing and reading cost about the same."""
    count = min(len(descriptors), round(3 * len(descriptors) ** 0.5))
    chosen = np.random.default_rng(0).permutation(len(descriptors))
    sample = descriptors[chosen[: count * _TRAINING_SAMPLES_PER_WORD]]
    words = sample[:count].astype(np.float32)
    for _ in range(_TRAINING_ROUNDS):
        word_of = _words_of(sample, words)
        order = np.argsort(word_of, kind="stable")
        used, starts, sizes = np.unique(word_of[order], return_index=True, return_counts=True)
        words[used] = np.add.reduceat(sample[order], starts, dtype=np.int64) / sizes[:, None]
    return words


def _words_of(descriptors: Bytes, words: Floats) -> Ints:
    nearest = spread(partial(_nearest_words, words=words, count=1), _batches(descriptors))
    return np.concatenate(nearest)[:, 0]


def _nearest_words(descriptors: Bytes, words: Floats, count: int) -> Ints:
    nearest = np.zeros((len(descriptors), count), dtype=np.int64)
    half_squares = 0.5 * np.einsum("ij,ij->i", words, words)
    _least(descriptors.astype(np.float32) @ words.T, half_squares, nearest)
    return nearest


@kernel
def _least(products: Floats, half_squares: Floats, nearest: Ints) -> None:
    """Fills each row of `nearest` with the words whose half square least exceeds their product."""
    costs = np.empty(nearest.shape[1], np.float32)
    for q in range(len(products)):
        costs.fill(np.inf)
        worst = costs[-1]
        for word in range(len(half_squares)):
            if half_squares[word] - products[q, word] < worst:
                _insert(costs, nearest[q], half_squares[word] - products[q, word], word)
                worst = costs[-1]


@kernel
def _insert(costs: Floats, owners: Ints, cost: float, owner: int) -> None:
    """Inserts a cost and its owner into rising costs. It must beat the last, which drops out."""
    slot = len(costs) - 1
    while slot > 0 and cost < costs[slot - 1]:
        costs[slot], owners[slot] = costs[slot - 1], owners[slot - 1]
        slot -= 1
    costs[slot], owners[slot] = cost, owner


@kernel
def product(a: Bytes | Ints, i: int | np.uint64, b: Bytes | Ints, j: int) -> int:
    """The dot product of two descriptors, which with their lengths gives their distance."""
    total = np.int32(0)  # Kept narrow throughout, so that the loop vectorizes.
    for k in range(DESCRIPTOR_BYTES):
        total = np.int32(total + np.int32(np.int32(a[i, k]) * np.int32(b[j, k])))
    return int(total)


@kernel
def _search(
    queries: Ints, words: Ints, word_starts: Ints, descriptors: Bytes, lengths: Ints, count: int
) -> tuple[Ints, Ints]:
    rows, squares = np.full((len(queries), count), -1), np.full((len(queries), count), FARTHEST)
    for q in range(len(queries)):
        length, worst = product(queries, q, queries, q), FARTHEST
        for word in words[q]:
            for row in range(np.uint64(word_starts[word]), np.uint64(word_starts[word + 1])):
                square = length + lengths[row] - 2 * product(descriptors, row, queries, q)
                if square < worst:
                    _insert(squares[q], rows[q], square, row)
                    worst = squares[q, count - 1]
    return rows, squares
