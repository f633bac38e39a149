"""Makes whatever map a posed survey allows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeVar

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.files.naming import AnyPath
from robust_pose_ros.maps.file import Map
from robust_pose_ros.progress import Progress, silent
from robust_pose_ros.recordings.opening import open_recording
from robust_pose_ros.recordings.sensors import Kind, Sensors
from robust_pose_ros.recordings.trajectories.sources import open_poses
from robust_pose_ros.records import CloudSample, DepthSample
from robust_pose_ros.solvers.cloud.voxels import spread_evenly
from robust_pose_ros.survey.airframe import SCANS_SAMPLED, Airframe
from robust_pose_ros.survey.cloud import build_cloud
from robust_pose_ros.survey.landmarks import build_landmarks
from robust_pose_ros.survey.pairing import survey_views
from robust_pose_ros.survey.posing import PosedSurvey

Item = TypeVar("Item")
_NAMED_SHARE = 0.02  # Less of the vehicle than this in a scan does no harm in flight.


@dataclass(frozen=True, eq=False)
class BuiltMap:
    map: Map
    summary: dict[str, dict[str, Any]]  # By part.
    warnings: list[str]


def build_map(
    survey: AnyPath,
    poses: AnyPath,
    *,
    times: AnyPath | None = None,
    calibrations: Sequence[AnyPath] = (),
    body_frame: str = "",
    topics: Mapping[Kind, Sequence[str]] | None = None,
    settings: Mapping[Kind, Any] | None = None,
    parts: Sequence[str] = ("landmarks", "cloud"),
    progress: Progress = silent,
) -> BuiltMap:
    """Landmarks from every camera, and a cloud from every lidar or else from depth."""
    sensors = Sensors(open_recording(survey), body_frame, calibrations)
    sensors.configure(settings or {})
    trajectory = open_poses(poses, times, sensors.recording, sensors.rig.body_frame)
    if not trajectory.timed:
        raise InputError(f"{poses}: KITTI poses have no stamps; give their times file with --times")
    cameras, depths, scanners = _chosen(sensors, topics or {}, settings or {})
    cameras = cameras if "landmarks" in parts else []
    scanners = scanners if "cloud" in parts else []
    if not cameras and not scanners:
        raise InputError(
            f"{survey}: has no camera, depth or lidar topic to build {' or '.join(parts)} from"
        )
    posed = PosedSurvey(sensors, trajectory, cameras, list(dict.fromkeys(scanners + depths)))

    def counted(stage: str, topics: list[str], items: Iterable[Item]) -> Iterator[Item]:
        total = sum(len(posed.stamps_ns(topic)) for topic in topics)
        for done, item in enumerate(items, start=1):
            progress(stage, done, total)
            yield item

    built: dict[str, Any] = {}
    if views := _if_any(counted("reading images", cameras, survey_views(posed, cameras, depths))):
        built["landmarks"] = build_landmarks(views, progress)
    if scans := _if_any(counted("reading scans", scanners, _scans_of_the_world(posed, scanners))):
        try:
            built["cloud"] = build_cloud(scans, progress, posed.pose_at)
        except InputError as error:  # The landmarks may still make a map.
            posed.failures["cloud"] = f"{', '.join(scanners)}: {error}"

    own_warnings = [warning for part in built.values() for warning in part.warnings]
    made = {name: part for name, part in built.items() if part.map is not None}
    if not made:
        causes = own_warnings + list(posed.failures.values())
        raise InputError(f"{survey}: gives no map. {'. '.join(causes)}")
    return BuiltMap(
        Map(**{name: part.map for name, part in made.items()}),
        {name: part.summary for name, part in made.items()},
        sensors.recording.warnings + trajectory.warnings + posed.warnings() + own_warnings,
    )


def _scans_of_the_world(
    posed: PosedSurvey, topics: list[str]
) -> Iterator[tuple[CloudSample | DepthSample, Floats]]:
    airframes = {topic: _airframe(posed, topic) for topic in topics}
    for topic, _, message in posed.messages(topics):
        if scan := posed.posed_sample(topic, message):
            airframe = airframes[topic]
            yield (airframe.removed_from(scan[0]), scan[1]) if airframe else scan


def _airframe(posed: PosedSurvey, topic: str) -> Airframe | None:
    stamps_ns = posed.stamps_ns(topic)
    wanted = set(stamps_ns[spread_evenly(len(stamps_ns), SCANS_SAMPLED)].tolist())
    some = (message for _, stamp_ns, message in posed.messages([topic]) if stamp_ns in wanted)
    airframe = Airframe.seen_in(filter(None, (posed.posed_sample(topic, each) for each in some)))
    if airframe and airframe.share > _NAMED_SHARE:
        posed.sensors.recording.warn(
            f"{topic}: {airframe.share:.0%} of its returns move with it, so they are the vehicle "
            f"and were left out. For flight, set cloud.min_range_m to {airframe.reach_m + 0.05:.2f}"
        )
    return airframe


def _chosen(
    sensors: Sensors, named: Mapping[Kind, Sequence[str]], settings: Mapping[Kind, Any]
) -> tuple[list[str], list[str], list[str]]:
    """The topics of the cameras, of the depth cameras, and of whatever gives the cloud."""

    def choose(kind: Kind) -> list[str]:
        found = sensors.choose(kind, named.get(kind, ()))
        if len(found) > 1 and getattr(settings.get(kind), "T_body_sensor", None) is not None:
            raise InputError(f"one mount is set for {', '.join(found)}; choose with --{kind.value}")
        return found

    cameras, depths, lidars = map(choose, (Kind.IMAGE, Kind.DEPTH, Kind.POINTS))
    if named.get(Kind.POINTS) or named.get(Kind.DEPTH):
        return cameras, depths, lidars if named.get(Kind.POINTS) else depths
    working = [each for each in lidars if not sensors.problem(each)]
    return cameras, depths, working or depths or lidars


def _if_any(items: Iterator[Item]) -> Iterator[Item] | None:
    first = next(items, None)
    return None if first is None else chain([first], items)
