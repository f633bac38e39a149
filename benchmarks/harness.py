"""What every benchmark shares: the recordings, a fair stopwatch and Markdown tables."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def data_folder() -> Path:
    folder = os.environ.get("ROBUST_POSE_DATA")
    if not folder:
        sys.exit("set ROBUST_POSE_DATA to the folder of real recordings")
    return Path(folder)


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time that `work` takes in `repeats` runs, over all threads."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header)):
        print("| " + " | ".join(cells) + " |")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
