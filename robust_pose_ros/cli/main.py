"""The entry point of `robust-pose`, and how a command's failure reaches the user."""

import gc
import os
import sys

from robust_pose_ros.core.errors import InputError, missing_library
from robust_pose_ros.core.signals import exiting_on_signals

_COLLECT_EVERY = 20_000  # Objects. At the default of 700, collecting takes a fifth of a start.


def run(arguments: list[str]) -> int:
    """Runs a command, and returns its exit status: 1 for a limit not met, 2 for bad input."""
    from robust_pose_ros.cli import console  # Only now, so that Ctrl-C is quiet while they load.
    from robust_pose_ros.cli.commands import app

    try:
        app(arguments, prog_name="robust-pose")
    except SystemExit as ending:
        return int(ending.code or 0)
    except InputError as error:
        console.complain(str(error))
    except ImportError as error:
        console.complain(str(missing_library(error)))
    except OSError as error:
        console.complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        console.complain("there is not enough memory for this input")
    return 2


def main() -> None:
    os.environ.setdefault("OPENCV_LOG_LEVEL", "ERROR")
    # Our own threads fill the cores. A library's would spin, and could change its sums.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(name, "1")
    gc.set_threshold(_COLLECT_EVERY)
    with exiting_on_signals():
        sys.exit(run(sys.argv[1:]))
