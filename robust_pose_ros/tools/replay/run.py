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
from robust_pose_ros.maps.file import Map, open_maps
from robust_pose_ros.pipeline.stack import Stack, localizer_of
from robust_pose_ros.ros.telemetry.result_bag import ResultBag
from robust_pose_ros.tools.replay.inputs import Inputs, choose_inputs
from robust_pose_ros.tools.replay.job import Job
from robust_pose_ros.tools.replay.pipeline import Pipeline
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
    prepared = prepare(job)
    names = [*results.FILES, *[results.BAG] * job.write_bag]
    with output_folder(output, names) as folder, every_core():
        summary, failure = _run(*prepared, folder, progress)
        if failure:
            raise InputError(f"{job.flight}: no message could be used. {failure}")
    return summary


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


def _run(
    job: Job,
    config: Config,
    known: Map,
    sensors: Sensors,
    inputs: Inputs,
    folder: Path,
    progress: Progress,
) -> tuple[dict[str, Any], str]:
    """The summary; and the cause, if not one image, scan or pose could be read."""
    stack = Stack(config, known, keep_for_smoothing=job.smooth)
    for source in inputs.sources:
        stack.add_source(source)
    fuser = stack.fuser
    # So that the first frame's CPU is its own.
    warm_ups = [fuser.warm_up, *(each for name in stack.sources for each in stack.warm_ups(name))]
    for done, warm_up in enumerate(warm_ups):
        progress("loading kernels", done, len(warm_ups))
        warm_up()
    progress("loading kernels", len(warm_ups), len(warm_ups))
    if job.initial_pose is not None:
        fuser.set_initial_pose(job.initial_pose)

    with ExitStack() as outputs:
        points = {each.kind: stack.localizers[each.name].map_points() for each in inputs.sources}
        trajectories = [*points, "fused", *["smoothed"] * job.smooth]
        writer = outputs.enter_context(ResultWriter(folder, trajectories))
        writer.write_map_preview(list(points.values()))
        bag = None
        if job.write_bag:
            shown = {each.name: points[each.kind] for each in inputs.sources}
            bag = outputs.enter_context(ResultBag(folder / results.BAG, config, shown))
        pipeline = Pipeline(sensors, inputs, stack, writer, bag)
        total = sum(sensors.recording.topics[topic].count for topic in inputs.topics)
        sampled = [*(each.topic for each in inputs.leads), *inputs.partners]
        for done, arrival in enumerate(sensors.stream(inputs.topics, sampled), start=1):
            pipeline.take(arrival)
            progress("localizing", done, total)
        writer.write_fixes()
        for estimate in fuser.smoothed() if job.smooth else ():
            writer.add_pose("smoothed", estimate)
        summary = summarize(job, sensors, inputs, pipeline, stack, writer.counts)
        writer.write_summary(summary)
    return summary, pipeline.failure()


def make_localizers(
    config: Config, known: Map, inputs: Inputs, any_mount: bool = False
) -> dict[str, Localizer[Any]]:
    """Of the sources that never rest."""
    return {each.name: localizer_of(each.kind, config, known, any_mount) for each in inputs.leads}
