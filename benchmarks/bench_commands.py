"""Whole commands, start-up included, in units of one ORB extraction of the same pictures."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from benchmarks import camera_cases as cases
from benchmarks.harness import data_folder, in_turn, print_table
from robust_pose_ros.core.records import Fix
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.maps.file import load_map

REPLAYS = [("hall", "hall"), ("hall", "euroc_v1_01"), ("desk", "desk"), ("desk", "kitchen")]


def run(*arguments):
    """CPU and wall seconds."""
    command = [sys.executable, "-m", "robust_pose_ros.cli", *map(str, arguments)]
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), time.monotonic() - start


def orb(sample):
    return cv2.ORB_create(1000).detectAndCompute(sample.image, None)


def cost_cells(pictures, *arguments):
    """ORB is timed just before and just after."""
    some = [(each,) for each in pictures[::2]]
    (before_s,), _ = in_turn([orb], some)
    cpu_s, wall_s = run(*arguments)
    (after_s,), _ = in_turn([orb], some)
    return [f"{cpu_s / len(pictures) / np.mean([before_s, after_s]):.1f}", f"{cpu_s / wall_s:.1f}"]


def building(case, folder):
    survey = data_folder() / case / "survey"
    return "map", "build", survey, "--poses", survey.with_suffix(".tum"), "-o", folder / case


def command_rows(folder):
    pictures = [view.image for view in cases.survey_of(data_folder() / "desk")]
    cells = cost_cells(pictures, *building("desk", folder))
    yield ["`map build` of `desk`, with poses", *cells, ""]
    for case, place in REPLAYS:
        pictures, result = cases.flight_of(data_folder() / case)[0], folder / "result"
        flight = data_folder() / case / "flight"
        cells = cost_cells(pictures, "replay", flight, "--map", folder / place, "-o", result)
        sources = json.loads((result / "summary.json").read_text())["sources"]
        fixes = ", ".join(
            f"{name} {each['fixes']}/{each['frames']}" for name, each in sources.items()
        )
        yield [f"`replay` of `{case}`" + f", on `{place}`'s map" * (place != case), *cells, fixes]


def search_row(case, place, folder):
    landmarks, (samples, truth) = (
        load_map(folder / place).landmarks,
        cases.flight_of(data_folder() / case),
    )
    step = len(samples) // 30

    def search(sample):
        return CameraLocalizer(landmarks).localize(sample)

    (orb_s, search_s), (_, results) = in_turn([orb, search], [(each,) for each in samples[::step]])
    errors_m = [
        np.linalg.norm((each.T_map_body - T)[:3, 3])
        for each, T in zip(results, truth[::step], strict=True)
        if isinstance(each, Fix)
    ]
    worst = f"{100 * max(errors_m):.1f}" if errors_m else ""
    found = f"{len(errors_m)}/{len(results)}"
    return [f"`{case}`", f"`{place}`", f"{search_s / orb_s:.1f}", found, worst]


def start_rows(folder):
    evaluate = "evaluate", folder / "result", "--truth", data_folder() / "desk/truth.tum"
    for name, arguments in (("`--help`", ["--help"]), ("`evaluate`", evaluate)):
        yield [name, f"{min(run(*arguments)[1] for _ in range(3)):.2f}"]
    start = time.monotonic()
    subprocess.run([sys.executable, "-c", "import numpy"], check=True)
    yield ["`python -c 'import numpy'`", f"{time.monotonic() - start:.2f}"]


def main(folder):
    run("compile")
    for case in ("hall", "euroc_v1_01", "kitchen", "desk"):
        run(*building(case, folder))
    print_table(
        "Whole commands (real)",
        ["command", "CPU for a frame, ORB", "cores in use", "fixes"],
        command_rows(folder),
    )
    searches = [(case, case) for case in ("euroc_v1_01", "desk", "kitchen")] + REPLAYS[:2]
    print_table(
        "One search with no prior (real)",
        ["pictures", "map", "CPU, ORB", "found", "worst, cm"],
        (search_row(*each, folder) for each in searches),
    )
    print_table("From start to end", ["command", "wall time, s"], start_rows(folder))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
