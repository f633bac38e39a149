"""Ends a program quietly on Ctrl-C or SIGTERM, by an exception, so that its drafts are removed."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType

# These run as callbacks from C. An exception there is printed, turned into another, or a crash.
_UNINTERRUPTIBLE = ("importlib._bootstrap", "numba.core.serialize", "llvmlite")
_RETRY_S = 0.01


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """After SIGINT or SIGTERM, the block ends with `SystemExit(128 + signal)`, whatever it raises.

    A timer raises that exception at the first safe moment, and again if a library swallows it.
    A second Ctrl-C kills the process at once.
    """
    status, is_running = 0, True

    def request_exit(number: int, frame: FrameType | None) -> None:
        nonlocal status
        if is_running and not status:
            status = 128 + number
            sys.unraisablehook = lambda unraisable: None
            if signal.getsignal(signal.SIGINT) is request_exit:
                signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.signal(signal.SIGALRM, exit_if_safe)
            signal.setitimer(signal.ITIMER_REAL, _RETRY_S, _RETRY_S)
            exit_if_safe(number, frame)

    def exit_if_safe(number: int, frame: FrameType | None) -> None:
        modules = (str(each.f_globals.get("__name__")) for each, _ in walk_stack(frame))
        is_cleaning_up = sys.exc_info()[0] is not None
        is_in_callback = any(each.startswith(_UNINTERRUPTIBLE) for each in modules)
        if is_running and not is_cleaning_up and not is_in_callback:
            sys.exit(status)

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:  # As SIGINT is in a background job.
            signal.signal(number, request_exit)
    try:
        yield
    finally:
        is_running = False
        signal.setitimer(signal.ITIMER_REAL, 0)
        if status:
            sys.exit(status)
