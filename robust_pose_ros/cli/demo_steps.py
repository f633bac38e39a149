"""The demo's simulated recordings, written as a real vehicle's would be, and their map."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from robust_pose_ros.arrays import Floats
from robust_pose_ros.maps.file import save_map
from robust_pose_ros.progress import Progress
from robust_pose_ros.recordings.trajectories.trajectory import tum_row
from robust_pose_ros.recordings.writing import BagWriter
from robust_pose_ros.records import ImageSample
from robust_pose_ros.simulation.mission import Mission, room_flight
from robust_pose_ros.survey.build import build_map

_TRUTH_RATE_HZ = 200


def record_and_map(folder: Path, duration_s: float, progress: Progress) -> list[str]:
    """Returns the map's warnings. The flight is rendered while the map is built."""
    mission = Mission(flight=room_flight(duration_s))
    record_survey(mission, folder, progress)
    with ThreadPoolExecutor(1) as pool:
        flight = pool.submit(record_flight, mission, folder, progress)
        built = build_map(folder / "survey", folder / "survey.tum", progress=progress)
        flight.result()
    save_map(built.map, folder / "room.map")
    return built.warnings


def record_survey(mission: Mission, folder: Path, progress: Progress) -> None:
    poses = []
    progress("simulating the survey", 0, mission.stations)
    with BagWriter(folder / "survey") as bag:
        for station in mission.survey():
            bag.add_sample(station.image)
            bag.add_sample(station.depth)
            if station.scan:
                bag.add_sample(station.scan)
            poses.append((station.stamp_ns, station.T_map_body))
            progress("simulating the survey", len(poses), mission.stations)
    _write_poses(folder / "survey.tum", poses)


def record_flight(mission: Mission, folder: Path, progress: Progress) -> None:
    flight, frames = mission.flight, 0
    total = len(flight.stamps_ns(mission.camera_rate_hz))
    with BagWriter(folder / "flight") as bag:
        for sample in mission.samples():
            bag.add_sample(sample)
            if isinstance(sample, ImageSample):
                frames += 1
                progress("simulating the flight", frames, total)
    stamps_ns = flight.stamps_ns(_TRUTH_RATE_HZ)
    _write_poses(folder / "truth.tum", ((each, flight.pose(each)) for each in stamps_ns))


def _write_poses(path: Path, poses: Iterable[tuple[int, Floats]]) -> None:
    path.write_text("".join(tum_row(*pose) for pose in poses))
