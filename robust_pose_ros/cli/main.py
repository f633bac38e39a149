"""The commands, and how their failures reach the user.

Each command imports its work only when it runs, so that `--help` is quick.
"""

import gc
import os
import signal
import sys
from typing import Annotated

import typer

from robust_pose_ros.cli import (
    batch,
    calibrate,
    check,
    console,
    demo,
    evaluate,
    inspect,
    maps,
    precompile,
    replay,
)
from robust_pose_ros.core.errors import InputError, missing_library
from robust_pose_ros.core.version import __version__

_COLLECT_EVERY = 20_000  # Objects. At the default of 700, collecting takes a fifth of a start.

app = typer.Typer(
    name="robust-pose",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(demo.demo)
app.command()(inspect.inspect)
map_app = typer.Typer(no_args_is_help=True, help="Make a map, or export one.")
map_app.command()(maps.build)
map_app.command()(maps.export)
app.add_typer(map_app, name="map")
app.command()(maps.sheet)
app.command()(replay.replay)
app.command()(calibrate.calibrate)
app.command()(check.check)
app.command()(evaluate.evaluate)
app.command()(evaluate.report)
app.command()(batch.batch)
app.command("compile")(precompile.compile_kernels)


def _show_version(wanted: bool) -> None:
    if wanted:
        console.say(f"robust-pose {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Tells a quadrotor where it is in a known map. Start with `robust-pose demo`."""


def run(arguments: list[str]) -> int:
    """The exit status: 1 for a limit not met, 2 for bad input."""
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
    # Ending by an exception lets drafts of files be removed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    os.environ.setdefault("OPENCV_LOG_LEVEL", "ERROR")
    # Our own threads fill the cores. A library's would spin, and could change its sums.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(name, "1")
    gc.set_threshold(_COLLECT_EVERY)
    sys.exit(run(sys.argv[1:]))
