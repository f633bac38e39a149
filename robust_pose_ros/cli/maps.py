"""`map build` and `sheet`."""

from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from robust_pose_ros.cli import console, options


class Part(str, Enum):
    LANDMARKS = "landmarks"
    CLOUD = "cloud"


def build(
    survey: Annotated[Path, Argument(metavar="SURVEY", help="A bag, or an EuRoC folder.")],
    poses: Annotated[
        str,
        Option(
            "--poses",
            metavar="POSES",
            help=f"Where the body was. {options.POSES_HELP}.",
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="MAP", help="The map file to write.")],
    times: options.Times = None,
    calibrations: options.Calibrations = None,
    config: Annotated[
        Path | None, Option(metavar="YAML", help="Parameters, for their mounts and body frame.")
    ] = None,
    body_frame: options.BodyFrame = "",
    image: options.ImageTopics = None,
    depth: options.DepthTopics = None,
    points: options.PointsTopics = None,
    only: Annotated[Part | None, Option(help="Build just this part.")] = None,
) -> None:
    """Build a map from a survey whose poses are known.

    Landmarks come from stereo, RGB-D or one moving camera, and a cloud from lidar or depth.
    """
    from robust_pose_ros.config import load_config
    from robust_pose_ros.maps.file import require_replaceable, save_map
    from robust_pose_ros.recordings.sensors import Kind
    from robust_pose_ros.survey.build import build_map

    require_replaceable(output)
    settings = load_config(config)
    with console.progress_bars() as progress:
        built = build_map(
            survey,
            poses,
            times=times,
            calibrations=calibrations or (),
            body_frame=body_frame or settings.common.base_frame,
            settings={kind: getattr(settings, kind.value) for kind in Kind},
            topics={Kind.IMAGE: image or (), Kind.DEPTH: depth or (), Kind.POINTS: points or ()},
            parts=[part.value for part in Part if only in (part, None)],
            progress=progress,
        )
    save_map(built.map, output)
    console.warn(built.warnings)
    say_parts(built.summary)
    console.say(f"wrote {output} ({output.stat().st_size / 1e6:.1f} MB)")


def sheet(
    layout: Annotated[Path, Argument(metavar="LAYOUT", help="A marker layout.")],
    output: Annotated[Path, Option("--output", "-o", metavar="PDF", help="The file to write.")],
) -> None:
    """Write a layout's markers as a PDF, to print at true scale."""
    from robust_pose_ros.files.atomic import require_own
    from robust_pose_ros.maps.layout import read_layout
    from robust_pose_ros.maps.sheet import CREATOR, write_sheet

    require_own(output, CREATOR, "a marker sheet")
    write_sheet(read_layout(layout), output)
    console.say(f"wrote {output}; print it at 100 %, not fitted to the page")


def say_parts(summaries: Mapping[str, Mapping[str, Any]]) -> None:
    for part, summary in summaries.items():
        console.say(f"{part}:")
        for name, value in summary.items():
            console.say(f"  {name}: {value}")
