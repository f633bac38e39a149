"""Spreads work that frees the interpreter, as OpenCV and the kernels do, over the cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
THREADS = min(_CORES or 1, 8)  # With more, the interpreter's own share of the work holds them up.


def in_threads(work: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
    """In order. Unlike `Executor.map`, it reads only a few jobs ahead."""
    with ThreadPoolExecutor(THREADS) as pool:
        running: deque[Future[Result]] = deque()
        for job in jobs:
            running.append(pool.submit(work, *job))
            if len(running) > THREADS:
                yield running.popleft().result()
        yield from (each.result() for each in running)
