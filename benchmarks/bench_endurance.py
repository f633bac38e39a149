"""The nodes' memory over 30 minutes of flight, played as fast as they take it.

To be quick it hovers, with slow sensors. `python -m benchmarks.bench_endurance --full` flies laps
with the sensors of `bench_live`.
"""

import sys
import tempfile
import threading
from pathlib import Path

from benchmarks.harness import print_table
from benchmarks.live_flight import LAP_NS, NODES, LiveFlight, mission
from robust_pose_ros.ros.nodes.dialect import message_type, qos_profile

from support.ros import Graph, values_of
from support.small_mission import IMAGE, POINTS

MINUTES = (2, 10, 20, 30)
FULL = {"camera_hz": 20.0, "lidar_hz": 10.0, "imu_hz": 200.0, "columns": 1563}
THINNED = {"camera_hz": 4.0, "lidar_hz": 2.0, "imu_hz": 20.0, "columns": 256, "hovering": True}
ANSWERS = {IMAGE: "/camera_localizer/pose", POINTS: "/cloud_localizer/pose"}


def resident_mb(process) -> float:
    """Without shared memory, whose fixed segments count as resident as they are first touched."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("RssAnon:")[2].split()[0]) / 1024


def rows(graph: Graph, folder: Path, rates):
    answered = {topic: threading.Event() for topic in ANSWERS}
    for topic, event in answered.items():
        kind, qos = message_type("geometry_msgs/PoseStamped"), qos_profile("reliable", 5)
        graph.node.create_subscription(
            kind, ANSWERS[topic], lambda _, e=event: e.set(), qos, raw=True
        )
        event.set()
    ears = graph.idle_node()  # With a subscriber, the fuser makes these messages too.
    for topic, kind in (("odometry", "nav_msgs/Odometry"), ("path", "nav_msgs/Path")):
        ears.create_subscription(
            message_type(kind), f"/pose_fuser/{topic}", print, qos_profile("best_effort", 1)
        )
    live, sizes_mb = LiveFlight(graph, folder, mission(**rates)), []
    laps_a_minute = 60 * 10**9 // LAP_NS
    for lap in range(MINUTES[-1] * laps_a_minute):
        for played in live.lap:
            if event := answered.get(played.topic):
                event.wait(0.2)
                event.clear()
            live.send(played, lap * LAP_NS)
        if (lap + 1) / laps_a_minute in MINUTES:
            sizes_mb.append([resident_mb(each) for each in live.processes])
    counts = [
        values_of(graph.diagnosed(f"{node}: localization"))["fixes"] + " fixes"
        for node in NODES[:2]
    ]
    counts.append(values_of(graph.diagnosed("pose_fuser: imu"))["used"] + " IMU samples")
    for node, count, sizes in zip(NODES, counts, zip(*sizes_mb, strict=True), strict=True):
        yield f"`{node}`", count, *(f"{each:.1f} MB" for each in sizes)


if __name__ == "__main__":
    chosen = FULL if "--full" in sys.argv else THINNED
    with tempfile.TemporaryDirectory() as name, Graph(name, as_in_flight=True) as started:
        print_table(
            "Private memory, simulated: camera {camera_hz:g} Hz, lidar {lidar_hz:g} Hz, "
            "IMU {imu_hz:g} Hz".format(**chosen),
            ["node", "work", *(f"{minute} min" for minute in MINUTES)],
            list(rows(started, Path(name), chosen)),
        )
