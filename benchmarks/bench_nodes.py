"""Real recordings through the installed nodes in real time, against `replay` of the same bag."""

import gc
import signal
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import data_folder, print_table
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.poses import pose_of
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.mapping.build import build_map
from robust_pose_ros.maps.file import save_map
from robust_pose_ros.ros.nodes.dialect import message_type, qos_profile, waiting
from robust_pose_ros.tools.replay import Job, replay

from support.launching import start_planned
from support.playing import read_bag
from support.ros import Graph

CASES, RUNS = ("hall", "euroc_v1_01"), 5
DEPTH = 5000  # Messages: more than a flight's poses.
TOPICS = {"image": "/cam0/image_raw", "camera_info": "/cam0/camera_info", "imu": "/imu/data_raw"}


def fly(flight: Path, map_path: Path, folder: Path):
    """The fused positions by stamp, and the count of fixes. Nothing waits for a node."""
    messages = read_bag(flight)
    with Graph(folder, as_in_flight=True) as graph:
        ears = graph.idle_node()
        fused, fixes = (
            ears.create_subscription(
                message_type("geometry_msgs/PoseStamped"),
                f"/{node}/pose",
                print,
                qos_profile("reliable", DEPTH),
            )
            for node in ("pose_fuser", "camera_localizer")
        )
        start_planned(graph, map=map_path, journal=folder / "journals", **TOPICS)
        for topic, type_name in {each.topic: each.type_name for each in messages}.items():
            graph.connect(topic, type_name)
        for each in messages:
            if each.topic == "/tf_static":
                graph.publisher(each.topic, each.type_name).publish(each.raw)
        graph.diagnosed("camera_localizer: process")
        graph.diagnosed("pose_fuser: process")
        gc.freeze()
        sensed = [each for each in messages if each.topic != "/tf_static"]
        shift_ns = time.monotonic_ns() - sensed[0].log_ns
        for each in sensed:
            time.sleep(max(each.log_ns + shift_ns - time.monotonic_ns(), 0) * 1e-9)
            graph.publisher(each.topic, each.type_name).publish(each.raw)
        graph.diagnosed("pose_fuser: process")
        for process in graph.running[:]:
            graph.ended(process, by=signal.SIGINT)
        positions = {stamp_of(each): pose_of(each)[:3, 3] for each in waiting(fused, DEPTH)}
        return positions, len(waiting(fixes, DEPTH))


def replayed(flight: Path, map_path: Path, folder: Path):
    """As `fly` returns, of a bag or a folder of journals."""
    replay(Job(flight, [map_path]), folder)
    fused, fixes = (read_trajectory(folder / f"{name}.tum") for name in ("fused", "camera"))
    return dict(zip(fused.stamps_ns.tolist(), fused.poses[:, :3, 3], strict=True)), len(fixes)


def distances_m(positions, others):
    return np.array(
        [np.linalg.norm(positions[ns] - others[ns]) for ns in positions.keys() & others]
    )


def rms_cm(distances) -> str:
    return f"{100 * np.sqrt(np.mean(distances**2)):.2f}"


def rmse_cm(positions, truth) -> str:
    stamps_ns = [ns for ns in positions if truth.stamps_ns[0] <= ns <= truth.stamps_ns[-1]]
    true = np.transpose([np.interp(stamps_ns, truth.stamps_ns, x) for x in truth.poses[:, :3, 3].T])
    return rms_cm(distances_m(positions, dict(zip(stamps_ns, true, strict=True))))


def rows(case: Path, folder: Path):
    map_path, truth = folder / f"{case.name}.map", read_trajectory(case / "truth.tum")
    save_map(build_map(case / "survey", case / "survey.tum").map, map_path)
    plain, fixes = replayed(case / "flight", map_path, folder / case.name)
    yield f"`{case.name}`", "`replay`", fixes, len(plain), rmse_cm(plain, truth), "", ""
    for run in range(1, RUNS + 1):
        (scratch := folder / f"{case.name}_{run}").mkdir()
        live, fixes = fly(case / "flight", map_path, scratch)
        again, _ = replayed(scratch / "journals", map_path, scratch / "result")
        same = f"{distances_m(live, again).max():.0e}" if live.keys() == again.keys() else "differ"
        apart = rms_cm(distances_m(live, plain))
        yield f"`{case.name}`", f"nodes {run}", fixes, len(live), rmse_cm(live, truth), apart, same


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print_table(
            "Real recordings through the nodes, in real time",
            ["case", "run", "fixes", "fused poses", "RMSE, cm", "RMS from `replay`, cm",
             "worst from its journals' replay, m"],
            (row for case in CASES for row in rows(data_folder() / case, Path(name))),
        )  # fmt: skip
