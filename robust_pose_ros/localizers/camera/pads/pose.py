"""Where a pad is in the camera's frame, from its rim and the direction of its normal."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera.pads.rims import Rim
from robust_pose_ros.optimize import m_estimate
from robust_pose_ros.robust.losses import convex_then
from robust_pose_ros.robust.regression import Influence, influence_of
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.conics import CirclePose, circle_poses

_LEAST_SIGMA_PX = 0.02
_EDGE_BIAS_PX = 0.15  # Exposure moves the whole rim in or out.
_CORRELATION_FACTOR = 4.0  # Neighbours along the rim share their pixels.
_USEFUL_TILT_RAD = math.radians(0.3)
_MOST_STEPS = 5  # Under each loss. The ellipse gives a start within a pixel.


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
    """The pad's pose, or None. The expected `normal` chooses between the ellipse's two poses, and
    stands in for the pad's tilt where the ellipse is too round to show that."""
    poses = circle_poses(rim.cone, radius_m)
    if poses is None:
        return None
    nearer, other = sorted(poses, key=lambda each: -each.normal @ normal)
    fitted = partial(_fitted, rim.rays[rim.inliers], radius_m, focal_px, loss)
    free = fitted(nearer, unknowns=5)
    if free and (tilt_rad := math.sqrt(np.trace(free.covariance[3:, 3:]))) < _USEFUL_TILT_RAD:
        slack = math.cos(min(4 * math.hypot(normal_sigma_rad, tilt_rad), math.pi))
        if free.circle.normal @ normal < slack:
            return None
        if other.normal @ normal < slack:
            return free
    held = fitted(CirclePose(nearer.center, normal), unknowns=3)
    # An ellipse that no level circle could give is something else.
    allowed_px = focal_px * radius_m / np.linalg.norm(nearer.center) * (normal_sigma_rad + 0.005)
    return held if held and held.sigma_px < 0.3 + allowed_px else None


def _fitted(
    rays: Floats, radius_m: float, focal_px: float, loss: str, start: CirclePose, unknowns: int
) -> PadPose | None:
    """The circle whose rim the rays meet. With 3 `unknowns` its normal is held, and with 5 free."""
    px_per_m = focal_px / np.linalg.norm(start.center)

    def linearized(circle: CirclePose) -> tuple[Floats, Floats]:
        errors_m, jacobian = rim_errors_m(rays, radius_m, circle)
        return px_per_m * errors_m, px_per_m * jacobian[:, :unknowns]

    losses = convex_then(loss)
    circle = m_estimate(linearized, start, _moved, losses, _LEAST_SIGMA_PX, max_steps=_MOST_STEPS)
    if circle is None:
        return None
    errors_px, jacobian = linearized(circle)
    sigma_px = norm_scale(np.abs(errors_px), 1, _LEAST_SIGMA_PX)
    weights = losses[-1].weight(errors_px / sigma_px)
    if not (influence := influence_of(jacobian, errors_px, weights)):
        return None
    gain = np.linalg.pinv(np.sqrt(weights)[:, None] * jacobian) * np.sqrt(weights)
    bias = gain.sum(axis=1) * _EDGE_BIAS_PX
    noise = _CORRELATION_FACTOR * sigma_px**2 * gain @ gain.T
    return PadPose(circle, noise + np.outer(bias, bias), influence, sigma_px)


def rim_errors_m(rays: Floats, radius_m: float, circle: CirclePose) -> tuple[Floats, Floats]:
    """How far outside the rim each ray lands, and the Jacobian by the centre and the tilt."""
    centre, normal = circle
    slants = (rays @ normal)[:, None]
    spokes = rays * (centre @ normal) / slants - centre
    lengths = np.linalg.norm(spokes, axis=1, keepdims=True)
    slides = np.sum(spokes * rays, axis=1, keepdims=True) / (lengths * slants)
    by_tilt = slides * np.cross(spokes, normal) @ tilt_axes(normal)
    return lengths[:, 0] - radius_m, np.column_stack([slides * normal - spokes / lengths, by_tilt])


def _moved(circle: CirclePose, step: Floats) -> CirclePose:
    tilt = tilt_axes(circle.normal) @ step[3:] if len(step) > 3 else np.zeros(3)
    return CirclePose(circle.center + step[:3], se3.rotation_from_vector(tilt) @ circle.normal)
