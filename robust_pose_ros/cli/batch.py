"""`batch`."""

import os
from pathlib import Path
from typing import Annotated, Optional

import typer
from typer import Argument, Option

from robust_pose_ros.cli import console, options
from robust_pose_ros.cli.table_flags import with_table_flags
from robust_pose_ros.recordings.trajectories.stated import NOTHING_STATED, Stated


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
    stated: Stated = NOTHING_STATED,
) -> None:
    """Replay many flights with many configs, into one table.

    In --map, --truth and --calibration, {flight} stands for each flight's path, {parent} for its
    folder and {name} for its name. A rerun skips what is done. Exits with 1 if any run failed.
    """
    from robust_pose_ros.cli import batch_runs, batch_table

    table = output / "table.csv"
    batch_table.require_replaceable(table)
    patterns = {"--map": maps or [], "--calibration": calibrations or []}
    flags = ["--smooth"] * smooth + [f"--body-frame={body_frame}"] * bool(body_frame)
    runs = batch_runs.plan(flights, configs or [], patterns, flags, output)
    with console.progress_bars() as progress:
        outcomes = batch_runs.execute(runs, jobs, progress)
    rows = [
        row
        for run, outcome in zip(runs, outcomes, strict=True)
        for row in batch_table.rows_of(run, outcome, truth, body_frame, stated)
    ]
    batch_table.write(table, rows)
    batch_table.say(rows)
    skipped = sum(outcome.skipped for outcome in outcomes)
    console.say(f"wrote {table}; {skipped} of {len(runs)} runs were already done")
    raise typer.Exit(1 if any(row.get("problem") for row in rows) else 0)
