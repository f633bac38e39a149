"""One replay, from its files to its folder of results."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from robust_pose_ros.config import Config, load_config
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.progress import Progress, silent
from robust_pose_ros.core.threads import every_core
from robust_pose_ros.io import results
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.io.files.output_folder import output_folder
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.localizers.base import Localizer
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.maps.file import Map, open_maps
from robust_pose_ros.pipeline.journal import journals_in
from robust_pose_ros.pipeline.local import Pipeline
from robust_pose_ros.ros.telemetry.result_bag import ResultBag
from robust_pose_ros.tools.replay.inputs import Inputs, choose_inputs
from robust_pose_ros.tools.replay.job import Job
from robust_pose_ros.tools.replay.journals import replay_journals
from robust_pose_ros.tools.replay.log import FlightLog
from robust_pose_ros.tools.replay.player import Player
from robust_pose_ros.tools.replay.summary import summarize
from robust_pose_ros.tools.replay.writer import ResultWriter


class Prepared(NamedTuple):
    job: Job
    config: Config
    known: Map
    sensors: Sensors
    inputs: Inputs


def replay(job: Job, output: AnyPath, progress: Progress = silent) -> dict[str, Any]:
    """Writes the results to the folder `output`, and returns their summary."""
    journals = journals_in(Path(job.flight))
    prepared = None if journals else prepare(job)
    names = [*results.FILES, *[results.BAG] * job.write_bag]
    with output_folder(output, names) as folder, every_core():
        if prepared:
            return _replay_recording(*prepared, folder, progress)
        return replay_journals(job, journals, folder, progress)


def prepare(job: Job, amend: Callable[[Sensors], None] = lambda sensors: None) -> Prepared:
    """Opens its files and chooses its topics. `amend` may change the rig before that choice."""
    config = load_config(job.config)
    if "odometry" in job.without:
        config = config.changed({"camera.odometry": False, "cloud.odometry": False})
    job = replace(job, maps=job.maps or config.common.map_paths)
    known = open_maps(job.maps)
    body_frame = job.body_frame or config.common.base_frame
    sensors = Sensors(open_recording(job.flight), body_frame, job.calibrations)
    settings = {kind: getattr(config, kind.value) for kind in Kind}
    sensors.configure(settings, list(config.sensors.values()))
    amend(sensors)
    inputs = choose_inputs(job, sensors, known, config)
    for topic in inputs.poses:
        sensors.rig.set_clock_lead(topic, config.fixes.clock_offset_s)
    frames = {"map_frame": inputs.map_frame, "base_frame": sensors.rig.body_frame}
    return Prepared(job, config.changed(frames), known, sensors, inputs)


def _replay_recording(
    job: Job,
    config: Config,
    known: Map,
    sensors: Sensors,
    inputs: Inputs,
    folder: Path,
    progress: Progress,
) -> dict[str, Any]:
    pipeline = _ready_pipeline(job, config, known, inputs, progress)
    fuser, rig = pipeline.backend.fuser, sensors.rig
    points = {
        each.kind: pipeline.frontends[each.name].localizer.map_points() for each in inputs.sources
    }
    with ExitStack() as outputs:
        trajectories = [*points, "fused", *["smoothed"] * job.smooth]
        writer = outputs.enter_context(ResultWriter(folder, trajectories))
        writer.write_map_preview(list(points.values()))
        bag, log = None, FlightLog(writer)
        if job.write_bag:
            shown = {each.name: points[each.kind] for each in inputs.sources}
            bag = outputs.enter_context(ResultBag(folder / results.BAG, config, shown))
        player = Player(sensors, inputs, pipeline, log, bag, progress)
        player.play()
        log.finish()
        if failure := player.failure():
            raise InputError(f"{job.flight}: no message could be used. {failure}")
        for estimate in fuser.smoothed() if job.smooth else ():
            writer.add_pose("smoothed", estimate)

        status = fuser.status(whole_flight=True)
        findings = pipeline.findings(whole_flight=True)
        findings += [each for topic, each in rig.findings.items() if topic in inputs.topics]
        warnings = player.warnings({each.topic for each in findings})
        summary = summarize(
            job, inputs, rig.body_frame, rig.clock_offsets_ns, log, status, findings, warnings
        )
        writer.write_summary(summary)
    return summary


def _ready_pipeline(
    job: Job, config: Config, known: Map, inputs: Inputs, progress: Progress
) -> Pipeline:
    """The pipeline with its kernels loaded, so that the first frame's CPU is its own."""
    pipeline = Pipeline(config, known, keep_for_smoothing=job.smooth)
    for source in inputs.sources:
        pipeline.add_source(source)
    warm_ups = [pipeline.backend.warm_up, *(each.warm_up for each in pipeline.frontends.values())]
    for done, warm_up in enumerate(warm_ups):
        progress("loading kernels", done, len(warm_ups))
        warm_up()
    progress("loading kernels", len(warm_ups), len(warm_ups))
    if job.initial_pose is not None:
        pipeline.set_initial_pose(job.initial_pose)
    return pipeline


def make_localizers(
    config: Config, known: Map, inputs: Inputs, any_mount: bool = False
) -> dict[str, Localizer[Any]]:
    """A bare localizer for each source that never rests, by its name."""
    return {
        each.name: CloudLocalizer(known.cloud, config.cloud, any_mount)
        if each.kind == "cloud" and known.cloud is not None
        else CameraLocalizer(known.landmarks, known.layout, config.camera)
        for each in inputs.leads
    }
