"""The one table of a batch: a row for each trajectory of each run."""

import csv
import io
from pathlib import Path
from typing import Any

from robust_pose_ros.cli import console
from robust_pose_ros.cli.batch_runs import Outcome, Run, filled
from robust_pose_ros.errors import InputError
from robust_pose_ros.evaluation.figures import NOTHING, figure_of
from robust_pose_ros.evaluation.score import Method, candidates_in, score
from robust_pose_ros.files.atomic import require_own, write_text
from robust_pose_ros.recordings.trajectories.sources import open_poses
from robust_pose_ros.recordings.trajectories.stated import Stated

Row = dict[str, Any]

_NAMES = ("flight", "config", "trajectory")
# Each column's figure in a score, and how the terminal shows it.
_FIGURES = {
    "poses": ("poses", "d"),
    "availability": ("availability", ".1%"),
    "first_fix_s": ("first_fix_s", ".2f"),
    "rmse_m": ("position_m.rmse", ".4f"),
    "worst_m": ("position_m.max", ".4f"),
    "rmse_deg": ("rotation_deg.rmse", ".3f"),
    "wrong": ("wrong", "d"),
    "covariance": ("covariance.verdict", "s"),
}
_COLUMNS = (*_NAMES, *_FIGURES, "problem")


def require_replaceable(path: Path) -> None:
    require_own(path, ",".join(_COLUMNS), "a batch's table")


def rows_of(
    run: Run, outcome: Outcome, truth: str | None, body_frame: str, stated: Stated
) -> list[Row]:
    names = {"flight": run.flight_name, "config": run.config_name}
    if outcome.problem:
        return [names | {"problem": outcome.problem}]
    try:
        reference = None
        if truth is not None:
            reference = open_poses(filled(truth, run.flight), None, run.flight, body_frame, stated)
            console.tell_reading(reference)
        scores = {each.name: score(each, reference, Method()) for each in candidates_in(run.folder)}
    except InputError as error:
        return [names | {"problem": str(error)}]
    return [
        names
        | {"trajectory": name}
        | {column: figure_of(each, path) for column, (path, _) in _FIGURES.items()}
        for name, each in scores.items()
    ]


def write(path: Path, rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: _inert(cell) for column, cell in row.items()} for row in rows)
    write_text(path, text.getvalue())


def say(rows: list[Row]) -> None:
    shown = [column for column in _FIGURES if any(row.get(column) is not None for row in rows)]
    lines = [
        [row["flight"], row["config"], row.get("trajectory", "FAILED")]
        + [
            NOTHING if row.get(each) is None else format(row[each], _FIGURES[each][1])
            for each in shown
        ]
        for row in rows
    ]
    console.say_table([*_NAMES, *shown], lines, left=len(_NAMES))
    for row in rows:
        if "problem" in row:
            console.complain(f"{row['flight']} with {row['config']}: {row['problem']}", "failed")


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(cell, str):
        return cell
    cell = " ".join(cell.splitlines())
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
