"""PoseLib and OpenCV's USAC, tuned for speed at our confidence and threshold."""

from functools import cache

import cv2
import numpy as np
import poselib

from robust_pose_ros.geometry import se3

THRESHOLD_PX = 4.0
REFINEMENT = {"max_iterations": 5}


@cache
def poselib_camera(numbers):
    return {
        "model": "PINHOLE",
        "width": 0,
        "height": 0,
        "params": np.frombuffer(numbers)[[0, 4, 2, 5]],
    }


def poselib_pose(points, pixels, K):
    camera = poselib_camera(K.tobytes())
    options = {
        "max_reproj_error": THRESHOLD_PX,
        "min_iterations": 10,
        "success_prob": 0.999,
        "dyn_num_trials_mult": 1,
    }
    pose, _ = poselib.estimate_absolute_pose(pixels, points, camera, options, REFINEMENT)
    return se3.rigid(pose.R, pose.t)


def usac_pose(points, pixels, K):
    options = cv2.UsacParams()
    options.threshold, options.maxIterations, options.confidence = THRESHOLD_PX, 100_000, 0.999
    found, _, rvec, tvec, inliers = cv2.solvePnPRansac(
        points, pixels, K.copy(), None, params=options
    )
    if not found or inliers is None or len(inliers) < 4:
        return None
    return least_squares_pose(points[inliers.ravel()], pixels[inliers.ravel()], K, rvec, tvec)


def least_squares_pose(points, pixels, K, rvec, tvec):
    start = (np.array(each, dtype=float).reshape(3, 1) for each in (rvec, tvec))
    rvec, tvec = cv2.solvePnPRefineLM(points, pixels, K, None, *start)
    return se3.rigid(se3.rotation_from_vector(rvec.ravel()), tvec.ravel())
