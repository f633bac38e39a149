"""Thread pools for work that releases the GIL, as OpenCV and the kernels do."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
THREADS = min(_CORES or 1, 8)  # With more, the interpreter's own share of the work holds them up.


def in_threads(work: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
    """Yields `work(*job)` for each job, in order. Unlike `Executor.map`, it reads little ahead."""
    with ThreadPoolExecutor(THREADS) as pool:
        running: deque[Future[Result]] = deque()
        for job in jobs:
            running.append(pool.submit(work, *job))
            if len(running) > THREADS:
                yield running.popleft().result()
        yield from (each.result() for each in running)


class _Caller(threading.local):
    pool: ThreadPoolExecutor | None = None
    lent_cpu_s = 0.0


_caller = _Caller()


@contextmanager
def every_core() -> Iterator[None]:
    """Lets this thread's `spread` use the other cores. In flight they are the vehicle's."""
    with ThreadPoolExecutor(max(THREADS - 1, 1)) as pool:
        earlier, _caller.pool = _caller.pool, pool if THREADS > 1 else None
        try:
            yield
        finally:
            _caller.pool = earlier


def spread(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`[work(item) for item in items]`, in parallel if it is called within `every_core`."""
    results: list[Any] = [None] * len(items)
    waiting = deque(enumerate(items))

    def work_through() -> float:
        start_s = time.thread_time()
        while waiting:
            try:
                index, item = waiting.popleft()
            except IndexError:  # Another thread took the last.
                break
            results[index] = work(item)
        return time.thread_time() - start_s

    pool, wanted = _caller.pool, min(THREADS, len(items)) - 1
    helpers = [pool.submit(work_through) for _ in range(wanted)] if pool else []
    try:
        work_through()
    finally:
        waiting.clear()
    # One that has not begun waits behind the helpers of an outer call, and is no longer needed.
    _caller.lent_cpu_s += sum(each.result() for each in helpers if not each.cancel())
    return results


def cpu_time_s() -> float:
    """This thread's CPU time, plus what other threads have spent on its calls of `spread`."""
    return time.thread_time() + _caller.lent_cpu_s
