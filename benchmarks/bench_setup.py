"""What a wrong clock or mount costs on real IMUs, once the fuser has had twenty seconds."""

import re
from dataclasses import replace

import numpy as np

from benchmarks.bench_fuser import CASES, read_inputs, scores
from benchmarks.harness import data_folder, print_table
from robust_pose_ros.core.records import Fix
from robust_pose_ros.fusion import Fuser
from robust_pose_ros.geometry import se3

SETTLING_S = 20
POSES_LATE_NS = 100_000_000
MISTAKES = {
    "none": (0.0, (0, 0, 0)),
    "50 ms ahead": (0.05, (0, 0, 0)),
    "100 ms behind": (-0.1, (0, 0, 0)),
    "500 ms ahead": (0.5, (0, 0, 0)),
    "500 ms behind": (-0.5, (0, 0, 0)),
    "10° about x": (0.0, (10, 0, 0)),
    "10° about y": (0.0, (0, 10, 0)),
    "10° about z": (0.0, (0, 0, 10)),
}


def late_rmse_cm(inputs, truth, ahead_s, turn_deg):
    """Also the numbers that the findings give."""
    fuser, estimates = Fuser(), []
    T_true_stated = se3.rigid(se3.rotation_from_vector(np.radians(turn_deg)))
    for each in inputs:
        if isinstance(each, Fix):
            step = fuser.add_fix("poses", each, arrival_ns=each.stamp_ns + POSES_LATE_NS)
        else:
            stamp_ns, stated = each.stamp_ns + round(ahead_s * 1e9), each.T_body_imu @ T_true_stated
            step = fuser.add_imu(replace(each, stamp_ns=stamp_ns, T_body_imu=stated), each.stamp_ns)
        estimates += [step.estimate] if step.estimate else []
    causes = " ".join(each.cause for each in fuser.status().findings)
    rmse_cm, _, _ = scores(estimates, truth[truth[:, 0] > truth[0, 0] + SETTLING_S])
    return rmse_cm, ", ".join(re.findall(r"[\d.]+(?:°| ms)", causes)) or "nothing"


def column(case):
    inputs = read_inputs(data_folder() / case / "flight")
    truth = np.loadtxt(data_folder() / case / "truth.tum")
    results = [late_rmse_cm(inputs, truth, *mistake) for mistake in MISTAKES.values()]
    return [f"{cm:.2f} cm ({cm / results[0][0]:.2f}×); {named}" for cm, named in results]


if __name__ == "__main__":
    print_table(
        f"RMSE after {SETTLING_S} s, and what is named: real IMUs, simulated poses",
        ["the IMU's mistake", *(f"`{case}`" for case in CASES)],
        zip(MISTAKES, *map(column, CASES), strict=True),
    )
