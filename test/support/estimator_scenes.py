"""Simulated inputs for the estimators, shared by their tests and benchmarks."""

from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np
from rosbags.highlevel import AnyReader

from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.messages.fields import pose_matrix
from robust_pose_ros.robust.consensus import ransac
from robust_pose_ros.solvers.conics import Ellipse

CAMERA = Camera([[500, 0, 320], [0, 500, 240], [0, 0, 1]])
OPENCV_FITS = (cv2.fitEllipse, cv2.fitEllipseAMS, cv2.fitEllipseDirect)
ELLIPSE = Ellipse(np.array([320.0, 240.0]), np.array([100.0, 50.0]), 0.4)


def arc(rng, degrees=360, noise_px=1.0, outlier_share=0.0, count=100):
    """Points about the sharp end of `ELLIPSE`. The outliers come last, from all around it."""
    phases = np.radians(degrees) * np.linspace(-0.5, 0.5, count, endpoint=False)
    points = ELLIPSE.points_at(phases) + rng.normal(0, noise_px, (count, 2))
    outliers = round(count * outlier_share / (1 - outlier_share))
    return np.vstack([points, ELLIPSE.center + rng.uniform(-130, 130, (outliers, 2))])


def shape_error_px(fit, truth=ELLIPSE):
    """Over the centre and both semi-axes; infinite where there is no fit."""
    if fit is None:
        return np.inf
    return np.linalg.norm([*(fit.center - truth.center), *(fit.semi_axes - truth.semi_axes)])


def two_views(
    rng, count=200, outlier_share=0.0, noise_px=0.5, baseline=1.0, planar=False, camera=CAMERA
):
    """Pixels in each view, `T_b_a` and the points. The wrong matches come first."""
    rays = np.column_stack([rng.uniform((-0.6, -0.45), (0.6, 0.45), (count, 2)), np.ones(count)])
    wall = np.append(rng.uniform(-0.5, 0.5, 2), 1)
    points = rays * (6 / (rays @ wall) if planar else rng.uniform(4, 10, count))[:, None]
    direction = rng.normal(size=3)
    translation = baseline * direction / np.linalg.norm(direction)
    T_b_a = se3.rigid(se3.rotation_from_vector(rng.normal(0, 0.1, 3)), translation)
    a, b = (
        camera.project(seen) + rng.normal(0, noise_px, (count, 2))
        for seen in (points, se3.transform_points(T_b_a, points))
    )
    wrong = round(count * outlier_share)
    b[:wrong] = rng.uniform(b.min(axis=0), b.max(axis=0), (wrong, 2))
    return a, b, T_b_a, points


def motion_errors_deg(T_true, T_b_a):
    """Of the rotation, and of the translation's direction."""
    t_true, t = T_true[:3, 3], T_b_a[:3, 3]
    between = np.arctan2(np.linalg.norm(np.cross(t_true, t)), t_true @ t)
    return np.degrees([np.linalg.norm(se3.pose_error(T_true, T_b_a)[3:]), between])


def ransac_failure_share(sample_size, trials, runs, count=1000):
    """How often RANSAC misses the model where 30 % of the data are outliers."""
    right = np.arange(count) >= 0.3 * count
    errors = np.where(right, 0.0, 9.0)

    def fit(sample):
        return ["the model"] if right[sample].all() else []

    limits = {"confidence": 1 - 1e-9, "max_trials": trials}
    found = (
        ransac(count, sample_size, fit, lambda _: errors, 1.0, seed=seed, **limits)
        for seed in range(runs)
    )
    return sum(each is None for each in found) / runs


def fountain_pairs(data):
    """SIFT matches between neighbouring survey views, with the camera and the true `T_b_a`."""
    poses, sift, views = np.loadtxt(data / "fountain/survey.tum"), cv2.SIFT_create(2000), []
    with AnyReader([data / "fountain/survey"]) as bag:
        messages = [bag.deserialize(raw, each.msgtype) for each, _, raw in bag.messages()]
    camera = Camera(next(each.k for each in messages if hasattr(each, "k")))
    mount = pose_matrix(
        next(m for m in messages if hasattr(m, "transforms")).transforms[0].transform
    )
    for image, pose in zip([m for m in messages if hasattr(m, "encoding")], poses, strict=True):
        points, descriptors = sift.detectAndCompute(image.data.reshape(image.height, -1), None)
        T_map_camera = se3.rigid(se3.rotation_from_quaternion(pose[4:]), pose[1:4]) @ mount
        views.append((cv2.KeyPoint_convert(points).astype(float), descriptors, T_map_camera))
    for (pixels_a, from_a, T_map_a), (pixels_b, from_b, T_map_b) in pairwise(views):
        matches = cv2.BFMatcher(crossCheck=True).match(from_a, from_b)
        a, b = np.array([(match.queryIdx, match.trainIdx) for match in matches]).T
        yield pixels_a[a], pixels_b[b], camera, se3.inverse(T_map_b) @ T_map_a


def real_outlines():
    """For each frame of ViSP's `ellipse-1`: the bright blob's outline, and where that is its rim.

    The ellipse runs out of the picture, so part of each outline is the picture's straight edge.
    """
    for path in sorted(Path("/usr/share/visp-images-data").glob("*/ellipse-1/*.pgm")):
        image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        bright = cv2.threshold(image, 0, 255, cv2.THRESH_BINARY | cv2.THRESH_OTSU)[1]
        outlines = cv2.findContours(bright, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
        outline = max(outlines, key=cv2.contourArea)[:, 0].astype(float)
        yield outline, ((outline > 1) & (outline < np.array(image.shape[::-1]) - 2)).all(axis=1)


def opencv_ellipse(peer, points):
    center, size, angle_deg = peer(points.astype(np.float32))
    angle = np.radians(angle_deg + 90 * (size[1] > size[0]))
    return Ellipse(np.array(center), np.sort(size)[::-1] / 2, angle)
