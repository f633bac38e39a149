"""An inverted file of SIFT descriptors: a query reads only the few words nearest to it."""

from dataclasses import dataclass

import numpy as np

from robust_pose_ros.arrays import Bytes, Floats, Ints, starts_of
from robust_pose_ros.compiled import kernel

DESCRIPTOR_BYTES = 128
FARTHEST = DESCRIPTOR_BYTES * 255**2
FARTHEST_MATCH = 270.0  # RootSIFT descriptors are 512 long; unrelated ones lie about 400 apart.

_WORDS_READ = 8
_TRAINING_ROUNDS = 4
_TRAINING_SAMPLES_PER_WORD = 24
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class DescriptorIndex:
    words: Floats  # float32
    word_starts: Ints  # Word w holds the descriptors from word_starts[w] to word_starts[w + 1].
    descriptors: Bytes
    descriptor_landmarks: Ints

    @classmethod
    def build(cls, descriptors: Bytes, landmarks: Ints) -> "DescriptorIndex":
        words = _train_words(descriptors)
        word_of = _nearest_words(descriptors, words, 1)[:, 0]
        order = np.argsort(word_of, kind="stable")
        starts = starts_of(word_of, len(words))
        return cls(words, starts, descriptors[order], landmarks[order].astype(np.int32))

    def nearest(self, queries: Bytes, count: int) -> tuple[Ints, Floats]:
        """For each query, `count` landmarks and their descriptors' distances, the nearest first.
        Places left unfilled hold landmark −1."""
        words = _nearest_words(queries, self.words, min(_WORDS_READ, len(self.words)))
        rows, squares = _search(queries, words, self.word_starts, self.descriptors, count)
        return np.where(rows < 0, -1, self.descriptor_landmarks[rows]), np.sqrt(squares)


def _train_words(descriptors: Bytes) -> Floats:
    """k-means, with as many words as make choosing them and reading them cost about the same."""
    count = min(len(descriptors), round(3 * len(descriptors) ** 0.5))
    chosen = np.random.default_rng(0).permutation(len(descriptors))
    sample = descriptors[chosen[: count * _TRAINING_SAMPLES_PER_WORD]]
    words = sample[:count].astype(np.float32)
    for _ in range(_TRAINING_ROUNDS):
        word_of = _nearest_words(sample, words, 1)[:, 0]
        order = np.argsort(word_of, kind="stable")
        used, starts, sizes = np.unique(word_of[order], return_index=True, return_counts=True)
        words[used] = np.add.reduceat(sample[order], starts, dtype=np.int64) / sizes[:, None]
    return words


def _nearest_words(descriptors: Bytes, words: Floats, count: int) -> Ints:
    nearest = np.empty((len(descriptors), count), dtype=np.int64)
    half_squares = 0.5 * np.einsum("ij,ij->i", words, words)
    for start in range(0, len(descriptors), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        costs = half_squares - descriptors[rows].astype(np.float32) @ words.T
        for rank in range(count):
            nearest[rows, rank] = best = costs.argmin(axis=1)
            costs[np.arange(len(costs)), best] = np.inf
    return nearest


@kernel
def squared_distance(a: Bytes, i: int, b: Bytes, j: int) -> int:
    total = np.int32(0)  # Kept narrow throughout, so that the loop vectorizes.
    for k in range(DESCRIPTOR_BYTES):
        apart = np.int32(np.int32(a[i, k]) - np.int32(b[j, k]))
        total = np.int32(total + np.int32(apart * apart))
    return int(total)


@kernel
def _search(
    queries: Bytes, words: Ints, word_starts: Ints, descriptors: Bytes, count: int
) -> tuple[Ints, Ints]:
    rows, squares = np.full((len(queries), count), -1), np.full((len(queries), count), FARTHEST)
    for q in range(len(queries)):
        for word in words[q]:
            for candidate in range(word_starts[word], word_starts[word + 1]):
                square, slot = squared_distance(queries, q, descriptors, candidate), count
                while slot > 0 and square < squares[q, slot - 1]:
                    if slot < count:
                        rows[q, slot], squares[q, slot] = rows[q, slot - 1], squares[q, slot - 1]
                    slot -= 1
                if slot < count:
                    rows[q, slot], squares[q, slot] = candidate, square
    return rows, squares
