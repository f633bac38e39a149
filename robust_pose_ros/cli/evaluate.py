"""The `evaluate` and `report` commands."""

from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional

import typer
from typer import Argument, Option

from robust_pose_ros.cli import console, options
from robust_pose_ros.cli.table_flags import with_table_flags
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.recordings.trajectories.options import NOTHING_STATED, TableOptions
from robust_pose_ros.tools.evaluation.choices import Association, TruthAlignment

if TYPE_CHECKING:
    from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
    from robust_pose_ros.tools.evaluation.score import Candidate


class TrajectoryChoice(str, Enum):
    CAMERA = "camera"
    CLOUD = "cloud"
    FUSED = "fused"
    SMOOTHED = "smoothed"


Align = Annotated[TruthAlignment, Option(help="Lay the poses on the truth first.")]


def _limit(metavar: str, what: str) -> Any:
    return Option(metavar=metavar, help=f"Exit with 1 if {what}.")


@with_table_flags
def evaluate(
    results: Annotated[
        list[Path], Argument(metavar="DIR_OR_TRAJECTORY...", help="Several are set side by side.")
    ],
    truth: Annotated[str, Option("--truth", metavar="TRUTH", help=f"{options.POSES_HELP}.")],
    times: options.Times = None,
    body_frame: options.BodyFrame = "",
    only: Annotated[
        Optional[TrajectoryChoice],
        Option(help="Just this trajectory of each folder."),
    ] = None,
    align: Align = TruthAlignment.NONE,
    pairing: Annotated[
        Association,
        Option(help="Interpolate the truth, or take the nearest within 10 ms as evo does."),
    ] = Association.INTERPOLATE,
    delta: Annotated[str, Option(metavar="STEP", help="Of relative error: 1s, 10m or 1f.")] = "1s",
    wrong_beyond: Annotated[
        float, Option(metavar="M", min=0, help="A larger error is a wrong fix.")
    ] = 0.3,
    max_rmse: Annotated[Optional[float], _limit("M", "the position RMSE is larger")] = None,
    max_error: Annotated[Optional[float], _limit("M", "any position error is larger")] = None,
    max_wrong: Annotated[Optional[int], _limit("N", "more poses are wrong")] = None,
    max_first_fix: Annotated[Optional[float], _limit("S", "the first pose comes later")] = None,
    min_availability: Annotated[Optional[float], _limit("SHARE", "availability is lower")] = None,
    as_json: options.AsJson = False,
    stated: TableOptions = NOTHING_STATED,
) -> None:
    """Score results against the truth, by default with no alignment."""
    from robust_pose_ros.tools.evaluation.errors import Delta
    from robust_pose_ros.tools.evaluation.figures import Limit, figure_rows
    from robust_pose_ros.tools.evaluation.score import Method, score

    bounds = [
        ("--max-rmse", "position_m.rmse", max_rmse),
        ("--max-error", "position_m.max", max_error),
        ("--max-wrong", "wrong", max_wrong),
        ("--max-first-fix", "first_fix_s", max_first_fix),
        ("--min-availability", "availability", min_availability),
    ]
    limits = [Limit(flag, path, bound) for flag, path, bound in bounds if bound is not None]
    method = Method(align, pairing, Delta.parse(delta), wrong_beyond)
    # The table flags are for the files that are refused without them, or else for the truth.
    needy = [each for each in results if stated != NOTHING_STATED and _is_refused(each, times)]
    candidates = _candidates(results, times, only and only.value, dict.fromkeys(needy, stated))
    of_truth = NOTHING_STATED if needy and not _is_refused(Path(truth), times) else stated
    reference = _truth(truth, times, body_frame, results[0], of_truth)
    scores = {name: score(each, reference, method) for name, each in candidates.items()}
    if as_json:
        console.say_json(scores)
    else:
        console.say_table(
            [f"alignment: {align.value}", *scores], figure_rows(list(scores.values()), method)
        )
    breaches = [
        f"{name} {why}"
        for name, each in scores.items()
        for limit in limits
        if (why := limit.breach(each))
    ]
    for breach in breaches:
        console.complain(breach, "failed")
    raise typer.Exit(1 if breaches else 0)


@with_table_flags
def report(
    result: Annotated[Path, Argument(metavar="DIR", help="A folder that `replay` wrote.")],
    truth: Annotated[
        Optional[str], Option("--truth", metavar="TRUTH", help=f"{options.POSES_HELP}.")
    ] = None,
    output: Annotated[
        Optional[Path],
        Option("--output", "-o", metavar="HTML", help="By default, DIR/report.html."),
    ] = None,
    times: options.Times = None,
    body_frame: options.BodyFrame = "",
    align: Align = TruthAlignment.NONE,
    stated: TableOptions = NOTHING_STATED,
) -> None:
    """Explain a replayed flight in one HTML page, with or without the truth."""
    from robust_pose_ros.io.results import Result
    from robust_pose_ros.tools.evaluation.report import write_report
    from robust_pose_ros.tools.evaluation.report.history import FlightHistory
    from robust_pose_ros.tools.evaluation.score import Method

    folder, output = Result(result), output or result / "report.html"
    reference = None if truth is None else _truth(truth, times, body_frame, result, stated)
    write_report(FlightHistory(folder, reference, Method(align)), output)
    console.say(f"wrote {output}")


def _is_refused(table: Path, times: Path | None) -> bool:
    from robust_pose_ros.io.recordings.opening import is_recording
    from robust_pose_ros.io.recordings.trajectories.files import read_trajectory

    try:
        if table.is_file() and not is_recording(table):
            read_trajectory(table, times)
    except InputError:
        return True
    return False


def _truth(
    name: str, times: Path | None, body_frame: str, result: Path, stated: TableOptions
) -> "Trajectory":
    """The true trajectory. A bare topic or frame is looked for in the flight of `result`."""
    from robust_pose_ros.io.recordings.trajectories.sources import open_poses
    from robust_pose_ros.io.results import Result

    flight = None
    if result.is_dir():
        replayed = Result(result)
        flight, body_frame = replayed.flight, body_frame or replayed.body_frame
    truth = open_poses(name, times, flight, body_frame, stated)
    console.tell_reading(truth)
    console.warn(truth.warnings)
    return truth


def _candidates(
    paths: list[Path], times: Path | None, only: str | None, stated: dict[Path, TableOptions]
) -> dict[str, "Candidate"]:
    """The trajectories to score, by the name that heads each one's column."""
    from robust_pose_ros.tools.evaluation.score import candidates_in

    found = {}
    short_names_differ = len({path.resolve().name for path in paths}) == len(paths)
    for path in paths:
        label = path.resolve().name if short_names_differ else str(path)
        wanted = [
            each
            for each in candidates_in(path, times, stated.get(path, NOTHING_STATED))
            if only in (each.name, None) or not path.is_dir()
        ]
        if not wanted:
            raise InputError(f"{path}: holds no {only}.tum")
        for each in wanted:
            if not path.is_dir():
                console.tell_reading(each.trajectory)
            console.warn(each.trajectory.warnings)
            in_folder = f"{label}/{each.name}" if len(paths) > 1 else each.name
            found[in_folder if path.is_dir() else label] = each
    return found
