"""A file of points that need not fit in memory."""

import importlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError

PIECE_POINTS = 2**20


class PointSource(NamedTuple):
    """The number of points in a file, and a function that streams them in chunks."""

    total: int
    # Each call reads them afresh: N × 3, in metres, with NaN for a point that is marked invalid.
    pieces: Callable[[], Iterable[Floats]]
    reading: str = ""  # What was made of its units and poses.


def scan_library(name: str) -> Any:
    """Imports a library of the `scans` extra, or says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"reading it needs {name}: in a clone, run pip install '.[scans]'"
        ) from None
