"""The demo's simulated recordings, and the steps that a user would take with them."""

import threading
from collections.abc import Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.core.records import ImageSample
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.trajectory import tum_row
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.mapping.build import BuiltMap, build_map
from robust_pose_ros.maps.file import save_map
from robust_pose_ros.tools import calibrate as calibration
from robust_pose_ros.tools.calibrate.results import Calibrated
from robust_pose_ros.tools.replay import Job
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.rough_drone import LAP_S, RoughRecording, sortie, survey_walk
from robust_pose_ros.tools.simulation.scenes import room

_SURVEY_HZ, _FLIGHT_HZ, _TRUTH_HZ = 10, 15, 200


def record_and_map(folder: Path, duration_s: float, progress: Progress) -> BuiltMap:
    """Simulates the survey and the flight into `folder`, and returns the survey's map.

    The flight is rendered while the map is built. No true pose goes into the map.
    """
    scene, walk, flight = room(), survey_walk(), sortie(duration_s)
    _record(RoughRecording(scene, walk, LAP_S, _SURVEY_HZ), folder / "survey", progress)
    is_abandoned = threading.Event()

    def progress_or_stop(stage: str, done: int, total: int | None) -> None:
        if is_abandoned.is_set():
            raise CancelledError
        progress(stage, done, total)

    with ThreadPoolExecutor(1) as pool:
        recording = RoughRecording(scene, flight, duration_s, _FLIGHT_HZ)
        recorded = pool.submit(_record, recording, folder / "flight", progress_or_stop)
        try:
            built = build_map(folder / "survey", progress=progress)
            recorded.result()
        finally:
            is_abandoned.set()  # So that Ctrl-C need not wait for the rest of the flight.
    save_map(built.map, folder / "room.map")
    _write_truth(folder / "survey.tum", walk, walk.stamps_ns(_TRUTH_HZ))
    _write_truth(folder / "truth.tum", flight, flight.stamps_ns(_TRUTH_HZ))
    return built


def calibrate(folder: Path, progress: Progress) -> Calibrated:
    """Writes drone.yaml, which changes nothing if the flight is too short to show anything."""
    try:
        found = calibration.calibrate(Job(folder / "flight", [folder / "room.map"]), None, progress)
    except InputError as error:
        found = Calibrated(warnings=[str(error).removeprefix(f"{folder}/")])
    calibration.write_parameters(found, folder / "drone.yaml")
    return found


def _record(recording: RoughRecording, path: Path, progress: Progress) -> None:
    frames, total = 0, len(recording.stamps_ns)
    with BagWriter(path) as bag:
        for sample in recording.samples():
            bag.add_sample(sample)
            if isinstance(sample, ImageSample):
                frames += 1
                progress(f"simulating the {path.name}", frames, total)


def _write_truth(path: Path, flight: Flight, stamps_ns: Iterable[int]) -> None:
    """Writes the true poses as TUM, relative to the survey's start, which is the map's origin."""
    T_start_room = se3.inverse(survey_walk().pose(survey_walk().start_ns))
    path.write_text("".join(tum_row(each, T_start_room @ flight.pose(each)) for each in stamps_ns))
