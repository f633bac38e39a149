"""The `demo` command."""

import json
from os.path import abspath
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from robust_pose_ros.cli import console
from robust_pose_ros.cli.calibrate import say_calibration
from robust_pose_ros.cli.maps import say_parts
from robust_pose_ros.cli.replay import say_summary
from robust_pose_ros.core.progress import Progress

if TYPE_CHECKING:
    from robust_pose_ros.mapping.build import BuiltMap
    from robust_pose_ros.tools.calibrate.results import Calibrated

_FILES = ("survey", "survey.tum", "flight", "truth.tum", "room.map", "drone.yaml")


def demo(
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder to write.")
    ] = Path("demo"),
    duration: Annotated[
        float, Option(metavar="S", min=1, max=3600, help="How long to fly.")
    ] = 12.0,
) -> None:
    """Simulate a roughly built drone: map a room with no poses, calibrate, and fly."""
    from robust_pose_ros.cli.precompile import compiling_meanwhile
    from robust_pose_ros.tools.simulation.rough_drone import CLOCK_LATE_S, MOUNT_ERROR_DEG

    console.say(
        f"All of this is simulated. The drone has an IMU, and one noisy camera that blurs, is "
        f"mounted {MOUNT_ERROR_DEG:g}° off and stamps {1e3 * CLOCK_LATE_S:g} ms late. The first "
        "run also compiles the kernels."
    )
    with compiling_meanwhile("fuser", "camera"):
        steps = _steps(output, duration)
    _show(output, *steps)


def _steps(output: Path, duration_s: float) -> tuple["BuiltMap", "Calibrated", dict[str, Any]]:
    """Maps, calibrates and replays, and returns the result of each.

    All files are drafts until the end, so that a failure leaves an earlier demo whole.
    """
    from robust_pose_ros.cli import demo_steps
    from robust_pose_ros.io.files.output_folder import output_folder
    from robust_pose_ros.io.results import FILES, SUMMARY
    from robust_pose_ros.tools.replay import Job, replay

    with (
        console.progress_bars() as progress,
        output_folder(output, _FILES) as folder,
        output_folder(output / "result", FILES) as result,
    ):

        def of_step(step: str) -> Progress:
            return lambda stage, done, total: progress(f"{step}: {stage}", done, total)

        built = demo_steps.record_and_map(folder, duration_s, of_step("map"))
        found = demo_steps.calibrate(folder, of_step("calibrate"))
        job = Job(folder / "flight", [folder / "room.map"], folder / "drone.yaml")
        summary = replay(job, result, of_step("replay"))
        summary["flight"] = abspath(output / "flight")
        summary["config"] = abspath(output / "drone.yaml")
        summary["maps"] = [abspath(output / "room.map")]
        (result / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")
    return built, found, summary


def _show(output: Path, built: "BuiltMap", found: "Calibrated", summary: dict[str, Any]) -> None:
    from robust_pose_ros.cli.sketch import sketch
    from robust_pose_ros.io.recordings.trajectories.sources import open_poses
    from robust_pose_ros.io.results import Result
    from robust_pose_ros.tools.evaluation.figures import figure_rows
    from robust_pose_ros.tools.evaluation.report import verdict, write_report
    from robust_pose_ros.tools.evaluation.report.history import FlightHistory
    from robust_pose_ros.tools.evaluation.score import Method

    history = FlightHistory(Result(output / "result"), open_poses(output / "truth.tum"), Method())
    write_report(history, output / "report.html")

    _heading("1. The map, from the survey alone", "map build survey -o room.map")
    console.warn(built.warnings)
    say_parts({"survey": built.summary["survey"]})
    _heading("2. The calibration", "calibrate flight --map room.map -o drone.yaml")
    say_calibration(found)
    _heading("3. The flight", "replay flight --map room.map --config drone.yaml -o result")
    fused = history.trajectories.get("fused")
    for line in sketch(fused.positions if fused else None, history.result.map_preview()):
        console.say(line)
    console.say()
    say_summary(summary)
    console.say(verdict.in_states(history))
    _heading("4. Its error", "evaluate result --truth truth.tum")
    rows = figure_rows(list(history.scores.values()), history.method)
    console.say_table(["simulated, with no alignment", *history.scores], rows)
    console.say()
    console.say(f"The bags, the map and the results are in {output}. Open {output / 'report.html'}")


def _heading(text: str, command: str) -> None:
    console.say()
    console.say(f"{text}: robust-pose {command}")
    console.say()
