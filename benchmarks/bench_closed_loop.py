"""A whole simulated sortie on our pose, beside the same one flown on the truth."""

import numpy as np

from benchmarks.closed_loop.loop import Avionics, fly
from benchmarks.closed_loop.sortie import FULL
from benchmarks.harness import print_table
from robust_pose_ros.tools.simulation.mission import forward_camera

CAMERA = forward_camera()
RUNS = [("px4", 0), ("mavros", 1)]  # Each seed has other biases and noise.
UPSETS = [("leaving", "off the map"), ("rejoining",), ("blackout", "after it"), ("reset",)]


def rms(values):
    return np.sqrt(np.mean(values**2))


def row(mode, seed, on_truth):
    ours = fly(FULL, Avionics(CAMERA, 20.0, mode), seed)
    ours_m, truths_m = (rms(each.errors_m("figure of eight")) for each in (ours, on_truth))
    return [
        mode,
        f"{100 * ours.errors_m('hover').max():.1f}",
        f"{100 * ours_m:.1f} ({ours_m / truths_m:.2f}×)",
        *(f"{100 * ours.errors_m(*legs, beside=on_truth).max():.1f}" for legs in UPSETS),
        f"{100 * ours.errors_m('landing')[-1]:.1f}",
    ]


def main():
    on_truth = fly(FULL)
    print_table(
        "A simulated sortie, in cm",
        ["mode", "hover", "eight", "off the map", "rejoining", "blackout", "reset", "landing"],
        (row(mode, seed, on_truth) for mode, seed in RUNS),
    )


if __name__ == "__main__":
    main()
