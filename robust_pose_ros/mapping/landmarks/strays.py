"""Finds landmarks that are made of two look-alike features, and so float off every surface.

Any two features on one epipolar plane give a point that fits both. Only a third view or a measured
range checks it. On a floor of like spots, half of the points from two views are wrong.
"""

import numpy as np
from scipy.spatial import KDTree

from robust_pose_ros.core.arrays import Floats, Mask, starts_of
from robust_pose_ros.mapping.adjustment.observations import Observations

_NEIGHBOURS = 6  # Enough to lie all round it, so that their ranges bracket a sloping surface's.
_NEAR_RAD = 0.25  # Further off in the picture, a landmark says little of the surface there.
_RANGE_SLACK = 1.1  # No landmark is kept whose range one pixel moves by more.


def strays(seen: Observations, T_map_cameras: Floats, points: Floats) -> Mask:
    """For each landmark, whether it is unchecked, and nearer or further than all the checked ones
    around it in a picture."""
    checks = np.bincount(seen.landmarks) - 2 + seen.summed(np.isfinite(seen.ranges_m) * 1.0)
    is_checked, is_stray = checks[seen.landmarks] > 0, np.zeros(seen.landmark_count, bool)
    ranges_m = np.linalg.norm(seen.offsets(T_map_cameras, points), axis=1)
    starts = starts_of(seen.views, len(T_map_cameras))
    for rows in map(np.arange, starts, starts[1:]):
        sure, doubted = rows[is_checked[rows]], rows[~is_checked[rows]]
        if len(sure) < _NEIGHBOURS or not len(doubted):
            continue
        angles, nearest = KDTree(seen.rays[sure]).query(seen.rays[doubted], _NEIGHBOURS)
        ratios = ranges_m[doubted, None] / ranges_m[sure[nearest]]
        is_apart = (ratios > _RANGE_SLACK).all(axis=1) | (ratios < 1 / _RANGE_SLACK).all(axis=1)
        is_stray[seen.landmarks[doubted[is_apart & (angles[:, -1] < _NEAR_RAD)]]] = True
    return is_stray
