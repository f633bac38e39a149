"""The one table of a batch: a row for each trajectory of each run."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from robust_pose_ros.io.files.atomic import require_own, write_text
from robust_pose_ros.tools.evaluation.figures import NOTHING, figure_of
from robust_pose_ros.tools.fleet.regressions import regressions
from robust_pose_ros.tools.fleet.runs import Outcome, Run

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


def rows_of(runs: Sequence[Run], outcomes: Sequence[Outcome], baseline: str | None) -> list[Row]:
    """The table's rows. With a baseline, each lists its regressions under `worse`."""
    both = list(zip(runs, outcomes, strict=True))
    usual = {run.flight_name: each.scores for run, each in both if run.config_name == baseline}
    rows: list[Row] = []
    for run, outcome in both:
        names = {"flight": run.flight_name, "config": run.config_name}
        before = usual.get(run.flight_name, {})
        if outcome.problem:
            rows.append(names | {"problem": outcome.problem, "worse": "it fails" * bool(before)})
        for name, score in outcome.scores.items():
            figures = {column: figure_of(score, path) for column, (path, _) in _FIGURES.items()}
            worse = regressions(score, before[name]) if name in before else []
            rows.append(names | {"trajectory": name, **figures, "worse": "; ".join(worse)})
    return rows


def write(path: Path, rows: list[Row], with_baseline: bool) -> None:
    text, columns = io.StringIO(), [*_COLUMNS, *["worse"] * with_baseline]
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: _inert(cell) for column, cell in row.items()} for row in rows)
    write_text(path, text.getvalue())


def as_text(rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    """A header and its rows, for a terminal."""
    shown = [column for column in _FIGURES if any(row.get(column) is not None for row in rows)]
    lines = [
        [row["flight"], row["config"], row.get("trajectory", "FAILED")]
        + [
            NOTHING if row.get(each) is None else format(row[each], _FIGURES[each][1])
            for each in shown
        ]
        for row in rows
    ]
    return [*_NAMES, *shown], lines


def _inert(cell: Any) -> Any:
    """The cell, quoted if it starts like a formula, which a spreadsheet would run."""
    if not isinstance(cell, str):
        return cell
    cell = " ".join(cell.splitlines())
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
