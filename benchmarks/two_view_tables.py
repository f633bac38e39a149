"""Two-view motion: Sun and Forrest's experiments run again, and real views beside the peers."""

import cv2
import numpy as np
import poselib

from benchmarks.harness import data_folder, in_turn, print_table
from benchmarks.pnp_peers import REFINEMENT
from robust_pose_ros import Camera, estimate_motion
from robust_pose_ros.geometry import se3
from robust_pose_ros.solvers.two_view.epipolar import RayPairs, rays_of
from robust_pose_ros.solvers.two_view.estimate import first_motion

from support.estimator_scenes import fountain_pairs, motion_errors_deg

PAPER_CAMERA = Camera([[100, 0, 0], [0, 100, 0], [0, 0, 1]])
# The paper does not give its motion, nor how many points have gross errors.
PAPER_MOTION = se3.rigid(se3.rotation_from_rpy(0.05, -0.3, 0.05), (35.0, 8.0, 5.0))
GROSS_SHARE = 0.1
RUNS = 20
LAPS = 10  # Through the few real pairs, for a steady time.
THRESHOLD_PX = 2.0


def paper_scene(rng, count, gross_variance, mismatch_share):
    points = rng.uniform(-50, 50, (count, 3)) + np.array([0, 0, 100])
    a, b = (
        PAPER_CAMERA.project(seen) + rng.normal(0, 0.2**0.5, (count, 2))
        for seen in (points, se3.transform_points(PAPER_MOTION, points))
    )
    gross, wrong = round(GROSS_SHARE * count), round(mismatch_share * count)
    b[:gross] += rng.normal(0, gross_variance**0.5, (gross, 2))
    b[:wrong] = np.roll(b[:wrong], 1, axis=0)
    return RayPairs(rays_of(PAPER_CAMERA, a), rays_of(PAPER_CAMERA, b)), a


def paper_table():
    methods, rows = ("linear", "m_estimator", "lmeds"), []
    for name, *setting in [
        ("noise only", 100, 0, 0),
        ("gross errors of variance 3.5", 100, 3.5, 0),
        ("gross errors of variance 7", 100, 7, 0),
        ("10 % mismatches", 30, 0, 0.1),
        ("10 % mismatches", 100, 0, 0.1),
        ("10 % mismatches", 300, 0, 0.1),
        ("30 % mismatches", 100, 0, 0.3),
        ("50 % mismatches", 100, 0, 0.5),
        ("60 % mismatches", 100, 0, 0.6),
    ]:
        rng = np.random.default_rng(0)
        samples, cells = [paper_scene(rng, *setting) for _ in range(RUNS)], []
        for method in methods:
            motions = [first_motion(*sample, method, THRESHOLD_PX)[0] for sample in samples]
            errors = np.array([motion_errors_deg(PAPER_MOTION, T) for T in motions])
            turn, heading = np.median(errors, axis=0)
            cells.append(f"{turn:.2f} / {heading:.2f} ({np.sum(errors.max(axis=1) > 10)})")
        rows.append([name, setting[0], *cells])
    print_table(
        f"The paper's scene: median error of R / t in degrees (runs of {RUNS} over 10°), simulated",
        ["errors", "points", *(f"`{method}`" for method in methods)],
        rows,
    )


def ours(method):
    def solve(a, b, camera):
        motion = estimate_motion(a, b, camera, THRESHOLD_PX, method=method)
        return motion and motion.T_b_a

    return solve


def with_poselib(a, b, camera):
    numbers = camera.K[[0, 1, 0, 1], [0, 1, 2, 2]]
    model = {"model": "PINHOLE", "width": 0, "height": 0, "params": numbers}
    options = {"max_epipolar_error": THRESHOLD_PX, "min_iterations": 20, "success_prob": 0.999}
    options |= {"dyn_num_trials_mult": 1}
    pose, _ = poselib.estimate_relative_pose(a, b, model, model, options, REFINEMENT)
    return se3.rigid(pose.R, pose.t)


def with_opencv(method):
    def solve(a, b, camera):
        essential, inliers = cv2.findEssentialMat(a, b, camera.K, method, 0.999, THRESHOLD_PX)
        _, R, t, _ = cv2.recoverPose(essential[:3], a, b, camera.K, mask=inliers)
        return se3.rigid(R, t.ravel())

    return solve


def fountain_table():
    pairs, rows = list(fountain_pairs(data_folder())), []
    solvers = {f"`{method}`": ours(method) for method in ("ransac", "lmeds", "m_estimator")} | {
        "PoseLib": with_poselib,
        "OpenCV RANSAC": with_opencv(cv2.RANSAC),
        "OpenCV MAGSAC": with_opencv(cv2.USAC_MAGSAC),
    }
    seconds, answers = in_turn(list(solvers.values()), [pair[:3] for pair in pairs * LAPS])
    for name, each_s, motions in zip(solvers, seconds, answers, strict=True):
        found = zip(pairs, motions[: len(pairs)], strict=True)
        errors = [motion_errors_deg(pair[3], T) for pair, T in found if T is not None]
        cells = [f"{each.mean():.3f} / {each.max():.3f}" for each in np.transpose(errors)]
        rows.append([name, len(errors), *(cells or ["", ""]), f"{1e3 * each_s:.1f}"])
    print_table(
        f"{len(pairs)} real pairs of `fountain`, SIFT matches with no ratio test",
        ["solver", "answers", "R, mean / worst, degrees", "t, mean / worst, degrees", "CPU, ms"],
        rows,
    )
