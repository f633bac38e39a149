"""One replay, from its files to its folder of results."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from robust_pose_ros.config import Config, load_config
from robust_pose_ros.errors import InputError
from robust_pose_ros.files.naming import AnyPath
from robust_pose_ros.files.output_folder import output_folder
from robust_pose_ros.fusion import Fuser
from robust_pose_ros.localizers.base import Localizer
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.maps.file import Map, open_maps
from robust_pose_ros.progress import Progress, silent
from robust_pose_ros.recordings import results
from robust_pose_ros.recordings.opening import open_recording
from robust_pose_ros.recordings.sensors import Kind, Sensors
from robust_pose_ros.replay.inputs import Inputs, choose_inputs
from robust_pose_ros.replay.job import Job
from robust_pose_ros.replay.odometries import OwnOdometries
from robust_pose_ros.replay.pipeline import Pipeline
from robust_pose_ros.replay.summary import summarize
from robust_pose_ros.replay.writer import ResultWriter
from robust_pose_ros.telemetry.result_bag import ResultBag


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
    with output_folder(output, names) as folder:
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
    sensors.configure({kind: getattr(config, kind.value) for kind in Kind})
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
    localizers = make_localizers(config, known, inputs)
    fuser = Fuser(config.fuser, keep_for_smoothing=job.smooth)
    odometries = OwnOdometries(inputs, config, fuser)
    # So that the first frame's CPU time is its own.
    warm_ups = [
        *(localizer.warm_up for localizer in localizers.values()),
        fuser.warm_up,
        odometries.warm_up,
    ]
    for done, warm_up in enumerate(warm_ups):
        progress("loading kernels", done, len(warm_ups))
        warm_up()
    progress("loading kernels", len(warm_ups), len(warm_ups))
    if job.initial_pose is not None:
        fuser.set_initial_pose(job.initial_pose)

    with ExitStack() as stack:
        trajectories = [*localizers, "fused", *["smoothed"] * job.smooth]
        writer = stack.enter_context(ResultWriter(folder, trajectories))
        map_points = {name: localizer.map_points() for name, localizer in localizers.items()}
        writer.write_map_preview(list(map_points.values()))
        bag = None
        if job.write_bag:
            bag = stack.enter_context(ResultBag(folder / results.BAG, config, map_points))
        pipeline = Pipeline(sensors, inputs, localizers, odometries, fuser, writer, bag)
        total = sum(sensors.recording.topics[topic].count for topic in inputs.topics)
        for done, arrival in enumerate(sensors.stream(inputs.topics), start=1):
            pipeline.take(arrival)
            progress("localizing", done, total)
        for estimate in fuser.smoothed() if job.smooth else ():
            writer.add_pose("smoothed", estimate)
        summary = summarize(job, sensors, inputs, pipeline, fuser.status(), writer.counts)
        writer.write_summary(summary)
    return summary, pipeline.failure()


def make_localizers(
    config: Config, known: Map, inputs: Inputs, any_mount: bool = False
) -> dict[str, Localizer[Any]]:
    localizers: dict[str, Localizer[Any]] = {}
    if "camera" in inputs.localizers:
        localizers["camera"] = CameraLocalizer(known.landmarks, known.layout, config.camera)
    if "cloud" in inputs.localizers and known.cloud is not None:
        localizers["cloud"] = CloudLocalizer(known.cloud, config.cloud, any_mount)
    return localizers
