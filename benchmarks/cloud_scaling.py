"""A simulated town of ten million points, and a tenth of it. Each step has its own process."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.maps.file import Map, load_map, save_map
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.scenes import street

from support import clouds

VOXEL_M = 0.2


def peak_gb():
    """Unlike `getrusage`, this does not start from the peak of the parent process."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6


def build(count, path):
    """Streets side by side, with about one point for each voxel: the most that a map can keep."""
    points, filled, seed = np.empty((count, 3)), 0, 0
    while filled < count:
        block = street(seed).surface_points(VOXEL_M)[: count - filled]
        points[filled : filled + len(block)] = block + np.array([seed % 3 * 170, seed // 3 * 62, 0])
        filled, seed = filled + len(block), seed + 1
    start = time.process_time()
    cloud = CloudMap.from_points(points, VOXEL_M)
    save_map(Map(cloud=cloud), path)
    return [
        f"{len(cloud.surfels.rows):,}",
        f"{time.process_time() - start:.1f}",
        f"{peak_gb():.2f}",
    ]


def fly(path):
    flight = Flight([(-30, 0, 2, 0), (0, 1, 3, 0.5), (30, 0, 2, 0)], 10)
    scans = [
        (clouds.SPINNING.scan_in_flight(street(), flight, stamp), flight.pose(stamp))
        for stamp in flight.stamps_ns(10)
    ]
    CloudLocalizer(clouds.surveyed("room")).warm_up()
    start = time.process_time()
    localizer = CloudLocalizer(load_map(path).cloud)
    open_s = time.process_time() - start
    results = [localizer.localize(sample) for sample, _ in scans]
    first_s, *others_s = (sum(result.stage_cpu_s.values()) for result in results)
    errors_m = clouds.errors_m(results, scans)
    return [
        f"{open_s:.1f}", f"{first_s:.2f}", f"{1e3 * np.median(others_s):.2f}", f"{peak_gb():.2f}",
        f"{len(errors_m)}/{len(scans)}, {100 * clouds.rms(errors_m):.1f} cm",
    ]  # fmt: skip


def scaling_table():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (1_000_000, 10_000_000):
            path = Path(folder) / f"{count}.map"
            rows.append([f"{count:,}", *alone(build, count, path), *alone(fly, path)])
    print_table(
        "Large maps (simulated)",
        ["points", "surfels", "build, s", "build, GB", "reopen, s", "search, s", "a scan, ms",
         "in flight, GB", "fixes, RMSE"],
        rows,
    )  # fmt: skip


def alone(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as worker:
        return worker.submit(function, *arguments).result()
