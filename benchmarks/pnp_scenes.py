"""2D-3D matches with a known pose, for benchmarks and tests."""

import numpy as np

from robust_pose_ros.geometry import se3

K = np.array([[500.0, 0, 376], [0, 500, 240], [0, 0, 1]])
SIZE = (752, 480)


def simulated_matches(rng, count, outlier_ratio, planar):
    """Points 2-8 m away, or on a tilted wall, with 1 px of noise. The outliers come first."""
    pixels = rng.uniform((0, 0), SIZE, (count, 2))
    rays = np.column_stack([(pixels - K[:2, 2]) / 500, np.ones(count)])
    wall = np.append(rng.uniform(-0.5, 0.5, 2), 1)
    depths = 4 / (rays @ wall) if planar else rng.uniform(2, 8, count)
    T_world_camera = se3.rigid(se3.rotation_from_vector(rng.normal(size=3)), rng.normal(size=3))
    pixels += rng.normal(size=pixels.shape)
    outliers = round(count * outlier_ratio)
    pixels[:outliers] = rng.uniform((0, 0), SIZE, (outliers, 2))
    points = se3.transform_points(T_world_camera, rays * depths[:, None])
    return points, pixels, T_world_camera, outliers


def real_matches(data):
    """Graph-Cut RANSAC's example: points, pixels, K and `T_world_camera`."""
    stem = data / "formats/matches/pose6dscene/pose6dscene"
    matches, T = np.loadtxt(f"{stem}_points.txt", skiprows=1), np.loadtxt(f"{stem}_gt.txt")
    T_camera_world = se3.rigid(se3.nearest_rotation(T[:, :3]), T[:, 3])
    return matches[:, 2:], matches[:, :2], np.loadtxt(f"{stem}.K"), se3.inverse(T_camera_world)
