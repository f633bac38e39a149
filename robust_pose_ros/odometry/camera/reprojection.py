"""The normal equations of the window's observations, by its cameras' poses and its landmarks.

A landmark is the ray of its first observation, from its host camera, and its inverse depth along
that ray (Civera, Davison and Montiel 2008). So one at infinity still holds the attitude, and no
landmark waits for a triangulation.
"""

import math
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry.small_matrices import (
    Vector,
    cross,
    dot,
    minus,
    rotated,
    row,
    scaled,
    unit,
)
from robust_pose_ros.optimize import NormalEquations

# The columns of an observation. A weight is 1/σ, and zero where there is no such measurement.
RAY, RAY_WEIGHT, INVERSE_DEPTH, INVERSE_DEPTH_WEIGHT, COLUMNS = 0, 3, 4, 5, 6
_CAUCHY_SIGMAS = 2.5  # 95 % efficient in two dimensions.
_WILD_SCALES = 40.0  # No observation costs more than one this far off, not even from behind.
_FIRST_WIDENING = 10.0
_NEAREST_PER_M = 20.0
# A row holds a residual's slopes by the host's pose and the camera's, then these, then padding.
_RESIDUAL, _BY_INVERSE_DEPTH, _ROW = 12, 13, 16


class Weighting(NamedTuple):
    """How the observations and the landmarks' priors are weighed."""

    scale: float  # On the rays' σ.
    loss_width: float  # On the residual that halves a weight.
    typical_inverse_depth: float  # Each landmark has a weak prior there,
    prior_weight: float  # with this information.


class Reprojection(NamedTuple):
    """The observations' cost at some poses of the cameras, with the landmarks eliminated."""

    cost: float
    gradient: Floats  # In the cameras' poses, each ordered (δp, δθ).
    hessian: Floats
    inverse_depth: Floats  # Of each landmark, fitted to those poses.
    residuals: Floats  # In σ, for each landmark and camera; NaN where it has no ray to compare.
    jacobian: Floats  # Of the poses, by whichever unknowns they follow from.

    def equations(self) -> NormalEquations:
        """The normal equations in the unknowns of `jacobian`."""
        jacobian = self.jacobian
        return NormalEquations(
            self.cost, self.gradient @ jacobian, jacobian.T @ self.hessian @ jacobian
        )


def reprojected(
    R: Floats, positions: Floats, hosts: Ints, inverse_depth: Floats, observations: Floats,
    weighting: Weighting,
) -> Reprojection:  # fmt: skip
    """The cost and equations of `observations`, which is landmarks × cameras × `COLUMNS`.

    `inverse_depth` is a first guess. Each landmark is fitted to the poses before it is eliminated,
    which is variable projection (Golub and Pereyra 1973). A joint step would overshoot wherever the
    scale is unsure, as a residual is the product of an inverse depth and a baseline.
    """
    (count, cameras, _), size = observations.shape, 6 * len(R)
    joint, residuals = np.zeros((size + 1, size + 1)), np.full((count, cameras), np.nan)
    eliminated, fitted = np.zeros((count, size + 1)), inverse_depth.copy()
    cost = _accumulate(
        R, positions, hosts, fitted, observations, weighting, joint, eliminated, residuals
    )
    explained = eliminated.T @ eliminated
    joint -= explained
    return Reprojection(
        cost - explained[size, size], joint[:size, size], joint[:size, :size], fitted, residuals,
        np.eye(size),
    )  # fmt: skip


@kernel
def _cauchy(squared: float, loss_width: float) -> float:
    return 1.0 / (1.0 + squared / (_CAUCHY_SIGMAS * loss_width) ** 2)


@kernel
def _cauchy_cost(squared: float, loss_width: float) -> float:
    scale = (_CAUCHY_SIGMAS * loss_width) ** 2
    return scale * math.log1p(min(squared / scale, _WILD_SCALES**2))


@kernel
def _prior(near: float, weighting: Weighting) -> tuple[float, float]:
    """A landmark's prior, as information and gradient. Its long tail allows for near ground."""
    off = near - weighting.typical_inverse_depth
    information = weighting.prior_weight / (weighting.typical_inverse_depth**2 + off * off)
    return information, information * off


@kernel
def _fitted_inverse_depth(
    R: Floats, positions: Floats, host: int, near: float, seen: Floats, weighting: Weighting
) -> float:
    """The inverse depth after two steps of Gauss-Newton, the first under a wider loss."""
    ray = rotated(R[host], row(seen, host))
    for loss_width in (_FIRST_WIDENING * weighting.loss_width, weighting.loss_width):
        information, gradient = _prior(near, weighting)
        for camera in range(host, len(R)):
            if seen[camera, RAY_WEIGHT] == 0.0:
                continue
            baseline = minus(row(positions, host), row(positions, camera))
            toward = minus(ray, scaled(baseline, -near))
            shrink = 1.0 / math.sqrt(dot(toward, toward))
            along = dot(toward, baseline) * shrink**2
            measured = rotated(R[camera], row(seen, camera))
            weight = shrink * seen[camera, RAY_WEIGHT] / weighting.scale
            error = scaled(cross(measured, toward), weight)
            slope = scaled(cross(measured, minus(baseline, scaled(toward, along))), weight)
            trust = _cauchy(dot(error, error), loss_width)
            information += trust * dot(slope, slope)
            gradient += trust * dot(slope, error)

            weight = seen[camera, INVERSE_DEPTH_WEIGHT]
            off = weight * (near * shrink - seen[camera, INVERSE_DEPTH])
            rise, trust = weight * shrink * (1.0 - near * along), _cauchy(off * off, loss_width)
            information += trust * rise * rise
            gradient += trust * rise * off
        near = min(max(near - gradient / information, 0.0), _NEAREST_PER_M)
    return near


@kernel
def _set_row(
    rows: Floats, k: int, slope: Vector, ray: Vector, toward: Vector, baseline: Vector, near: float
) -> None:
    """From a residual's slope by `toward`, those by the host, the camera and the landmark."""
    rows[k, 0], rows[k, 1], rows[k, 2] = scaled(slope, near)
    rows[k, 3], rows[k, 4], rows[k, 5] = cross(ray, slope)
    rows[k, 6], rows[k, 7], rows[k, 8] = scaled(slope, -near)
    rows[k, 9], rows[k, 10], rows[k, 11] = cross(slope, toward)
    rows[k, _BY_INVERSE_DEPTH] = dot(slope, baseline)


@kernel
def _add_products(rows: Floats, trusts: Vector, products: Floats) -> None:
    for a in range(_ROW):
        x, y, z = trusts[0] * rows[0, a], trusts[1] * rows[1, a], trusts[2] * rows[2, a]
        for b in range(_ROW):
            products[a, b] += x * rows[0, b] + y * rows[1, b] + z * rows[2, b]


@kernel
def _accumulate(
    R: Floats, positions: Floats, hosts: Ints, inverse_depth: Floats, observations: Floats,
    weighting: Weighting, joint: Floats, eliminated: Floats, residuals: Floats,
) -> float:  # fmt: skip
    """Returns the cost. The last column of `joint` and of `eliminated` is the residual's."""
    rows, cameras, cost = np.zeros((3, _ROW)), len(R), 0.0
    pairs, with_inverse_depth = np.zeros((cameras, cameras, _ROW, _ROW)), np.empty(_ROW)
    for i in range(len(hosts)):
        host, seen = hosts[i], observations[i]
        near = inverse_depth[i] = _fitted_inverse_depth(
            R, positions, host, inverse_depth[i], seen, weighting
        )
        ray = rotated(R[host], row(seen, host))
        information, eliminated[i, -1] = _prior(near, weighting)
        cost -= weighting.prior_weight * math.log(information)
        for camera in range(host, cameras):
            if seen[camera, RAY_WEIGHT] == 0.0:
                continue
            baseline = minus(row(positions, host), row(positions, camera))
            toward = minus(ray, scaled(baseline, -near))  # The landmark, times its inverse depth.
            shrink = 1.0 / math.sqrt(dot(toward, toward))
            expected, measured = scaled(toward, shrink), rotated(R[camera], row(seen, camera))

            # The ray's error, along two directions square to the measured one.
            weight = seen[camera, RAY_WEIGHT] / weighting.scale
            upright = abs(measured[2]) > 0.7
            side = unit(cross(measured, (1.0, 0.0, 0.0) if upright else (0.0, 0.0, 1.0)))
            for k in range(2):
                error = dot(side, expected)
                slope = scaled(minus(side, scaled(expected, error)), weight * shrink)
                _set_row(rows, k, slope, ray, toward, baseline, near)
                rows[k, _RESIDUAL], side = weight * error, cross(measured, side)
            squared, of_ray = rows[0, _RESIDUAL] ** 2 + rows[1, _RESIDUAL] ** 2, 0.0
            if camera != host:
                squared = squared if dot(expected, measured) > 0.0 else math.inf
                residuals[i, camera] = math.sqrt(squared)
                of_ray = _cauchy(squared, weighting.loss_width)
                cost += _cauchy_cost(squared, weighting.loss_width)

            weight, slope = seen[camera, INVERSE_DEPTH_WEIGHT], scaled(expected, -near * shrink**2)
            _set_row(rows, 2, scaled(slope, weight), ray, toward, baseline, near)
            rows[2, _BY_INVERSE_DEPTH] += weight * shrink
            rows[2, _RESIDUAL] = weight * (near * shrink - seen[camera, INVERSE_DEPTH])
            trusts = (of_ray, of_ray, _cauchy(rows[2, _RESIDUAL] ** 2, weighting.loss_width))
            if weight > 0.0:
                cost += _cauchy_cost(rows[2, _RESIDUAL] ** 2, weighting.loss_width)

            _add_products(rows, trusts, pairs[host, camera])
            for a in range(_ROW):
                with_inverse_depth[a] = (
                    trusts[0] * rows[0, a] * rows[0, _BY_INVERSE_DEPTH]
                    + trusts[1] * rows[1, a] * rows[1, _BY_INVERSE_DEPTH]
                    + trusts[2] * rows[2, a] * rows[2, _BY_INVERSE_DEPTH]
                )
            for a in range(_RESIDUAL + 1):
                eliminated[i, _place(a, host, camera, cameras)] += with_inverse_depth[a]
            information += with_inverse_depth[_BY_INVERSE_DEPTH]

        # One that is held at infinity cannot give way.
        factor = 1.0 / math.sqrt(information) if near > 0.0 else 0.0
        for a in range(len(joint)):
            eliminated[i, a] *= factor
    _scatter(pairs, joint)
    return cost


@kernel
def _place(column: int, host: int, camera: int, cameras: int) -> int:
    """Where a column of a row is among all the unknowns."""
    if column < 6:
        return 6 * host + column
    return 6 * camera + column - 6 if column < _RESIDUAL else 6 * cameras


@kernel
def _scatter(pairs: Floats, joint: Floats) -> None:
    cameras = len(pairs)
    for host in range(cameras):
        for camera in range(host, cameras):
            for a in range(_RESIDUAL + 1):
                at = _place(a, host, camera, cameras)
                for b in range(_RESIDUAL + 1):
                    joint[at, _place(b, host, camera, cameras)] += pairs[host, camera, a, b]
