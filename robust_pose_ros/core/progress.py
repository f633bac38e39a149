"""The callback by which long work reports its progress."""

from collections.abc import Callable
from typing import TypeAlias

# Called with a stage's name, how much of it is done, and its total if that is known.
Progress: TypeAlias = Callable[[str, int, int | None], None]


def silent(stage: str, done: int, total: int | None) -> None:
    """A progress callback that shows nothing."""
