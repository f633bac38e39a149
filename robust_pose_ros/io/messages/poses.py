"""Pose messages, as fixes and priors whose covariances are safe to compute with."""

import math
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import DEFAULT_COVARIANCE, UNKNOWN_VARIANCE, Estimate, Fix
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import pose_matrix, stamp_of, vector_of

# RViz's own values for a click on the map.
CLICKED_COVARIANCE = np.diag([0.25, 0.25, *[UNKNOWN_VARIANCE] * 3, math.radians(15) ** 2])
_LEAST_VARIANCE = 1e-12
_FASTEST = 1e3  # In m/s or rad/s.


def pose_of(message: Any) -> Floats:
    """The 4 × 4 pose of a PoseStamped, PoseWithCovarianceStamped, Odometry or TransformStamped."""
    pose = message.transform if hasattr(message, "transform") else message.pose
    return pose_matrix(getattr(pose, "pose", pose))


def covariance_of(message: Any, default: Floats = DEFAULT_COVARIANCE) -> Floats:
    """The message's 6 × 6 covariance. An axis with a variance of zero takes the default's."""
    return _sound(_stated(message), default.diagonal())


def decode_fix(message: Any, default_covariance: Floats = DEFAULT_COVARIANCE) -> Fix:
    """The message as a fix, in its own frame."""
    covariance = covariance_of(message, default_covariance)
    if (covariance.diagonal() >= UNKNOWN_VARIANCE).all():
        raise SampleError("the covariance is NaN, negative or huge on every axis")
    return Fix(stamp_of(message), pose_of(message), covariance)


def decode_initial_pose(message: Any, stamp_ns: int) -> Estimate:
    """The message as a hint with that stamp. A zero variance, as RViz leaves, means unknown."""
    covariance = _sound(_stated(message), CLICKED_COVARIANCE.diagonal())
    return Estimate(stamp_ns, pose_of(message), covariance)


def decode_estimate(message: Any) -> Estimate:
    """An Odometry, or a pose message with no twist, as a prior."""
    T_map_body = pose_of(message)
    covariance = _sound(_stated(message), CLICKED_COVARIANCE.diagonal())
    if hasattr(message, "twist"):
        twist, R = message.twist, T_map_body[:3, :3]
        velocity, turn_rate = vector_of(twist.twist.linear), vector_of(twist.twist.angular)
        if np.abs([velocity, turn_rate]).max() < _FASTEST:
            stated = np.reshape(twist.covariance, (6, 6))
            spreads = (_sound(block, np.ones(3)) for block in (stated[:3, :3], stated[3:, 3:]))
            motion = R @ velocity, turn_rate, *(R @ each @ R.T for each in spreads)
            return Estimate(stamp_of(message), T_map_body, covariance, *motion)
    return Estimate(stamp_of(message), T_map_body, covariance)


def _stated(message: Any) -> Floats:
    numbers = getattr(getattr(message, "pose", None), "covariance", np.zeros(36))
    return np.array(numbers, dtype=float).reshape(6, 6)


def _sound(stated: Floats, unstated_variances: Floats) -> Floats:
    """The covariance made finite and positive definite. An axis that makes no sense is unknown."""
    variances = stated.diagonal()
    usable = (variances > 0) & (variances < 10 * UNKNOWN_VARIANCE)
    fallback = np.where(variances == 0, unstated_variances, UNKNOWN_VARIANCE)
    diagonal = np.diag(np.where(usable, np.maximum(variances, _LEAST_VARIANCE), fallback))
    coupled = np.outer(usable, usable) & ~np.eye(len(stated), dtype=bool)
    couplings = np.where(coupled & (np.abs(stated) < 10 * UNKNOWN_VARIANCE), stated, 0.0)
    covariance = diagonal + (couplings + couplings.T) / 2
    try:
        np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return diagonal
    return covariance
