"""Scores as rows of text, for the terminal and the report alike; and the limits a user sets."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.tools.evaluation.score import Method, Score

NOTHING = "-"


def figure_of(score: Score, path: str) -> Any:
    """The figure at a dotted `path` such as position_m.rmse, or None if the score lacks it."""
    try:
        return attrgetter(path)(score)
    except AttributeError:
        return None


def figure_rows(scores: Sequence[Score], method: Method) -> list[list[str]]:
    """A table's rows: a label, then a cell for each score. Empty rows are left out."""
    metres, degrees = "{:.4f}".format, "{:.3f}".format
    percent = "{:.1%}".format
    wrong = f"{method.wrong_beyond_m:g} m or {method.wrong_beyond_deg:g} deg"
    table: list[tuple[str, str, Callable[[Any], str]]] = [
        ("poses", "poses", str),
        ("poses with truth", "compared", lambda count: str(count or NOTHING)),
        ("availability", "availability", percent),
        ("time to first fix, s", "first_fix_s", "{:.2f}".format),
        ("position RMSE, m", "position_m.rmse", metres),
        ("position median, m", "position_m.median", metres),
        ("position worst, m", "position_m.max", metres),
        ("rotation RMSE, deg", "rotation_deg.rmse", degrees),
        ("rotation worst, deg", "rotation_deg.max", degrees),
        (f"relative RMSE over {method.delta}, m", "relative_position_m.rmse", metres),
        (f"relative RMSE over {method.delta}, deg", "relative_rotation_deg.rmse", degrees),
        (f"wrong by over {wrong}", "wrong", str),
        ("scale", "scale", "{:.5f}".format),
        ("median sigma, m", "covariance.median_sigma_m", metres),
        ("inside the 99% ellipsoid", "covariance.inside_99", percent),
        (
            "mean NEES / freedoms",
            "covariance",
            lambda c: f"{c.mean_nees:.1f} / {c.degrees_of_freedom:.2g}",
        ),
        ("covariance is", "covariance.verdict", str),
    ]
    rows = []
    for label, path, shown in table:
        figures = [figure_of(score, path) for score in scores]
        cells = [NOTHING if figure is None else shown(figure) for figure in figures]
        if set(cells) != {NOTHING}:
            rows.append([label, *cells])
    return rows


@dataclass(frozen=True)
class Limit:
    """A bound on one figure, such as `--max-rmse` sets."""

    flag: str  # Starts with --max or --min.
    path: str
    bound: float

    def __post_init__(self) -> None:
        if not 0 <= self.bound <= (math.inf if self.flag.startswith("--max") else 1):
            wanted = "0 or more" if self.flag.startswith("--max") else "a share from 0 to 1"
            raise InputError(f"{self.flag} must be {wanted}, not {self.bound:g}")

    def breach(self, score: Score) -> str | None:
        """How the score breaks this limit, or None if it meets it. A missing figure breaks it."""
        figure = figure_of(score, self.path)
        if figure is None:
            return f"has no figure to hold to {self.flag}"
        met = figure <= self.bound if self.flag.startswith("--max") else figure >= self.bound
        return None if met else f"has {figure:.6g}, against {self.flag} {self.bound:g}"
