"""The whole pipeline on each mapped real case, as `replay` and `evaluate` score it."""

import tempfile
from pathlib import Path

from benchmarks.harness import data_folder, print_table
from robust_pose_ros.evaluation.score import Method, candidates_in, score
from robust_pose_ros.maps.file import save_map
from robust_pose_ros.recordings.trajectories.sources import open_poses
from robust_pose_ros.replay import Job, replay
from robust_pose_ros.survey.build import build_map


def rows_for(case, scratch):
    save_map(build_map(case / "survey", case / "survey.tum").map, scratch / "map")
    replay(Job(case / "flight", [scratch / "map"]), scratch / "result")
    truth = open_poses(case / "truth.tum")
    for candidate in candidates_in(scratch / "result"):
        figures = score(candidate, truth, Method())
        error_m, covariance = figures.position_m, figures.covariance
        yield [
            f"`{case.name}`",
            candidate.name,
            f"{figures.availability:.1%}",
            *(
                f"{100 * each:.2f}"
                for each in (error_m.rmse, error_m.max, covariance.median_sigma_m)
            ),
            f"{covariance.inside_99:.0%}",
            f"{covariance.mean_nees:.1f}",
        ]


def main():
    cases = sorted(poses.parent for poses in data_folder().glob("*/survey.tum"))
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            "The real cases, with no initial pose and no alignment",
            [
                "case",
                "trajectory",
                "availability",
                "RMSE, cm",
                "worst, cm",
                "median σ, cm",
                "inside 99 %",
                "mean NEES",
            ],
            (row for case in cases for row in rows_for(case, Path(scratch))),
        )


if __name__ == "__main__":
    main()
