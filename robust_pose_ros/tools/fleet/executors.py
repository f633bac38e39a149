"""Spreads the runs over this computer's cores, or over a Dask cluster's workers."""

import logging
import socket
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from robust_pose_ros.core.drafts import draft_in
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.core.version import __version__
from robust_pose_ros.tools.fleet.runs import Outcome, Run
from robust_pose_ros.tools.fleet.work import outcome_of, stop_replays

_CONNECTING_S, _LOOK_EVERY_S = 10, 1.0
_PATIENCE_S = 120  # With no worker at all. A cluster that scales up takes about a minute.


def run_locally(runs: Sequence[Run], jobs: int, progress: Progress) -> list[Outcome]:
    """The outcome of each run, with `jobs` replays at once on this computer."""
    pool = ThreadPoolExecutor(jobs)
    try:
        return _gathered([pool.submit(outcome_of, run) for run in runs], progress)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop_replays()


def run_on_cluster(
    runs: Sequence[Run], address: str, output: Path, progress: Progress
) -> list[Outcome]:
    """The outcome of each run, from a Dask cluster. A dead worker's runs go to another."""
    with _connected(address) as client, draft_in(output) as token:
        token.touch()  # A worker sees it only if it shares that folder.
        pool: Executor = client.get_executor(pure=False)
        futures = [pool.submit(_on_worker, run, token, __version__) for run in runs]
        try:
            return _gathered(futures, progress, client)
        finally:
            pool.shutdown(wait=False)


def _on_worker(run: Run, token: Path, version: str) -> Outcome:
    worker = f"the worker on {socket.gethostname()}"
    if version != __version__:
        return Outcome(problem=f"{worker} has robust_pose_ros {__version__}, and not {version}")
    if not token.exists():
        return Outcome(problem=f"{worker} does not share {token.parent}, at that same path")
    return outcome_of(run)


def _gathered(
    futures: list[Future[Outcome]], progress: Progress, client: Any = None
) -> list[Outcome]:
    left, manned_s = set(futures), time.monotonic()
    while left and time.monotonic() - manned_s < _PATIENCE_S:
        progress("replaying", len(futures) - len(left), len(futures))
        left = wait(left, _LOOK_EVERY_S, FIRST_COMPLETED).not_done
        left = {each for each in left if not each.cancelled()}
        if client is None or _has_workers(client):
            manned_s = time.monotonic()
    progress("replaying", len(futures) - len(left), len(futures))
    return [_result_of(each) for each in futures]


def _has_workers(client: Any) -> bool:
    try:
        return client.status == "running" and bool(client.nthreads())
    except OSError:
        return False


def _result_of(future: Future[Outcome]) -> Outcome:
    if not future.done() or future.cancelled():
        return Outcome(problem="the cluster had no worker left, or its scheduler was lost")
    if error := future.exception():
        return Outcome(problem=f"it could not be run: {type(error).__name__}: {error}")
    return future.result()


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'robust_pose_ros[fleet]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # The table tells what failed.
    with ExitStack() as stack:
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECTING_S))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"--scheduler: none answers at {address!r}: {error}") from None
        yield client
