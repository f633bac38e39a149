"""Builds whichever parts of a map a survey's sensors allow."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.progress import Progress, silent
from robust_pose_ros.core.threads import every_core
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.io.recordings.trajectories.options import NOTHING_STATED, TableOptions
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
from robust_pose_ros.mapping.airframe import scans_of_the_world
from robust_pose_ros.mapping.cloud import build_cloud
from robust_pose_ros.mapping.landmarks import build_landmarks
from robust_pose_ros.mapping.markers import MarkerSpotter, survey_markers
from robust_pose_ros.mapping.pairing import survey_views
from robust_pose_ros.mapping.placing.place import Aids, place_survey
from robust_pose_ros.mapping.placing.placement import Placement
from robust_pose_ros.mapping.posing import PosedSurvey
from robust_pose_ros.mapping.topics import SurveyTopics
from robust_pose_ros.maps.file import Map
from robust_pose_ros.maps.joining import joined_maps
from robust_pose_ros.maps.layout import Layout

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class BuiltMap:
    map: Map  # Its layout is that of the markers that were surveyed.
    summary: dict[str, dict[str, Any]]  # By part, and "survey" if its poses were found.
    warnings: list[str]
    path: Trajectory  # The body at every picture and scan that has a pose.
    placement: Placement | None = None


@dataclass(frozen=True, eq=False)
class Options:
    times: AnyPath | None = None
    stated: TableOptions = NOTHING_STATED
    calibrations: Sequence[AnyPath] = ()
    body_frame: str = ""
    topics: Mapping[Kind, Sequence[str]] = field(default_factory=dict)
    settings: Mapping[Kind, Any] = field(default_factory=dict)
    settings_by_topic: Sequence[Any] = ()
    imu: FuserParameters = field(default_factory=FuserParameters)
    parts: Sequence[str] = ("landmarks", "cloud")
    refine: bool = False
    earlier: Map | None = None  # To extend.
    layout: Layout | None = None  # To fix the frame.
    spotter: MarkerSpotter | None = None
    on_poses: Callable[[Trajectory], object] = lambda given: None  # Before any long work.


@every_core()
def build_map(
    survey: AnyPath, poses: AnyPath | None = None, *, progress: Progress = silent, **options: Any
) -> BuiltMap:
    """The map of a survey: landmarks from every camera, and a cloud from lidar or else depth.

    The options are the fields of `Options`.
    """
    chosen = Options(**{name: value for name, value in options.items() if value is not None})
    sensors = Sensors(open_recording(survey), chosen.body_frame, chosen.calibrations)
    sensors.configure(chosen.settings, chosen.settings_by_topic)
    given = None if poses is None else _given_poses(poses, chosen, sensors)
    topics = SurveyTopics.of(sensors, chosen.topics, chosen.settings)
    cameras = topics.cameras if "landmarks" in chosen.parts else []
    scanners = topics.scanners if "cloud" in chosen.parts else []
    if not cameras and not scanners:
        wanted = " or ".join(chosen.parts)
        raise InputError(f"{survey}: has no camera, depth or lidar topic to build {wanted} from")

    placement = None
    if given is None or chosen.refine:
        if given is not None:  # Poses of another time are named before any long work.
            PosedSurvey(sensors, given, cameras, scanners)
        with naming(survey):
            placement = place_survey(sensors, topics, _aids(chosen, given), progress)
    trajectory = placement.path if placement else given
    assert trajectory is not None
    looked_through = topics.cameras if chosen.spotter else cameras
    others = list(dict.fromkeys(scanners + topics.depths))
    posed = PosedSurvey(sensors, trajectory, looked_through, others, gaps_told=bool(placement))
    topics = replace(topics, cameras=cameras, scanners=scanners)
    built = _Parts(survey, posed, placement, progress).of(topics, chosen)
    earlier_warnings = (given.warnings if given else []) + (
        placement.warnings() if placement else []
    )
    warnings = sensors.recording.warnings + earlier_warnings + built.warnings
    return replace(built, warnings=list(dict.fromkeys(warnings)))


def _given_poses(poses: AnyPath, options: Options, sensors: Sensors) -> Trajectory:
    recording, body_frame = sensors.recording, sensors.rig.body_frame
    trajectory = open_poses(poses, options.times, recording, body_frame, options.stated)
    options.on_poses(trajectory)
    if not trajectory.timed:
        raise InputError(f"{poses}: KITTI poses have no stamps; give their times file with --times")
    return trajectory


def _aids(options: Options, rough: Trajectory | None) -> Aids:
    known = replace(options.earlier or Map(), layout=options.layout)
    return Aids(known if known.parts else None, rough, options.spotter, options.imu)


@dataclass
class _Parts:
    survey: AnyPath
    posed: PosedSurvey
    placement: Placement | None
    progress: Progress
    failures: list[str] = field(default_factory=list)  # Why a part could not be made.

    def of(self, topics: SurveyTopics, options: Options) -> BuiltMap:
        earlier = options.earlier or Map()
        built = {"landmarks": self._landmarks(topics), "cloud": self._cloud(topics, earlier)}
        warnings = [warning for part in built.values() if part for warning in part.warnings]
        made = {name: part for name, part in built.items() if part and part.map is not None}
        if not made:
            causes = warnings + self.posed.failures + self.failures
            raise InputError(f"{self.survey}: gives no map. {'. '.join(causes)}")
        if not self.placement and (
            drift := next(filter(None, (p.drift for p in made.values())), "")
        ):
            warnings.append(f"the poses drift: {drift}. Add --refine to mend them")
        whole = joined_maps(earlier, Map(**{name: part.map for name, part in made.items()}))
        summary = {
            name: (made[name].summary if name in made else {}) | part.summary()
            for name, part in whole.parts.items()
        }
        if options.spotter:
            layout, marker_warnings = self._markers(options.spotter)
            whole, warnings = replace(whole, layout=layout), warnings + marker_warnings
            summary["layout"] = layout.summary()
        if self.placement:
            summary["survey"] = self.placement.summary()
        warnings = self.posed.warnings() + self.failures + warnings
        return BuiltMap(whole, summary, warnings, self.posed.path(), self.placement)

    def _landmarks(self, topics: SurveyTopics) -> Any:
        placed, ready = self.placement, []
        cameras = [each for each in topics.cameras if not (placed and each in placed.cameras)]
        if placed and topics.cameras:
            stamps_ns = np.array([each.stamp_ns for each in placed.keyframes], np.int64)
            covered = placed.path.covers(stamps_ns, placed.path.usual_gap_ns)
            each_posed = zip(placed.keyframes, placed.path.at(stamps_ns), covered, strict=True)
            ready = [keyframe.moved(T) for keyframe, T, is_covered in each_posed if is_covered]
        views = survey_views(self.posed, cameras, topics.depths) if cameras else iter(())
        some = _if_any(self._counted("reading images", cameras, views))
        return build_landmarks(some or (), self.progress, ready) if some or ready else None

    def _cloud(self, topics: SurveyTopics, earlier: Map) -> Any:
        scans = scans_of_the_world(self.posed, topics.scanners)
        if not (some := _if_any(self._counted("reading scans", topics.scanners, scans))):
            return None
        try:
            return build_cloud(some, self.progress, self.posed.pose_at, beside=earlier.cloud)
        except InputError as error:  # The landmarks may still make a map.
            self.failures.append(f"{', '.join(topics.scanners)}: {error}")
            return None

    def _markers(self, spotter: MarkerSpotter) -> tuple[Layout, list[str]]:
        cameras = self.posed.cameras
        messages = self._counted("finding markers", cameras, self.posed.messages(cameras))
        pictures = map(self.posed.posed_sample, messages)
        with naming(self.survey):
            layout, warnings = survey_markers(spotter, filter(None, pictures))
            if not layout.markers:
                none = f"shows no marker of {spotter.dictionary}; --dictionary names another kind"
                raise InputError(". ".join(warnings or [none]))
        return layout, warnings

    def _counted(self, stage: str, topics: list[str], items: Iterable[Item]) -> Iterator[Item]:
        total = sum(len(self.posed.stamps_ns(topic)) for topic in topics)
        for done, item in enumerate(items, start=1):
            self.progress(stage, done, total)
            yield item


def _if_any(items: Iterator[Item]) -> Iterator[Item] | None:
    first = next(items, None)
    return None if first is None else chain([first], items)
