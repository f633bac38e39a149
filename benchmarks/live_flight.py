"""One simulated lap, flown over and over into the three nodes, for the live benchmarks."""

import struct
from dataclasses import replace
from pathlib import Path

from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.mission import Mission
from robust_pose_ros.tools.simulation.scenes import room
from robust_pose_ros.tools.simulation.sensors import SimulatedImu

from support.playing import read_bag
from support.small_mission import IMAGE, IMU, INFO, POINTS, write_map

LAP_NS = 12 * 10**9  # The lap starts and ends at rest, at one pose.
_HOVER = Flight(
    [(3, 0, 1.8, 2.2), (2.9, 0.1, 1.9, 2.25), (2.95, -0.1, 1.7, 2.15), (3, 0, 1.8, 2.2)], 12
)
NODES = ("camera_localizer", "cloud_localizer", "pose_fuser")


def mission(camera_hz=20.0, lidar_hz=10.0, imu_hz=200.0, columns=1563, hovering=False):
    usual = Mission(flight=_HOVER) if hovering else Mission()
    lidar = replace(usual.lidar, rings=64, columns=columns, period_s=1 / lidar_hz)
    imu = SimulatedImu(rate_hz=imu_hz, bias_walks=(0.0, 0.0))  # Or it would step at each lap.
    return replace(usual, camera_rate_hz=camera_hz, lidar=lidar, imu=imu)


class LiveFlight:
    def __init__(self, graph, folder: Path, flown: Mission, is_lost: bool = False) -> None:
        self.graph, self.flight = graph, flown.flight
        map_path = folder / ("other.map" if is_lost else "room.map")
        if not map_path.exists():
            write_map(Mission(scene=room(1)) if is_lost else Mission(), map_path)
        if not (folder / "lap").exists():
            with BagWriter(folder / "lap") as bag:
                for sample in flown.samples():
                    bag.add_sample(sample)
        messages = read_bag(folder / "lap")
        self.lap = [each for each in messages if each.topic != "/tf_static"]
        remaps = f"image:={IMAGE}", f"camera_info:={INFO}", f"points:={POINTS}", f"imu:={IMU}"
        self.processes = [graph.start(node, *remaps, map=map_path) for node in NODES]
        for topic, type_name in {each.topic: each.type_name for each in self.lap}.items():
            graph.connect(topic, type_name, qos="best_effort")
        for each in messages:
            if each.topic == "/tf_static":
                graph.publisher(each.topic, each.type_name).publish(each.raw)
        for node in NODES:
            graph.diagnosed(f"{node}: process")

    def send(self, played, shift_ns: int) -> int:
        """Publishes it that much later, and returns its new stamp."""
        seconds, nanoseconds = struct.unpack_from("<iI", played.raw, 4)
        stamp_ns = seconds * 10**9 + nanoseconds + shift_ns
        raw = played.raw[:4] + struct.pack("<iI", *divmod(stamp_ns, 10**9)) + played.raw[12:]
        self.graph.publisher(played.topic, played.type_name).publish(raw)
        return stamp_ns
