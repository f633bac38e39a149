"""`demo`."""

import json
from os.path import abspath
from pathlib import Path
from typing import Annotated

from typer import Option

from robust_pose_ros.cli import console
from robust_pose_ros.cli.replay import say_summary

_FILES = ("survey", "survey.tum", "flight", "truth.tum", "room.map")


def demo(
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder to write.")
    ] = Path("demo"),
    duration: Annotated[
        float, Option(metavar="S", min=1, max=3600, help="How long to fly.")
    ] = 12.0,
) -> None:
    """Simulate a survey and a flight, build the map, localize, and show the error."""
    from robust_pose_ros.cli import demo_steps
    from robust_pose_ros.cli.precompile import compiling_meanwhile
    from robust_pose_ros.cli.sketch import sketch
    from robust_pose_ros.evaluation.figures import figure_rows
    from robust_pose_ros.evaluation.report import write_report
    from robust_pose_ros.evaluation.report.story import Story
    from robust_pose_ros.evaluation.score import Method
    from robust_pose_ros.files.output_folder import output_folder
    from robust_pose_ros.recordings.results import FILES, SUMMARY, Result
    from robust_pose_ros.recordings.trajectories.sources import open_poses
    from robust_pose_ros.replay import Job, replay

    console.say("Simulating a quadrotor in a room. The first run also compiles the kernels.")
    with (
        console.progress_bars() as progress,
        output_folder(output, _FILES) as folder,
        output_folder(output / "result", FILES) as result,
    ):
        with compiling_meanwhile():
            warnings = demo_steps.record_and_map(folder, duration, progress)
        summary = replay(Job(folder / "flight", [folder / "room.map"]), result, progress)
        # Both are drafts until the end, so that a failure leaves an earlier demo whole.
        homes = {"flight": abspath(output / "flight"), "maps": [abspath(output / "room.map")]}
        (result / SUMMARY).write_text(json.dumps(summary | homes, indent=2) + "\n")
    console.warn(warnings)
    story = Story(Result(output / "result"), open_poses(output / "truth.tum"), Method())
    write_report(story, output / "report.html")

    console.say()
    fused = story.trajectories.get("fused")
    for line in sketch(fused.positions if fused else None, story.result.map_preview()):
        console.say(line)
    console.say()
    say_summary(summary)
    console.say()
    rows = figure_rows(list(story.scores.values()), story.method)
    console.say_table(["simulated, with no alignment", *story.scores], rows)
    console.say()
    console.say(f"The bags, the map and the results are in {output}. Open {output / 'report.html'}")
