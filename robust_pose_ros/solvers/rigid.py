"""The rigid motion between matched 3D points."""

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.geometry import se3


def least_squares_alignment(points_a: Floats, points_b: Floats, weights: Floats) -> Floats | None:
    """`T_b_a` by the SVD; None where the points that have weight lie on one line."""
    total = weights.sum()
    if not total > 0:
        return None
    centre_a, centre_b = weights @ points_a / total, weights @ points_b / total
    U, spread, Vt = np.linalg.svd((points_b - centre_b).T * weights @ (points_a - centre_a))
    if spread[1] <= 1e-10 * spread[0]:
        return None
    U[:, 2] *= np.sign(np.linalg.det(U @ Vt))  # Else flat or mismatched points can give a mirror.
    R = U @ Vt
    return se3.rigid(R, centre_b - R @ centre_a)
