"""The `robust-pose` application, with all its commands.

Each command imports its work only when it runs, so that `--help` is quick.
"""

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
from robust_pose_ros.core.version import __version__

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
