"""Where a pad is in the camera's frame, from its rim and the direction of its normal."""

import math
from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera.pads.rims import Rim
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import convex_then
from robust_pose_ros.robust.regression import Influence, influence_of
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.conics import CirclePose, circle_poses

_LEAST_SIGMA_PX = 0.02
_EDGE_BIAS_PX = 0.15  # Exposure moves the whole rim in or out.
_CORRELATION_FACTOR = 4.0  # Neighbours along the rim share their pixels.
_USEFUL_TILT_RAD = math.radians(0.3)


@dataclass(frozen=True, eq=False)
class PadPose:
    circle: CirclePose
    covariance: Floats  # Of the centre, then of the tilt about `tilt_axes` if that was measured.
    influence: Influence
    sigma_px: float

    @property
    def tilt_measured(self) -> bool:
        return len(self.covariance) == 5


def tilt_axes(normal: Floats) -> Floats:
    """Two unit vectors across `normal`, as columns."""
    return np.linalg.svd(normal[None])[2][1:].T


def pad_pose(
    rim: Rim, radius_m: float, focal_px: float, normal: Floats, normal_sigma_rad: float, loss: str
) -> PadPose | None:
    """`normal` is what gravity or the prior expects. It chooses between the ellipse's two poses,
    and stands in for the pad's tilt where the ellipse is too round to show that."""
    poses = circle_poses(rim.cone, radius_m)
    if poses is None:
        return None
    nearer, other = sorted(poses, key=lambda each: -each.normal @ normal)
    free = _fitted(_RimFit(rim, radius_m, focal_px, 5), nearer, loss)
    if free and (tilt_rad := math.sqrt(np.trace(free.covariance[3:, 3:]))) < _USEFUL_TILT_RAD:
        slack = math.cos(min(4 * math.hypot(normal_sigma_rad, tilt_rad), math.pi))
        if free.circle.normal @ normal < slack:
            return None
        if other.normal @ normal < slack:
            return free
    held = _fitted(_RimFit(rim, radius_m, focal_px, 3), CirclePose(nearer.center, normal), loss)
    # An ellipse that no level circle could give is something else.
    allowed_px = focal_px * radius_m / np.linalg.norm(nearer.center) * (normal_sigma_rad + 0.005)
    return held if held and held.sigma_px < 0.3 + allowed_px else None


class _RimFit:
    """For `irls`: how far each ray lands from the rim, in pixels at the pad's distance."""

    def __init__(self, rim: Rim, radius_m: float, focal_px: float, parameters: int) -> None:
        self.rays, self.radius_m, self.focal_px = rim.rays[rim.inliers], radius_m, focal_px
        self.parameters = parameters

    def residuals(self, model: CirclePose) -> Floats:
        centre, normal = model
        slants = (self.rays @ normal)[:, None]
        spokes = self.rays * (centre @ normal) / slants - centre
        lengths = np.linalg.norm(spokes, axis=1, keepdims=True)
        slides = np.sum(spokes * self.rays, axis=1, keepdims=True) / (lengths * slants)
        by_tilt = slides * np.cross(spokes, normal) @ tilt_axes(normal)
        self.px_per_m = self.focal_px / np.linalg.norm(centre)
        jacobian = np.column_stack([slides * normal - spokes / lengths, by_tilt])
        self.jacobian = self.px_per_m * jacobian[:, : self.parameters]
        self.errors = self.px_per_m * (lengths[:, 0] - self.radius_m)
        return self.errors

    def scale(self, residuals: Floats) -> float:
        return norm_scale(np.abs(residuals), 1, _LEAST_SIGMA_PX)

    def refit(self, model: CirclePose, weights: Floats) -> tuple[CirclePose, bool] | None:
        if not np.isfinite(self.jacobian).all():
            return None
        self.solver = np.linalg.pinv(np.sqrt(weights)[:, None] * self.jacobian) * np.sqrt(weights)
        step = np.append(-self.solver @ self.errors, [0, 0])
        normal = se3.rotation_from_vector(tilt_axes(model.normal) @ step[3:5]) @ model.normal
        return CirclePose(model.center + step[:3], normal), bool(np.abs(step).max() < 1e-4)


def _fitted(problem: _RimFit, start: CirclePose, loss: str) -> PadPose | None:
    fit = irls(problem, start, convex_then(loss), max_steps=5)
    if not fit or not (influence := influence_of(problem.jacobian, fit.residuals, fit.weights)):
        return None
    bias = problem.solver.sum(axis=1) * _EDGE_BIAS_PX
    noise = _CORRELATION_FACTOR * fit.scale**2 * problem.solver @ problem.solver.T
    return PadPose(fit.model, noise + np.outer(bias, bias), influence, fit.scale)
