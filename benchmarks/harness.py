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


def in_turn(solvers: Sequence[Callable], problems: Iterable[tuple]) -> tuple[list, list[list]]:
    """Each solver's mean CPU seconds, and its answers. The first problem only warms them up.

    All solve one problem before any sees the next, so none finds its data or its branches cached.
    """
    first, *rest = problems
    seconds, answers = [0.0] * len(solvers), [[solve(*first)] for solve in solvers]
    for problem in rest:
        for index, solve in enumerate(solvers):
            start = time.process_time()
            answers[index].append(solve(*problem))
            seconds[index] += (time.process_time() - start) / len(rest)
    return seconds, answers


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header)):
        print("| " + " | ".join(cells) + " |")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
