"""Nonlinear least squares: one Levenberg-Marquardt loop over a sum of terms."""

from robust_pose_ros.optimize.equations import LazyEquations, NormalEquations
from robust_pose_ros.optimize.m_estimator import m_estimate
from robust_pose_ros.optimize.minimize import Evaluation, Minimum, Term, minimize
from robust_pose_ros.optimize.residuals import Residuals, columns_of, numeric_jacobian, prior

__all__ = [
    "Evaluation",
    "LazyEquations",
    "Minimum",
    "NormalEquations",
    "Residuals",
    "Term",
    "columns_of",
    "m_estimate",
    "minimize",
    "numeric_jacobian",
    "prior",
]
