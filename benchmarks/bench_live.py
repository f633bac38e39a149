"""Latency of the three nodes in real time, with camera, lidar and IMU at once."""

import gc
import os
import signal
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import in_turn, print_table
from benchmarks.live_flight import LAP_NS, NODES, LiveFlight, mission
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.poses import pose_of
from robust_pose_ros.ros.nodes.dialect import message_type, qos_profile
from robust_pose_ros.ros.telemetry.outlet import TRACKS

from support.ros import Graph
from support.small_mission import IMAGE, IMU, POINTS

LAPS = 2
SETTLING_NS = 2 * 10**9  # The first search of the map is not counted.
FIX_TYPE = "geometry_msgs/PoseWithCovarianceStamped"
TRACKING = {
    "IMU to odometry": (IMU, "/pose_fuser/odometry", "nav_msgs/Odometry"),
    "image to fix": (IMAGE, "/camera_localizer/fix", FIX_TYPE),
    "scan to fix": (POINTS, "/cloud_localizer/fix", FIX_TYPE),
}
CAMERA_ALONE = dict(list(TRACKING.items())[:2])
LOST = {  # On another room's map.
    "image to pose in `odom`": (IMAGE, "/pose_fuser/odom", "nav_msgs/Odometry"),
    "image to tracks": (IMAGE, "/camera_localizer/tracks", TRACKS.type_name),
    "scan to odometry": (POINTS, "/cloud_localizer/odometry", "nav_msgs/Odometry"),
}


def cpu_s(process) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def fly(live: LiveFlight, shift_ns: int):
    """When each message was handed to DDS, by topic and stamp."""
    sent = defaultdict(dict)
    for lap in range(LAPS):
        for played in live.lap:
            time.sleep(max(played.log_ns + shift_ns + lap * LAP_NS - time.time_ns(), 0) * 1e-9)
            now_ns = time.time_ns()
            sent[played.topic][live.send(played, shift_ns + lap * LAP_NS)] = now_ns
    return sent


def drained(subscription):
    """Each message with the time that DDS received it, which owes nothing to this process."""
    while taken := subscription.handle.take_message(subscription.msg_type, False):
        yield taken[0], taken[1]["received_timestamp"]


def rmse_cell(live: LiveFlight, start_ns: int, messages) -> str:
    times_s = np.array([(stamp_of(each) - start_ns) % LAP_NS * 1e-9 for each in messages])
    errors = [pose_of(each)[:3, 3] for each in messages] - live.flight.poses(times_s)[:, :3, 3]
    return f"{100 * np.sqrt((errors**2).sum(axis=1).mean()):.2f} cm"


def start_rows(graph: Graph, folder: Path):
    for node in NODES:
        start_s, process = time.monotonic(), graph.start(node, map=folder / "room.map")
        while "]: ready" not in graph.log(process):
            time.sleep(0.02)
        yield [f"`{node}`", f"{time.monotonic() - start_s:.1f}"]
        graph.ended(process, signal.SIGINT)


def rows(graph: Graph, folder: Path, paths):
    ears = graph.idle_node()
    subscriptions = {
        name: ears.create_subscription(
            message_type(kind), topic, print, qos_profile("reliable", 5000)
        )
        for name, (_, topic, kind) in paths.items()
    }
    live = LiveFlight(graph, folder, mission(), is_lost=paths is LOST)
    if paths is CAMERA_ALONE:
        live.lap = [each for each in live.lap if each.topic != POINTS]
    gc.freeze()
    start_ns, cpu_before_s = time.time_ns(), [cpu_s(each) for each in live.processes]
    sent = fly(live, start_ns - live.flight.start_ns)
    shares = [
        (cpu_s(p) - s) / (LAPS * LAP_NS * 1e-9)
        for p, s in zip(live.processes, cpu_before_s, strict=True)
    ]
    graph.diagnosed("cloud_localizer: process")
    answering = np.roll(shares, 1)[: len(paths)]  # The fuser first.
    for (name, (topic, _, _)), share in zip(paths.items(), answering, strict=True):
        asked = {stamp: at for stamp, at in sent[topic].items() if stamp > start_ns + SETTLING_NS}
        answers = [(m, at) for m, at in drained(subscriptions[name]) if stamp_of(m) in asked]
        latencies_ms = [1e-6 * (at_ns - asked[stamp_of(m)]) for m, at_ns in answers]
        yield (
            name,
            f"{100 * len(answers) / len(asked):.1f} % of {len(asked)}",
            *(f"{each:.1f} ms" for each in np.percentile(latencies_ms, [50, 99, 100])),
            rmse_cell(live, start_ns, [m for m, _ in answers]) if paths is not LOST else "",
            f"{100 * share:.0f} %",
        )


def orb_ms() -> float:
    """How fast the machine is just now."""
    flown = mission()
    stamps_ns = flown.flight.stamps_ns(1)
    images = [
        (flown.camera.image(flown.scene, flown.flight.pose(ns), ns).image,) for ns in stamps_ns
    ]
    (seconds,), _ = in_turn(
        [lambda image: cv2.ORB_create(1000).detectAndCompute(image, None)], images
    )
    return 1e3 * seconds


def main(folder: Path):
    flights = {"tracking": TRACKING, "tracking with the lidar off": CAMERA_ALONE, "lost": LOST}
    for state, paths in flights.items():
        with Graph(folder, as_in_flight=True) as graph:
            print_table(
                f"Live and {state}, simulated: 640 × 480 JPEG at 20 Hz, 100,000 points at 10 Hz, "
                "IMU at 200 Hz",
                ["path", "answered", "median", "99th percentile", "worst", "RMSE", "of one core"],
                list(rows(graph, folder, paths)),
            )
        print(f"\nORB takes {orb_ms():.1f} ms on these pictures.")
    with Graph(folder, as_in_flight=True) as graph:
        print_table("From start to ready", ["node", "wall time, s"], start_rows(graph, folder))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
