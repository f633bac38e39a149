"""Simulated inputs for the estimators, shared by their tests and benchmarks."""

import numpy as np

from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.solvers.conics import Ellipse

CAMERA = Camera([[500, 0, 320], [0, 500, 240], [0, 0, 1]])
ELLIPSE = Ellipse(np.array([320.0, 240.0]), np.array([100.0, 50.0]), 0.4)


def arc(rng, degrees=360, noise_px=1.0, outlier_share=0.0, count=100):
    """Points about the sharp end of `ELLIPSE`. The outliers come last, from all around it."""
    phases = np.radians(degrees) * np.linspace(-0.5, 0.5, count, endpoint=False)
    points = ELLIPSE.points_at(phases) + rng.normal(0, noise_px, (count, 2))
    outliers = round(count * outlier_share / (1 - outlier_share))
    return np.vstack([points, ELLIPSE.center + rng.uniform(-130, 130, (outliers, 2))])


def shape_error_px(center, semi_axes):
    return np.linalg.norm([*(center - ELLIPSE.center), *(semi_axes - ELLIPSE.semi_axes)])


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
