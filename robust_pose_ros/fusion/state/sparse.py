"""Products with a transition matrix, most of whose rows are the identity's and the rest sparse."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel


class Sparse(NamedTuple):
    """The rows that differ from the identity's, each as a run of its entries that are not zero."""

    size: int
    rows: Ints
    starts: Ints  # Of each row's run, and then the end of the last.
    columns: Ints
    values: Floats


@kernel
def sparse_of(matrix: Floats) -> Sparse:
    size, count, end = len(matrix), 0, 0
    rows, starts = np.empty(size, np.uint64), np.empty(size + 1, np.int64)
    columns, values = np.empty(size * size, np.uint64), np.empty(size * size)
    for i in range(size):
        rows[count], starts[count] = i, end
        for j in range(size):
            columns[np.uint64(end)], values[np.uint64(end)] = j, matrix[i, j]
            end += matrix[i, j] != 0.0
        if end - starts[count] == 1 and matrix[i, i] == 1.0:
            end -= 1
        else:
            count += 1
    starts[count] = end
    return Sparse(size, rows[:count], starts, columns, values)


@kernel
def multiply(sparse: Sparse, dense: Floats, changed: Floats) -> None:
    """`sparse @ dense` in place, in the corner that is as large. Its new rows stay in `changed`."""
    size, rows, starts, columns, values = sparse
    for r in range(len(rows)):
        for j in range(size):
            changed[r, j] = 0.0
        for n in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
            value, k = values[n], columns[n]
            for j in range(size):
                changed[r, j] += value * dense[k, j]
    for r in range(len(rows)):
        i = rows[r]
        for j in range(size):
            dense[i, j] = changed[r, j]


@kernel
def sandwich(sparse: Sparse, symmetric: Floats, changed: Floats) -> None:
    """`sparse @ symmetric @ sparse.T`, likewise."""
    size, rows, starts, columns, values = sparse
    multiply(sparse, symmetric, changed)
    for r in range(len(rows)):
        i = rows[r]
        for j in range(size):
            symmetric[j, i] = changed[r, j]
    for r in range(len(rows)):
        for other in range(r + 1):
            total = 0.0
            for n in range(np.uint64(starts[other]), np.uint64(starts[other + 1])):
                total += values[n] * changed[r, columns[n]]
            symmetric[rows[r], rows[other]] = symmetric[rows[other], rows[r]] = total
