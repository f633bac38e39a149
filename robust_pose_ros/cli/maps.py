"""The `map build`, `map export` and `sheet` commands."""

from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Optional

from typer import Argument, Option

from robust_pose_ros.cli import console, options
from robust_pose_ros.cli.table_flags import with_table_flags
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.recordings.trajectories.options import NOTHING_STATED, TableOptions

_LISTS = ("left_out", "walk_again")


class MapPart(str, Enum):
    LANDMARKS = "landmarks"
    CLOUD = "cloud"


@with_table_flags
def build(
    survey: Annotated[
        Path, Argument(metavar="SURVEY", help="A bag, an EuRoC folder or a site scan.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="MAP", help="The map file to write.")],
    poses: Annotated[
        Optional[str],
        Option(
            "--poses", metavar="POSES", help=f"Where the body was, if known. {options.POSES_HELP}."
        ),
    ] = None,
    refine: Annotated[
        bool, Option("--refine", help="Take --poses as rough, and mend them if they drift.")
    ] = False,
    save_poses: Annotated[
        Optional[Path], Option(metavar="TUM", help="Write the body's pose at each image and scan.")
    ] = None,
    extend: Annotated[
        Optional[Path],
        Option(metavar="MAP", help="Add the survey to this map, which stays as it is."),
    ] = None,
    layout: Annotated[
        Optional[Path],
        Option(metavar="YAML", help="A marker layout in view, to fix the map's frame."),
    ] = None,
    marker_size: Annotated[
        Optional[float],
        Option(
            metavar="METRES", help="Survey the markers in view, whose black squares are so wide."
        ),
    ] = None,
    dictionary: Annotated[
        str, Option(metavar="NAME", help="OpenCV's name for their kind.")
    ] = "DICT_APRILTAG_36h11",
    times: options.Times = None,
    calibrations: options.Calibrations = None,
    config: Annotated[
        Optional[Path], Option(metavar="YAML", help="Parameters, for their mounts and body frame.")
    ] = None,
    body_frame: options.BodyFrame = "",
    image: options.ImageTopics = None,
    depth: options.DepthTopics = None,
    points: options.PointsTopics = None,
    imu: options.ImuTopics = None,
    only: Annotated[Optional[MapPart], Option(help="Build just this part.")] = None,
    stated: TableOptions = NOTHING_STATED,
) -> None:
    """Build a map from a recording, with or without its poses.

    Landmarks come from stereo, RGB-D or one moving camera, and a cloud from lidar or depth.
    """
    from robust_pose_ros.cli.map_outputs import MapOutputs
    from robust_pose_ros.config import load_config
    from robust_pose_ros.io.files.points import is_point_file
    from robust_pose_ros.io.recordings.sensors import Kind
    from robust_pose_ros.mapping.build import build_map
    from robust_pose_ros.mapping.markers import MarkerSpotter
    from robust_pose_ros.maps.file import open_maps
    from robust_pose_ros.maps.layout import read_layout

    if is_point_file(survey) and not survey.is_dir():
        others = poses, refine, save_poses, extend, layout, marker_size, only is MapPart.LANDMARKS
        if any(others) or stated != TableOptions(length_unit=stated.length_unit):
            raise InputError(f"{survey}: is a cloud already, so only --length-unit applies to it")
        _build_from_scan(survey, output, stated.length_unit)
        return
    needing = {"refine": refine, "times": times, **vars(stated)}
    if poses is None and (flags := [name for name, value in needing.items() if value]):
        raise InputError(f"--{flags[0].replace('_', '-')} needs --poses")
    if poses is not None and layout and not refine:
        raise InputError("--poses and --layout each fix the map's frame; give one, or add --refine")
    outputs = MapOutputs(output, save_poses, marker_size is not None)
    outputs.require_free(of=[extend, layout, poses])
    settings, earlier = load_config(config), extend and open_maps([extend])
    if earlier and earlier.layout:
        raise InputError(f"{extend}: is a marker layout, so give it with --layout")
    named = {Kind.IMAGE: image, Kind.DEPTH: depth, Kind.POINTS: points, Kind.IMU: imu}
    with console.progress_bars() as progress:
        built = build_map(
            survey,
            poses,
            times=times,
            stated=stated,
            on_poses=console.tell_reading,
            calibrations=calibrations,
            body_frame=body_frame or settings.common.base_frame,
            settings={kind: getattr(settings, kind.value) for kind in Kind},
            settings_by_topic=list(settings.sensors.values()),
            imu=settings.fuser,
            topics={kind: names or () for kind, names in named.items()},
            parts=[part.value for part in MapPart if only in (part, None)],
            refine=refine,
            earlier=earlier,
            layout=layout and read_layout(layout),
            spotter=None if marker_size is None else MarkerSpotter(dictionary, marker_size),
            progress=progress,
        )
    written = outputs.write(built)
    console.warn(built.warnings)
    say_parts(built.summary)
    for path in written:
        console.say(f"wrote {path}" + f" ({path.stat().st_size / 1e6:.1f} MB)" * (path == output))


def _build_from_scan(scan: Path, output: Path, length_unit: str) -> None:
    from robust_pose_ros.io.files.naming import naming
    from robust_pose_ros.io.files.points import open_points
    from robust_pose_ros.maps.file import map_of_points, require_replaceable, save_map

    require_replaceable(output)
    source = open_points(scan, length_unit)
    console.say(f"reading {source.total:,} points of {scan}: {source.reading or 'metres'}")
    with naming(scan):
        made = map_of_points(source)
    save_map(made, output)
    say_parts({name: part.summary() for name, part in made.parts.items()})
    console.say(f"wrote {output} ({output.stat().st_size / 1e6:.1f} MB)")


def export(
    map: Annotated[Path, Argument(metavar="MAP", help="A map, or a marker layout.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="PLY_OR_PCD", help="The file to write.")
    ],
    only: Annotated[Optional[MapPart], Option(help="Export just this part.")] = None,
) -> None:
    """Write a map's points, for CloudCompare, PCL or RViz."""
    from robust_pose_ros.maps.export import export_points, map_points
    from robust_pose_ros.maps.file import Map, open_maps

    parts = open_maps([map]).parts
    if only and only.value not in parts:
        raise InputError(f"{map}: has no {only.value}, only {' and '.join(parts)}")
    rows = map_points(Map(**({only.value: parts[only.value]} if only else parts)))
    export_points(rows, output)
    console.say(f"wrote {output} ({len(rows)} points)")


def sheet(
    layout: Annotated[Path, Argument(metavar="LAYOUT", help="A marker layout.")],
    output: Annotated[Path, Option("--output", "-o", metavar="PDF", help="The file to write.")],
) -> None:
    """Write a layout's markers as a PDF, to print at true scale."""
    from robust_pose_ros.io.files.atomic import require_own
    from robust_pose_ros.maps.layout import read_layout
    from robust_pose_ros.maps.sheet import CREATOR, write_sheet

    require_own(output, CREATOR, "a marker sheet")
    write_sheet(read_layout(layout), output)
    console.say(f"wrote {output}; print it at 100 %, not fitted to the page")


def say_parts(summaries: Mapping[str, Mapping[str, Any]]) -> None:
    """Prints each summary under its name."""
    for part, summary in summaries.items():
        console.say(f"{part}:")
        for name, value in summary.items():
            if name in _LISTS:
                console.say(f"  {name}:{'' if value else ' nothing'}")
                for line in value:
                    console.say(f"    {line}")
            else:
                console.say(f"  {name}: {value}")
