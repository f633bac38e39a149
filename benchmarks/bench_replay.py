"""Whether `replay` streams: CPU time and peak memory for a bag, and for one ten times longer."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

from benchmarks.harness import data_folder, print_table
from robust_pose_ros.io.recordings.composing import header
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.mapping.build import build_map
from robust_pose_ros.maps.file import save_map
from robust_pose_ros.tools.replay import Job, replay


def arrivals_of(case):
    """The static transforms, and then the rest."""
    bag = open_recording(data_folder() / case / "flight")
    return list(bag.messages(["/tf_static"])), list(bag.messages(set(bag.topics) - {"/tf_static"}))


def there_and_back(case, passes):
    """The flight, played forwards and backwards in turn."""
    mounts, arrivals = arrivals_of(case)
    start_ns, span_ns = arrivals[0].log_ns, arrivals[-1].log_ns - arrivals[0].log_ns
    yield from mounts
    for lap in range(passes):
        for topic, log_ns, message in arrivals[:: -1 if lap % 2 else 1]:
            into_ns = span_ns - (log_ns - start_ns) if lap % 2 else log_ns - start_ns
            stamp_ns = start_ns + lap * (span_ns + 10**8) + into_ns
            yield (
                topic,
                stamp_ns,
                replace(message, header=header(stamp_ns, message.header.frame_id)),
            )


def opening_tenths(case, tenths):
    mounts, arrivals = arrivals_of(case)
    return mounts + arrivals[: len(arrivals) * tenths // 10]


def measured(job, output):
    """In a fresh process: CPU seconds without loading the kernels, and peak memory in MB."""
    loading = []

    def progress(stage, done, total):
        if stage == "loading kernels":
            loading.append(time.process_time())

    start = time.process_time()
    summary = replay(job, output, progress)
    cpu_s = time.process_time() - start - (loading[-1] - loading[0])
    # Unlike getrusage's, this peak does not start from the parent's.
    peak_kb = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return (summary["span_ns"][1] - summary["span_ns"][0]) * 1e-9, cpu_s, peak_kb / 1e3


def rows_for(case, sensors, arrivals_for):
    with tempfile.TemporaryDirectory() as scratch:
        folder, survey, maps = Path(scratch), data_folder() / case / "survey", []
        if survey.exists():
            maps.append(folder / "map")
            save_map(build_map(survey, survey.with_suffix(".tum")).map, maps[0])
        for length in (1, 10):
            with BagWriter(folder / str(length)) as bag:
                for topic, log_ns, message in arrivals_for(case, length):
                    bag.add(topic, message, log_ns)
            job = Job(folder / str(length), maps)
            if length == 1:  # Fills numba's cache, as compiling takes memory of its own.
                replay(job, folder / "out")
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                flight_s, cpu_s, peak_mb = pool.submit(measured, job, folder / "out").result()
            bag_mb = sum(each.stat().st_size for each in job.flight.iterdir()) / 1e6
            yield [
                f"`{case}`, {sensors}",
                f"{flight_s:.0f}",
                f"{bag_mb:.0f}",
                f"{cpu_s:.2f}",
                f"{peak_mb:.0f}",
            ]


def main():
    print_table(
        "replay of real recordings, and of ten times as much",
        ["recording", "flight, s", "bag, MB", "CPU, s", "peak memory, MB"],
        [
            *rows_for("kitchen", "camera and depth", there_and_back),
            *rows_for("kitti", "lidar", there_and_back),
            *rows_for("imu_tumvi_room1", "IMU and simulated poses", opening_tenths),
        ],
    )


if __name__ == "__main__":
    main()
