"""The `inspect` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from robust_pose_ros.cli import console, options
from robust_pose_ros.cli.maps import say_parts
from robust_pose_ros.cli.table_flags import with_table_flags
from robust_pose_ros.io.recordings.trajectories.options import NOTHING_STATED, TableOptions

if TYPE_CHECKING:
    from robust_pose_ros.io.recordings.overview import Overview, TopicOverview

_SENSOR_COLUMNS = ("topic", "role", "frame", "content", "count", "Hz", "gaps", "arrives after, s")


@with_table_flags
def inspect(
    path: Annotated[
        Path, Argument(metavar="BAG_OR_MAP", help="Or a cloud, layout, trajectory or calibration.")
    ],
    calibrations: options.Calibrations = None,
    body_frame: options.BodyFrame = "",
    as_json: options.AsJson = False,
    stated: TableOptions = NOTHING_STATED,
) -> None:
    """Say what a file holds, and what a bag lacks for localization."""
    from robust_pose_ros.cli.describe import describe
    from robust_pose_ros.io.recordings.opening import is_recording, open_recording
    from robust_pose_ros.io.recordings.overview import overview_of
    from robust_pose_ros.io.recordings.sensors import Sensors
    from robust_pose_ros.tools.replay.preflight import findings_without_map

    if path.is_dir() or is_recording(path):
        sensors = Sensors(open_recording(path), body_frame, calibrations or ())
        content = overview_of(sensors, findings_without_map(sensors))
        (console.say_json if as_json else _say_overview)(content)
    else:
        (console.say_json if as_json else say_parts)(describe(path, stated))


def _say_overview(overview: "Overview") -> None:
    count = sum(topic.count for topic in overview.topics)
    duration = "" if overview.duration_s is None else f", over {overview.duration_s:.2f} s"
    console.say(f"{count} messages on {len(overview.topics)} topics{duration}")
    if rows := [_sensor_row(topic) for topic in overview.topics if topic.timing]:
        console.say()
        console.say_table(_SENSOR_COLUMNS, rows, left=4)
    if others := [
        (each.name, each.type, each.count) for each in overview.topics if not each.timing
    ]:
        console.say()
        console.say_table(("other topics", "type", "count"), others, left=2)
    lists = {
        f"frames (the body is {overview.body_frame})": _tree(overview.frames) or ["none"],
        "ready": overview.ready,
        "missing for localization": overview.missing,
        "warnings": overview.warnings,
    }
    for title, lines in lists.items():
        if lines:
            console.say()
            console.say(f"{title}:")
            for line in lines:
                console.say(f"  {line}")


def _sensor_row(topic: "TopicOverview") -> list[object]:
    timing = topic.timing
    assert timing is not None
    return [
        topic.name,
        topic.role or "info",
        topic.frame,
        topic.content,
        topic.count,
        "-" if timing.rate_hz is None else f"{timing.rate_hz:.1f}",
        f"{timing.gaps}, up to {timing.longest_gap_s:.2f} s" if timing.gaps else "0",
        "no stamps" if timing.clock_offset_s is None else f"{timing.clock_offset_s:.3f}",
    ]


def _tree(parents: dict[str, str]) -> list[str]:
    """Each frame, indented under its parent."""
    children: dict[str, list[str]] = {}
    for frame, parent in parents.items():
        children.setdefault(parent, []).append(frame)
    lines, waiting = [], [(0, root) for root in sorted(children.keys() - parents, reverse=True)]
    while waiting:
        depth, frame = waiting.pop()
        lines.append("  " * min(depth, 20) + frame)
        waiting += [(depth + 1, child) for child in reversed(children.get(frame, []))]
    return lines
