"""Array types, and the checks that stand between a caller's arrays and the kernels."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robust_pose_ros.core.errors import InputError

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bytes: TypeAlias = NDArray[np.uint8]
Mask: TypeAlias = NDArray[np.bool_]


def as_rows(values: ArrayLike, columns: int, name: str) -> Floats:
    """`values` as an N × `columns` array in the one layout that the kernels are compiled for."""
    try:
        rows = np.ascontiguousarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an N × {columns} array of numbers: {error}") from None
    if rows.size == 0:
        return np.empty((0, columns))
    if rows.ndim == 3 and rows.shape[1] == 1:  # As OpenCV returns points.
        rows = rows[:, 0]
    if rows.ndim != 2 or rows.shape[1] != columns:
        raise InputError(f"{name} must be N × {columns}, but its shape is {rows.shape}")
    return rows if rows.flags.writeable else rows.copy()


def require_pairs(**arrays: Floats) -> None:
    """Refuses arrays that should match row for row but differ in length."""
    if len({len(array) for array in arrays.values()}) > 1:
        counts = " and ".join(f"{len(array)} {name}" for name, array in arrays.items())
        raise InputError(f"matches must come in pairs, but there are {counts}")


def starts_of(groups: Ints, count: int) -> Ints:
    """Where each of `count` groups starts once its members are sorted, and where the last ends."""
    return np.concatenate([[0], np.cumsum(np.bincount(groups, minlength=count))])


def nearest_rows(rising: Ints, wanted: Ints) -> Ints:
    """For each of `wanted`, the index of the nearest of `rising`; of two as near, the earlier."""
    after = np.minimum(np.searchsorted(rising, wanted, "right"), len(rising) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(rising[after] - wanted < wanted - rising[before], after, before)


def finite_rows(*arrays: Floats) -> Mask:
    """Which rows hold, in every array, only numbers that can be squared and summed."""
    sizes = np.abs(np.concatenate(arrays, axis=1)).clip(max=1e50)
    return sizes @ np.ones(sizes.shape[1]) < 1e50  # Several times faster than a sum along rows.
