"""Lets the prior choose between two poses that fit a picture equally."""

from collections.abc import Sequence

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.geometry import se3

_DECISIVE_CHI2 = 14.0  # Odds of a thousand to one.


def settled_by_prior(sides: Sequence[tuple[Floats, Floats]], prior: Estimate | None) -> int | None:
    """Which of two `T_map_body`, each with its covariance, the prior fits and the other not."""
    if prior is None:
        return None
    chi2 = [prior_chi2(T_map_body, covariance, prior) for T_map_body, covariance in sides]
    best, other = np.argsort(chi2)
    decided = chi2[best] < se3.GATE_CHI2 and chi2[other] - chi2[best] > _DECISIVE_CHI2
    return int(best) if decided else None


def prior_chi2(T_map_body: Floats, covariance: Floats, prior: Estimate) -> float:
    """The squared Mahalanobis distance along the axes that the prior knows."""
    known, T_map_prior = prior.known_axes, prior.T_map_body.copy()
    if not known[5]:  # Gravity alone: turn the prior to the pose's heading first.
        turn = T_map_body[:3, :3] @ T_map_prior[:3, :3].T
        yaw_rad = np.arctan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
        T_map_prior[:3, :3] = se3.rotation_from_rpy(0, 0, yaw_rad) @ T_map_prior[:3, :3]
    error = se3.pose_error(T_map_body, T_map_prior)[known]
    return float(error @ np.linalg.solve((covariance + prior.covariance)[known][:, known], error))
