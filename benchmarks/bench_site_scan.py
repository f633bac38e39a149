"""A simulated building's scan of 100 million points, made into a map."""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import laspy
import numpy as np
import pye57

from benchmarks.harness import print_table
from robust_pose_ros.maps.file import open_maps, save_map

POINTS, STATIONS = 100_000_000, 50
CORNER = np.array([691_000.0, 5_334_000.0, 520.0])
SIZE_M, ROOM_M = np.array([100.0, 50.0, 16.0]), np.array([10.0, 10.0, 4.0])


def stations():
    """Each sees the floors and walls of one bay, through four storeys, with 3 mm of noise."""
    rng, count = np.random.default_rng(0), POINTS // STATIONS
    for index in range(STATIONS):
        points = rng.random((count, 3)) * (*ROOM_M[:2], SIZE_M[2])
        rows, across = np.arange(count), rng.integers(3, size=count)
        snapped = np.round(points[rows, across] / ROOM_M[across]) * ROOM_M[across]
        points[rows, across] = snapped + rng.normal(0, 0.003, count)
        yield CORNER + (*divmod(index, 5), 0) * ROOM_M, points


def write_laz(path):
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.scales, header.offsets = np.full(3, 1e-3), CORNER
    with laspy.open(path, "w", header=header) as writer:
        for place, points in stations():
            record = laspy.ScaleAwarePointRecord.zeros(len(points), header=header)
            record.x, record.y, record.z = (place + points).T
            writer.write_points(record)


def write_e57(path):
    with pye57.E57(str(path), mode="w") as file:
        for place, points in stations():
            columns = {
                f"cartesian{a}": each.copy() for a, each in zip("XYZ", points.T, strict=True)
            }
            file.write_scan_raw(columns, rotation=np.array([1.0, 0, 0, 0]), translation=place)


def row(path):
    start = time.process_time()
    made = open_maps([path])
    save_map(made, path.with_suffix(".map"))
    cpu_s, peak_kb = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    within = (made.cloud.points() - CORNER + ROOM_M / 2) % ROOM_M - ROOM_M / 2
    summary, off_mm = made.cloud.summary(), 1e3 * np.median(np.abs(within).min(axis=1))
    figures = summary["voxel_m"], f"{off_mm:.1f}", f"{cpu_s:.0f}", f"{peak_kb / 1e6:.1f}"
    return [path.suffix[1:].upper(), f"{summary['points']:,}", *figures]


def rows(folder):
    for name, write in (("site.laz", write_laz), ("site.e57", write_e57)):
        for work in (write, row):  # Each in a new process, whose peak memory is then its own.
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                result = process.submit(work, folder / name).result()
        yield result


def main():
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            "100 million simulated points of a 100 × 50 m building with four storeys",
            ["file", "surfels", "voxel, m", "off their wall, mm", "CPU, s", "peak, GB"],
            rows(Path(scratch)),
        )


if __name__ == "__main__":
    main()
