"""Each real case under seeded perturbations: the yardstick for any change to the estimators.

One run is noise, as rounding alone moves an error by half. For a quicker look, name the trials:

    python -m benchmarks.bench_ensemble hall desk/depth --runs 8 --maps some/folder
"""

import argparse
import json
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import data_folder, print_table
from benchmarks.perturbation import write_perturbed_flight, write_perturbed_map
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.results import Result
from robust_pose_ros.tools.evaluation.consistency import consistency, measured_part
from robust_pose_ros.tools.evaluation.score import Method, compare
from robust_pose_ros.tools.replay import Job, replay

RUNS, MAPS = 20, 4  # A map costs more to build than a flight to replay, so runs share them.
MISLEADING_M, MISLEADING_RAD, MISLEADING_SIGMAS = 0.3, np.radians(10), 3.0
POSE_WITHIN_NS = 15_000_000  # Of a frame. The IMU gives a pose every 5 or 10 ms.


class Trial(NamedTuple):
    case: str
    without: tuple[str, ...] = ()
    leaves_map: bool = False  # Whether the fused pose after the last fix gets a row of its own.


TRIALS = {
    "hall": Trial("hall", leaves_map=True),
    "euroc_v1_01": Trial("euroc_v1_01"),
    "desk/both": Trial("desk"),
    "desk/camera": Trial("desk", ("depth",)),
    "desk/depth": Trial("desk", ("camera",)),
    **{
        case: Trial(case)
        for case in ("kitchen", "fountain", "kitti", "street", "floor", "fields", "seasons")
    },
    **{case: Trial(case) for case in ("imu_euroc_v1_02", "imu_euroc_mh_05", "imu_tumvi_room1")},
}


def count_misleading(errors, covariances):
    """Poses that are far off, and further than three of their own σ in that direction."""
    misleads = np.zeros(len(errors), bool)
    for half, limit in ((slice(0, 3), MISLEADING_M), (slice(3, 6), MISLEADING_RAD)):
        error, covariance = errors[:, half], covariances[:, half, half]
        size = np.linalg.norm(error, axis=1)
        variance = np.einsum("ni,nij,nj->n", error, covariance, error) / np.maximum(size**2, 1e-30)
        misleads |= (size > limit) & (size**2 > MISLEADING_SIGMAS**2 * variance)
    return int(misleads.sum())


def figures_of(trajectory, truth, frames_ns, from_ns=0):
    """One run's figures for one trajectory, from that stamp on."""
    frames_ns, stamps_ns = frames_ns[frames_ns > from_ns], np.sort(trajectory.stamps_ns)
    first, end = (
        stamps_ns.searchsorted(frames_ns + by) for by in (-POSE_WITHIN_NS, POSE_WITHIN_NS)
    )
    figures = {"share": float(np.mean(end > first)), "misleading": 0}
    if not (stamps_ns > from_ns).any():
        return figures
    comparison = compare(trajectory, truth, Method())
    kept = comparison.estimate.stamps_ns > from_ns
    errors, covariances = comparison.errors[kept], comparison.estimate.covariances[kept]
    measured = measured_part(errors[:, :3], covariances[:, :3, :3])
    found = consistency(errors, covariances)
    return figures | {
        "rmse_m": float(np.sqrt(np.mean(np.sum(measured**2, axis=1)))),
        "nees": found.mean_nees,
        "inside": found.inside_99,
        "misleading": count_misleading(errors, covariances),
    }


def run_once(trial, seed, maps_folder):
    """The figures of each of its trajectories, by name."""
    case, maps = data_folder() / trial.case, []
    if (case / "survey").exists():
        maps = [maps_folder / f"{trial.case}_{seed % MAPS}.map"]
        if not maps[0].exists():
            write_perturbed_map(case, seed % MAPS, maps[0])
    with tempfile.TemporaryDirectory() as scratch:
        flight, folder = Path(scratch, "flight"), Path(scratch, "result")
        write_perturbed_flight(case / "flight", seed, flight)
        replay(Job(flight, maps, without=trial.without), folder)
        result, truth, frames_ns = Result(folder), open_poses(case / "truth.tum"), defaultdict(list)
        for frame in result.frames():
            frames_ns[frame.source].append(frame.stamp_ns)
        frames_ns["fused"] = max(frames_ns.values(), key=len)
        paths = {name: result.trajectory(name) for name in result.names}
    figures = {name: figures_of(paths[name], truth, np.array(frames_ns[name])) for name in paths}
    if trial.leaves_map:
        last_fix_ns, all_ns = paths["camera"].stamps_ns.max(), np.array(frames_ns["fused"])
        figures["off the map"] = figures_of(paths["fused"], truth, all_ns, last_fix_ns)
    return figures


def rows_of(name, runs):
    for trajectory in runs[0]:
        columns = defaultdict(list)
        for run in runs:
            for figure, value in run[trajectory].items():
                columns[figure].append(value)
        cells = ["", "", "", "", ""]
        if errors_cm := [100 * each for each in columns["rmse_m"]]:
            cells = [f"{each:.2f}" for each in np.percentile(errors_cm, [50, 90, 100])]
            cells += [f"{np.median(columns['nees']):.1f}", f"{np.mean(columns['inside']):.1%}"]
        share, misleading = np.mean(columns["share"]), sum(columns["misleading"])
        yield [f"`{name}`", trajectory, *cells, f"{share:.1%}", misleading]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("trials", nargs="*", help=f"any of {', '.join(TRIALS)}; by default, all")
    parser.add_argument("--runs", type=int, default=RUNS)
    parser.add_argument("--maps", type=Path, help="a folder that keeps the maps for next time")
    parser.add_argument("--json", type=Path, help="a file for every run's figures")
    arguments, every_run = parser.parse_args(), {}
    if unknown := set(arguments.trials) - set(TRIALS):
        parser.error(f"no trial is named {', '.join(sorted(unknown))}")

    def rows(maps):
        for name in arguments.trials or TRIALS:
            every_run[name] = [run_once(TRIALS[name], seed, maps) for seed in range(arguments.runs)]
            if arguments.json:
                arguments.json.write_text(json.dumps(every_run, indent=1))
            yield from rows_of(name, every_run[name])

    with tempfile.TemporaryDirectory() as scratch:
        (maps := arguments.maps or Path(scratch)).mkdir(parents=True, exist_ok=True)
        print_table(
            f"The real cases, each under {arguments.runs} perturbations",
            ["trial", "poses", "median RMSE, cm", "90th percentile", "worst run", "median NEES",
             "inside 99 %", "frames with a pose", "misleading, in all runs"],
            rows(maps),
        )  # fmt: skip


if __name__ == "__main__":
    main()
