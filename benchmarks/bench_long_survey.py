"""A simulated survey of twenty rooms in a 200 m ring: how it closes, and how its cost grows."""

import heapq
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path

from benchmarks.harness import print_table
from benchmarks.surveys import Aligned, building, ring, truth_of, walk
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.mapping.build import build_map
from robust_pose_ros.tools.simulation.mission import forward_camera
from robust_pose_ros.tools.simulation.sensors import SimulatedImu

ROOMS, SIDE_M, LAP_S, RATE_HZ = ring(6), 10.0, 200, 5
FLIGHT = walk(3 * ROOMS + ROOMS[:1], SIDE_M, speed_m_s=1.0)
LENGTHS_S = (60, LAP_S + 4, 3 * LAP_S)


def write_bags(folder):
    """Each is the opening of the next. Colour and depth at 640 × 480, and an IMU."""
    scene, camera = building(ROOMS, SIDE_M, range(len(ROOMS))), forward_camera()
    views = ((scene, FLIGHT.pose(stamp_ns), stamp_ns) for stamp_ns in FLIGHT.stamps_ns(RATE_HZ))
    pictures = (sense(*view) for view in views for sense in (camera.image, camera.depth))
    with ExitStack() as stack:
        bags = {each: stack.enter_context(BagWriter(folder / f"b{each}")) for each in LENGTHS_S}
        for sample in heapq.merge(
            SimulatedImu().samples(FLIGHT), pictures, key=lambda s: s.stamp_ns
        ):
            for length_s, bag in bags.items():
                if FLIGHT.time_s(sample.stamp_ns) < length_s:
                    bag.add_sample(sample)


def row(folder, length_s):
    start = time.process_time()
    built = build_map(folder / f"b{length_s}")
    cpu_s, peak_kb = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    aligned = Aligned(built.path, truth_of(FLIGHT, built.path.stamps_ns))
    return [
        length_s,
        built.summary["survey"]["placed"],
        built.summary["survey"]["loops_closed"],
        f"{100 * aligned.rmse_m:.1f}",
        f"{100 * aligned.closure_m:.1f}",
        f"{cpu_s:.0f}",
        f"{peak_kb / 1e6:.1f}",
    ]


def rows(folder):
    for length_s in LENGTHS_S:  # Each in a new process, whose peak memory is then its own.
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            yield process.submit(row, folder, length_s).result()


def main():
    with tempfile.TemporaryDirectory() as scratch:
        write_bags(Path(scratch))
        print_table(
            "A simulated ring of rooms, walked at 1 m/s",
            ["seconds", "placed", "loops", "RMSE, cm", "end from start, cm", "CPU, s", "peak, GB"],
            rows(Path(scratch)),
        )


if __name__ == "__main__":
    main()
