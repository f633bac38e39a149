"""Our bundle adjustment beside GTSAM's, on the real observations of `euroc_v1_01/survey`."""

import time

import gtsam
import numpy as np
from gtsam.symbol_shorthand import L, X

from benchmarks.camera_cases import keyframes_of, survey_of
from benchmarks.harness import data_folder, print_table
from robust_pose_ros.core.progress import silent
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.adjustment.reprojection import ReprojectionTerm
from robust_pose_ros.mapping.adjustment.solve import PosePrior, Variables, adjust
from robust_pose_ros.mapping.landmarks.build import matched_tracks
from robust_pose_ros.mapping.landmarks.structure import reconstruct

VIEWS, STEPS, POSE_SIGMAS, CAUCHY_PX = 60, 6, np.array([0.05, 0.02]), 1.0


def ours(seen, surveyed, start):
    term = ReprojectionTerm(seen)
    term.rescale(start)
    return adjust(
        [term, PosePrior(surveyed, POSE_SIGMAS.repeat(3))], start, STEPS, term.rescale
    ).state


def by_gtsam(seen, surveyed, start):
    graph, values, lens = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.Cal3_S2()
    prior = gtsam.noiseModel.Diagonal.Sigmas(POSE_SIGMAS[::-1].repeat(3))
    for view, T in enumerate(start.poses):
        values.insert(X(view), gtsam.Pose3(T))
        graph.add(gtsam.PriorFactorPose3(X(view), gtsam.Pose3(surveyed[view]), prior))
    for landmark, point in enumerate(start.points):
        values.insert(L(landmark), point)
    cauchy, noises = gtsam.noiseModel.mEstimator.Cauchy.Create(CAUCHY_PX), {}
    observations = (
        seen.rays[:, :2] / seen.rays[:, 2:],
        seen.sigmas_rad.round(4),
        seen.views,
        seen.landmarks,
    )
    for xy, sigma, view, landmark in zip(*observations, strict=True):
        if sigma not in noises:
            noises[sigma] = gtsam.noiseModel.Robust.Create(
                cauchy, gtsam.noiseModel.Isotropic.Sigma(2, sigma)
            )
        graph.add(
            gtsam.GenericProjectionFactorCal3_S2(xy, noises[sigma], X(view), L(landmark), lens)
        )
    settings = gtsam.LevenbergMarquardtParams()
    settings.setMaxIterations(STEPS)
    found = gtsam.LevenbergMarquardtOptimizer(graph, values, settings).optimize()
    poses = [found.atPose3(X(view)).matrix() for view in range(len(surveyed))]
    return Variables(np.array(poses), gtsam.utilities.extractPoint3(found))


def rows():
    keyframes = keyframes_of(survey_of(data_folder() / "euroc_v1_01")[:VIEWS])
    surveyed = np.array([each.T_map_camera for each in keyframes])
    built = reconstruct(matched_tracks(keyframes, 3.0, 0.01, silent), surveyed, POSE_SIGMAS)
    errors = np.random.default_rng(0).normal(0, np.repeat([0.01, 0.003], 3), (len(surveyed), 6))
    start = Variables(np.array(list(map(se3.perturbed, surveyed, errors))), built.points)
    for name, method in (("ours", ours), ("GTSAM", by_gtsam)):
        began = time.process_time()
        model = method(built.seen, surveyed, start)
        cpu_s = time.process_time() - began
        residuals = ReprojectionTerm(built.seen).linearized(model)[2]
        yield [name, len(residuals), f"{np.nanmedian(residuals):.3f}", f"{cpu_s:.1f}"]


if __name__ == "__main__":
    print_table("Bundle adjustment", ["", "observations", "median residual, px", "CPU, s"], rows())
