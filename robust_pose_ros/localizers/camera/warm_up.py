"""Made-up input that takes the pose solvers down every path, so that all their kernels compile."""

import numpy as np

from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.localizers.camera.landmarks.shutter import readout_step, skew_of
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.robust.sampling import trials_needed
from robust_pose_ros.solvers.pnp import estimate_pose
from robust_pose_ros.solvers.pnp.consensus import CONSENSUS_METHODS, consensus_pose
from robust_pose_ros.solvers.pnp.estimate import inliers_of, recentred
from robust_pose_ros.solvers.pnp.influence import pose_influence
from robust_pose_ros.solvers.pnp.refine import refine_pose
from robust_pose_ros.solvers.pnp.reprojection import match_table, pixel_errors
from robust_pose_ros.solvers.pnp.tilt import loose_tilt


def warm_up_solvers(camera: Camera) -> None:
    points = np.random.default_rng(0).uniform((-1, -1, 4), (1, 1, 6), (30, 3))
    for consensus in CONSENSUS_METHODS:
        estimate_pose(points, camera.project(points), camera, consensus=consensus)
    table = match_table(camera.lens, points, camera.bearings(camera.project(points)), np.arange(30))
    if pose := refine_pose(table, np.eye(4), [LOSSES["l2"]]):
        pose_influence(table, pose)
        loose_tilt(table, pose)
        skew = skew_of(table, camera.lens, 100, np.eye(4), np.ones(6))
        readout_step(table, skew, pose.T_camera_world, pose.weights)
    inliers_of(camera.lens, np.eye(4), points, camera.project(points), 1.0)
    consensus_pose(points, camera.project(points), camera, 1.0, "ransac", 1)
    recentred(np.eye(4), np.zeros(3))
    trials_needed(0.5, 3, 0.99)
    pixel_errors(camera.lens, np.eye(4), points, camera.project(points))
