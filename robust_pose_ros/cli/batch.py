"""The `batch` command."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any, Optional

import typer
from typer import Argument, Option

from robust_pose_ros.cli import console, options
from robust_pose_ros.cli.table_flags import with_table_flags
from robust_pose_ros.io.recordings.trajectories.options import NOTHING_STATED, TableOptions


@with_table_flags
def batch(
    flights: Annotated[list[Path], Argument(metavar="FLIGHT...", help="Bags, or EuRoC folders.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="Gets FLIGHT/CONFIG/ and table.csv.")
    ],
    maps: options.Maps = None,
    configs: Annotated[
        Optional[list[Path]],
        Option("--config", metavar="YAML", help="Each flight runs with each. Repeatable."),
    ] = None,
    truth: Annotated[
        Optional[str],
        Option(
            "--truth",
            metavar="TRUTH",
            help=f"{options.POSES_HELP}.",
        ),
    ] = None,
    calibrations: options.Calibrations = None,
    body_frame: options.BodyFrame = "",
    smooth: Annotated[bool, Option("--smooth", help="Also write smoothed.tum.")] = False,
    jobs: Annotated[int, Option("--jobs", "-j", metavar="N", min=1, help="Replays at once.")] = min(
        os.cpu_count() or 1, 4
    ),
    scheduler: Annotated[
        Optional[str],
        Option(metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://127.0.0.1:8786."),
    ] = None,
    baseline: Annotated[
        Optional[str],
        Option(metavar="YAML", help="Show what is worse than with this config, or `default`."),
    ] = None,
    stated: TableOptions = NOTHING_STATED,
) -> None:
    """Replay many flights with many configs, into one table.

    In --map, --truth and --calibration, {flight} stands for each flight's path, {parent} for its
    folder and {name} for its name. A rerun skips what is done. Exits with 1 if any run failed.
    """
    from robust_pose_ros.io.files.output_folder import locked_folder
    from robust_pose_ros.tools.fleet import executors, table
    from robust_pose_ros.tools.fleet.runs import Batch, named_configs

    table.require_replaceable(path := output / "table.csv")
    named, baseline = named_configs(configs or [], baseline)
    inputs = maps or (), calibrations or (), truth
    runs = Batch(flights, output, named, *inputs, body_frame, smooth, stated).runs()
    with locked_folder(output):
        with console.progress_bars() as progress:
            if scheduler is None:
                outcomes = executors.run_locally(runs, jobs, progress)
            else:
                outcomes = executors.run_on_cluster(runs, scheduler, output.absolute(), progress)
        for reading in dict.fromkeys(each.reading for each in outcomes if each.reading):
            console.say(reading, sys.stderr)
        rows = table.rows_of(runs, outcomes, baseline)
        table.write(path, rows, baseline is not None)
    console.say_table(*table.as_text(rows), left=3)
    _say_regressions(rows, baseline)
    skipped = sum(outcome.skipped for outcome in outcomes)
    console.say(f"wrote {path}; {skipped} of {len(runs)} runs were already done")
    raise typer.Exit(1 if any(row.get("problem") for row in rows) else 0)


def _say_regressions(rows: list[dict[str, Any]], baseline: str | None) -> None:
    if worse := [row for row in rows if row["worse"]]:
        columns = ("flight", "config", "trajectory", "worse")
        lines = [[row.get(column, "") for column in columns] for row in worse]
        console.say()
        console.say_table([*columns[:-1], f"worse than with {baseline}"], lines, left=len(columns))
    elif baseline:
        console.say(f"nothing is worse than with {baseline}")
    for row in rows:
        if "problem" in row:
            console.complain(f"{row['flight']} with {row['config']}: {row['problem']}", "failed")
