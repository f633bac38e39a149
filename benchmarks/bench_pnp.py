"""`estimate_pose` beside PoseLib and OpenCV's USAC."""

from functools import cache

import numpy as np

from benchmarks import camera_cases as cases
from benchmarks.camera_peers import FeaturePipeline
from benchmarks.harness import data_folder, in_turn, print_table
from benchmarks.pnp_peers import least_squares_pose, poselib_pose, usac_pose
from benchmarks.pnp_scenes import K, simulated_matches
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.solvers.pnp import estimate_pose

SCENES = 60


@cache
def camera_of(numbers):
    """A caller makes its camera once."""
    return Camera(np.frombuffer(numbers))


def ours(points, pixels, K):
    pose = estimate_pose(points, pixels, camera_of(K.tobytes()))
    return pose and pose.T_camera_world


def position_error(T_camera_world, T_world_camera):
    if T_camera_world is None:
        return np.inf
    return np.linalg.norm(se3.inverse(T_camera_world)[:3, 3] - T_world_camera[:3, 3])


def race(problems):
    """Mean CPU seconds, and each position error, for us, PoseLib and USAC."""
    seconds, poses = in_turn((ours, poselib_pose, usac_pose), [each[:3] for each in problems])
    errors = [
        [position_error(T, p[3]) for T, p in zip(each, problems, strict=True)] for each in poses
    ]
    return np.array(seconds), np.array(errors)


def speed_cells(seconds):
    return [*(f"{1e3 * each:.2f}" for each in seconds), f"{seconds[1:].min() / seconds[0]:.1f}×"]


def simulated_row(count, outlier_ratio, planar):
    rng = np.random.default_rng(count)
    scenes = [simulated_matches(rng, count, outlier_ratio, planar) for _ in range(SCENES)]
    seconds, errors = race([(points, pixels, K, T) for points, pixels, T, _ in scenes])
    ideal = []
    for points, pixels, T_world_camera, outliers in scenes:
        T = se3.inverse(T_world_camera)
        start = se3.vector_from_rotation(T[:3, :3]), T[:3, 3]
        fit = least_squares_pose(points[outliers:], pixels[outliers:], K, *start)
        ideal.append(position_error(fit, T_world_camera))
    found = errors < 0.2
    excess = np.sqrt(np.mean(errors[0, found[0]] ** 2) / np.mean(np.array(ideal)[found[0]] ** 2))
    setting = [count, f"{outlier_ratio:.0%}", "planar" if planar else "general"]
    return [*setting, *speed_cells(seconds), " / ".join(map(str, found.sum(1))), f"{excess:.3f}"]


def company_rows():
    """What runs between two calls decides how much of a solver is still in the caches."""
    rng = np.random.default_rng(0)
    problems = [(*simulated_matches(rng, 1000, 0.5, False)[:2], K) for _ in range(5 * SCENES)]
    alone_s = [in_turn([solver], problems)[0][0] for solver in (ours, poselib_pose)]
    yield ["each solves all the scenes by itself", *speed_cells(np.array(alone_s))]
    for name, others in (("in turn", ()), ("in turn, with USAC between", (usac_pose,))):
        seconds, _ = in_turn((ours, poselib_pose, *others), problems)
        yield [name, *speed_cells(np.array(seconds[:2]))]


def real_row(name, kind):
    """On the matches that a conventional pipeline makes for each frame of a flight."""
    pipeline = FeaturePipeline(kind, cases.survey_of(data_folder() / name))
    samples, truth = cases.flight_of(data_folder() / name)
    problems = [
        (*pipeline.matches(sample), sample.camera.K, T @ sample.T_body_camera)
        for sample, T in zip(samples, truth, strict=True)
    ]
    seconds, errors = race(problems)
    poses = [estimate_pose(points, pixels, Camera(K)) for points, pixels, K, _ in problems]
    outlier_ratio = np.mean([1 - pose.inliers.mean() for pose in poses if pose])
    setting = [
        f"`{name}`",
        kind,
        round(np.mean([len(p[0]) for p in problems])),
        f"{outlier_ratio:.0%}",
    ]
    return [
        *setting,
        *speed_cells(seconds),
        " / ".join(f"{100 * cases.rms(e):.2f}" for e in errors),
    ]


def main():
    print_table(
        "1,000 simulated matches, half of them wrong",
        ["calls", "ours, ms", "PoseLib, ms", "speed-up"],
        company_rows(),
    )
    print_table(
        f"estimate_pose, {SCENES} simulated scenes a row",
        ["matches", "outliers", "scene", "ours, ms", "PoseLib, ms", "USAC, ms", "speed-up",
         "found (ours / PoseLib / USAC)", "error over that of the true inliers"],
        (
            simulated_row(count, outlier_ratio, planar)
            for count in (200, 1000, 5000)
            for outlier_ratio in (0.2, 0.5, 0.8, 0.9)
            for planar in (False, True)
        ),
    )  # fmt: skip
    print_table(
        "estimate_pose, on real matches",
        ["case", "features", "matches", "outliers", "ours, ms", "PoseLib, ms", "USAC, ms",
         "speed-up", "RMSE, cm (ours / PoseLib / USAC)"],
        (real_row(name, kind) for name in cases.NAMES for kind in ("ORB", "SIFT")),
    )  # fmt: skip


if __name__ == "__main__":
    main()
