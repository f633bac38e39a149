"""Which directions of a pose the geometry leaves free: a corridor's length, a floor's plane."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.core.records import UNKNOWN_VARIANCE
from robust_pose_ros.geometry import se3
from robust_pose_ros.solvers.cloud.icp import Registration, SweepPose, pair
from robust_pose_ros.solvers.cloud.stepping import normal_equations
from robust_pose_ros.solvers.cloud.surfels import Surfels

AXES = ("x", "y", "z", "roll", "pitch", "yaw")
_PLAINLY_HELD = 0.08  # The mean squared cosine between the normals and a direction.
_FACING_COSINE, _ASKEW_COSINE = 0.4, 0.1
_SHARPENINGS = 2
_LEAST_FACING_SHARE, _AMPLE_FACING_SHARE = 0.3, 0.7
_FEWEST_FACING, _AMPLE_FACING = 8, 30  # In points of full weight.
_PROBE_VOXELS = 2.0
_PROBE_SIGMAS = 2.5
_NOISE_OF_A_DIRECTION = 2e-3  # Left in, it would leak the free variance into the other axes.


@dataclass(frozen=True, eq=False)
class Freedom:
    """Directions of (δp, δθ) as columns. `free` and `held` together span all six."""

    free: Floats
    held: Floats

    @property
    def count(self) -> int:
        return self.free.shape[1]

    @cached_property
    def unknown(self) -> Floats:
        """The covariance that says nothing of the free directions."""
        units = self.free / np.linalg.norm(self.free, axis=0)
        return UNKNOWN_VARIANCE * units @ units.T

    @cached_property
    def onto_held(self) -> Floats:
        """Takes the free part out of a step."""
        if not self.count:
            return np.eye(6)
        return self.held @ np.linalg.inv(np.hstack([self.held, self.free]))[: 6 - self.count]

    @property
    def names(self) -> tuple[str, ...]:
        """The map's axes that lie mostly along the free directions."""
        if not self.count:
            return ()
        turning = self.free[3:].any(axis=0)
        parts = (self.free[:3, ~turning], self.free[3:, turning])
        shares = np.concatenate([np.sum(np.linalg.qr(part)[0] ** 2, axis=1) for part in parts])
        return tuple(name for name, share in zip(AXES, shares, strict=True) if share > 0.25)


def freedom_of(surfels: Surfels, registration: Registration) -> Freedom:
    """The free and held directions. Weak ones are tested, as noisy normals lend them weight."""
    scan = registration.scan
    to_radians = np.repeat([1.0, 1 / scan.range_m], 3)[:, None]
    metric, (_, distances_m, gradients, _) = to_radians * to_radians.T, registration.pairing
    strengths, axes = np.linalg.eigh(registration.information[:6, :6] * metric)
    count = 0
    while strengths[count] < _PLAINLY_HELD * registration.weights.sum() and count < 5:
        if _is_held(surfels, registration, (axes * to_radians)[:, count]):
            break  # Those that follow are stronger still.
        count += 1
    for _ in range(_SHARPENINGS if count else 0):
        # Whatever faces a free direction has a wrong normal, and tilts the estimate of it.
        facing = [
            _facing(registration, each, _ASKEW_COSINE) for each in (axes * to_radians).T[:count]
        ]
        weights = registration.weights * ~np.any(facing, axis=0)
        information, _ = normal_equations(gradients, distances_m, weights, scan.points, 6)
        axes = np.linalg.eigh(information * metric)[1]
    return Freedom(_slides_apart(axes[:, :count]) * to_radians, axes[:, count:] * to_radians)


def _facing(registration: Registration, direction: Floats, cosine: float) -> Mask:
    """The points whose normals have at least that cosine with the way that a step moves them."""
    R = registration.placement.T_map_body[:3, :3]
    moves = (se3.skew(direction[3:]) @ R) @ registration.scan.points[:, :3].T + direction[:3, None]
    change = direction @ registration.pairing.gradients
    return change**2 > cosine**2 * np.einsum("in,in->n", moves, moves)


def _is_held(surfels: Surfels, registration: Registration, direction: Floats) -> bool:
    """Whether its information comes from surfaces that face the motion, and not from noise."""
    change = direction @ registration.pairing.gradients
    information = registration.weights * change**2
    facing = _facing(registration, direction, _FACING_COSINE)
    count, share = registration.weights @ facing, information @ facing / (information.sum() + 1e-30)
    if count < _FEWEST_FACING or share < _LEAST_FACING_SHARE:
        return False
    ample = count > _AMPLE_FACING and share > _AMPLE_FACING_SHARE
    return bool(ample or _felt(surfels, registration, direction))


def _felt(surfels: Surfels, registration: Registration, direction: Floats) -> bool:
    """Whether a step each way takes more points off the map than chance would (McNemar's test)."""
    T_map_body, twist = registration.placement

    def inliers(step: Floats) -> Mask:
        moved = SweepPose(se3.perturbed(T_map_body, step * surfels.voxel_m), twist)
        return np.abs(pair(surfels, registration.scan, moved, 2).distances_m) < surfels.voxel_m / 2

    here = np.abs(registration.pairing.distances_m) < surfels.voxel_m / 2
    for sign in (-1, 1):
        there = inliers(sign * _PROBE_VOXELS * direction) & (registration.pairing.trust > 0)
        lost, gained = np.count_nonzero(here & ~there), np.count_nonzero(there & ~here)
        if lost - gained <= _PROBE_SIGMAS * np.sqrt(lost + gained):
            return False
    return True


def _slides_apart(axes: Floats) -> Floats:
    """The same span, with directions that hardly turn made pure translations."""
    if not axes.size:
        return axes
    axes = axes @ np.linalg.svd(axes[3:])[2].T
    axes[3:, np.linalg.norm(axes[3:], axis=0) < 0.1] = 0.0
    axes[np.abs(axes) < _NOISE_OF_A_DIRECTION] = 0.0
    return axes
