"""All that the commands print. Names from a user's files are shown as text, never as markup."""

import dataclasses
import json
import math
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from robust_pose_ros.core.progress import Progress

_REDRAW_S = 0.1


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Prints one line, with control characters escaped."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(_printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for text in warnings:
        say(f"warning: {text}", sys.stderr)


def tell_reading(trajectory: Any) -> None:
    """Prints how a table of poses was understood, so that a wrong guess of ours would show."""
    if trajectory.reading:
        say(f"read {trajectory.source} as {trajectory.reading}", sys.stderr)


def complain(text: str, label: str = "error") -> None:
    """Prints an error on stderr."""
    say(f"{label}: {text}", sys.stderr)


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """Prints a table whose first `left` columns are aligned left, and the rest right."""
    lines = [[_printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in (lines[0], ["-" * width for width in widths], *lines[1:]):
        cells = [
            cell.ljust(widths[i]) if i < left else cell.rjust(widths[i])
            for i, cell in enumerate(line)
        ]
        say("  ".join(cells).rstrip())


def say_json(content: Any) -> None:
    print(json.dumps(_plain(content), indent=2, default=str))


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A progress callback that draws a bar for each stage; off a terminal, only at the end."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, TaskID, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bars

    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    bars = Bars(*columns, console=Console(stderr=True), refresh_per_second=5)
    tasks: dict[str, TaskID] = {}
    totals: dict[str, int] = {}
    drawn_at: dict[str, float] = {}

    def show(stage: str, done: int, total: int | None) -> None:
        if total is not None:
            totals[stage] = total
        if stage not in tasks:
            bars.start()  # Not sooner, so that a refusal stands alone.
            tasks[stage] = bars.add_task(stage, total=total)
        if total in (done, None) or time.monotonic() - drawn_at.get(stage, 0.0) > _REDRAW_S:
            drawn_at[stage] = time.monotonic()
            bars.update(tasks[stage], completed=done, total=totals.get(stage, done))

    try:
        yield show
    finally:
        if tasks:
            bars.stop()


def _printable(text: str) -> str:
    """The text with control characters escaped, as they could move the cursor or forge a line."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _plain(value: Any) -> Any:
    """The value as JSON can hold it: dataclasses become mappings, and NaN becomes null."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
