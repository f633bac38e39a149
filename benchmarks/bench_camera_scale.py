"""How the camera localizer's cost grows with the map.

The real `euroc_v1_01` map is joined by copies far away, their descriptors scrambled so that each
is another place. Each map is opened and flown in a process of its own.
"""

import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import camera_cases as cases
from benchmarks.harness import cpu_seconds, data_folder, print_table
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.mapping.landmarks import build_landmarks
from robust_pose_ros.maps.descriptor_index import DescriptorIndex
from robust_pose_ros.maps.file import Map, load_map, save_map
from robust_pose_ros.maps.landmarks import LandmarkMap, typed_arrays

CASE = "euroc_v1_01"


def enlarged(real, copies):
    rng, arrays, places = np.random.default_rng(0), real.to_arrays(), range(copies)
    for name in (*real.landmarks._fields, *real.views._fields):
        one = arrays[name]
        if name.endswith("_starts"):
            arrays[name] = np.concatenate([[0], *(one[1:] + k * one[-1] for k in places)])
        elif name in ("positions", "view_poses"):
            arrays[name] = np.concatenate(
                [one + 50.0 * k * np.eye(one.shape[1])[0] for k in places]
            )
        else:
            shift = len(real) if name == "view_landmarks" else 0
            arrays[name] = np.concatenate([one + k * shift for k in places])
    index = real.index
    descriptors = [index.descriptors[:, rng.permutation(128) if k else slice(None)] for k in places]
    owners = [index.descriptor_landmarks + k * len(real) for k in places]
    index = DescriptorIndex.build(np.concatenate(descriptors), np.concatenate(owners))
    return LandmarkMap.from_arrays(typed_arrays(arrays | index.to_arrays()))


def measured(path):
    samples, truth = cases.flight_of(data_folder() / CASE)
    localizer = CameraLocalizer(load_map(path).landmarks)
    localizer.warm_up()
    errors_m, _ = cases.position_errors(list(map(localizer.localize, samples)), truth)
    lone = samples[::9]
    found = len(cases.position_errors(cases.lone_results(localizer, lone), truth[::9])[0])
    search_s = cpu_seconds(lambda: cases.lone_results(localizer, lone), 2) / len(lone)
    tracking_s = np.inf
    for _ in range(3):
        cases.lone_results(localizer, samples[:1])
        tracking_s = min(
            tracking_s, cpu_seconds(lambda: list(map(localizer.localize, samples[1:])), 1)
        )
    peak_kb = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return (
        tracking_s / (len(samples) - 1),
        search_s,
        f"{found}/{len(lone)}",
        cases.rms(errors_m),
        peak_kb,
    )


def rows(real, path):
    base = None
    for copies in (1, 10, -(-1_000_000 // len(real))):
        save_map(Map(enlarged(real, copies)), path)
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            *seconds, found, rmse_m, peak_kb = fresh.submit(measured, path).result()
        base = base or seconds
        times = [
            f"{1e3 * s:.1f} ({s / first:.2f}×)" for s, first in zip(seconds, base, strict=True)
        ]
        yield [
            f"{copies * len(real):,}",
            *times,
            found,
            f"{100 * rmse_m:.2f}",
            f"{peak_kb * 1.024e-3:.0f}",
        ]


def main():
    real = build_landmarks(cases.survey_of(data_folder() / CASE)).map
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            "A real flight in a map enlarged with simulated places",
            ["landmarks", "tracking, ms", "search, ms", "lone frames found", "RMSE, cm",
             "peak memory of the process, MB"],
            rows(real, Path(folder) / "large.map"),
        )  # fmt: skip


if __name__ == "__main__":
    main()
