"""The unit of a lone camera's path, in closed form, from the accelerations that the IMU measured.

Velocities are eliminated over each three poses, which leaves equations that are linear in the scale
and gravity (Mur-Artal and Tardós 2017).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2

_FEWEST_TRIPLES = 3  # Two fit the four unknowns too well to show their error.
_ROUGHEST = 0.15  # As a share, of the scale and of gravity. An adjustment converges from there.


class ImuDelta(NamedTuple):
    """The specific force between two poses, integrated twice and once in the first one's axes."""

    dt_s: float
    position: Floats
    velocity: Floats


def metric_scale(
    R: Floats, centres: Floats, lever_body_m: Floats, deltas: Sequence[ImuDelta | None]
) -> float | None:
    """Metres for each unit of the camera's `centres`; None where the motion does not show it.

    `R` are the body's attitudes, and `lever_body_m` leads from the camera to the IMU.
    """
    levers, rows, bends = R @ lever_body_m, [], []
    for i, (first, second) in enumerate(pairwise(deltas)):
        if first and second:
            weights = np.array([1, -1, 0]) / first.dt_s + np.array([0, -1, 1]) / second.dt_s
            measured = R[i] @ (first.velocity - first.position / first.dt_s)
            measured += R[i + 1] @ second.position / second.dt_s - weights @ levers[i : i + 3]
            rows.append(np.column_stack([measured, np.eye(3) * (first.dt_s + second.dt_s) / 2]))
            bends.append(weights @ centres[i : i + 3])
    if len(rows) < _FEWEST_TRIPLES:
        return None
    A, b = np.concatenate(rows), np.concatenate(bends)
    solved = np.linalg.lstsq(A, b, rcond=None)[0]
    sigma = np.std(A @ solved - b) * np.linalg.norm(np.linalg.pinv(A)[0])
    gravity = np.linalg.norm(solved[1:]) / (STANDARD_GRAVITY_M_S2 * solved[0])
    sure = sigma < _ROUGHEST * solved[0] and abs(gravity - 1) < _ROUGHEST
    return 1 / float(solved[0]) if sure else None
