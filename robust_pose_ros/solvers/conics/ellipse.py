"""An ellipse, and the conic A x² + 2B xy + C y² + 2D x + 2E y + F = 0 as (A, B, C, D, E, F)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats, as_rows

MATRIX_PLACES = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])
_THINNEST = 1e-4  # Minor over major axis. Thinner is a pair of lines, or a parabola.


@dataclass(frozen=True, eq=False)
class Ellipse:
    center: Floats
    semi_axes: Floats  # The major, then the minor.
    angle: float  # Of the major axis, from x towards y, in radians between -π/2 and π/2.

    @property
    def conic(self) -> Floats:
        """The symmetric Q for which (x, y, 1) Q (x, y, 1)ᵀ is 0 on the ellipse, and -1 mid-way."""
        to_circle = self._axes / self.semi_axes[:, None]
        to_circle = np.column_stack([to_circle, -to_circle @ self.center])
        return to_circle.T @ to_circle - np.diag([0.0, 0.0, 1.0])

    def points_at(self, phases_rad: ArrayLike) -> Floats:
        """Points of the outline; phase 0 is an end of the major axis."""
        phases = np.asarray(phases_rad, dtype=float)
        on_circle = np.column_stack([np.cos(phases), np.sin(phases)])
        return self.center + on_circle * self.semi_axes @ self._axes

    def distances(self, points: ArrayLike) -> Floats:
        """The orthogonal distance from each point to the outline; negative inside."""
        return self.nearest(as_rows(points, 2, "points"))[1]

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        """The outline's nearest point to each, and the signed distance from it."""
        (a, b), local = self.semi_axes, (points - self.center) @ self._axes.T
        u, v = (np.maximum(np.abs(local), 1e-12 * b) * self.semi_axes).T
        # The nearest point is (a u / (s + gap), b v / s), for the s that puts it on the outline.
        # That condition is convex in s, so Newton's method climbs to it from below.
        gap = a * a - b * b
        s = np.maximum(v, u - gap)
        for _ in range(60):
            x2, y2 = (u / (s + gap)) ** 2, (v / s) ** 2
            excess = x2 + y2 - 1
            if not (excess > 1e-13).any():
                break
            s = s + excess / (2 * (x2 / (s + gap) + y2 / s))
        feet = np.copysign(np.column_stack([a * u / (s + gap), b * v / s]), local)
        distances = np.copysign(np.hypot(*(local - feet).T), s - b * b)
        return self.center + feet @ self._axes, distances

    @property
    def _axes(self) -> Floats:
        cosine, sine = math.cos(self.angle), math.sin(self.angle)
        return np.array([[cosine, sine], [-sine, cosine]])


def ellipse_of(conic: Floats) -> Ellipse | None:
    """The ellipse of a conic; None for a conic of any other kind."""
    A, B, C, D, E, F = (conic if conic[0] + conic[2] > 0 else -conic).tolist()
    determinant, larger = A * C - B * B, (A + C) / 2 + math.hypot((A - C) / 2, B)
    if not determinant > (_THINNEST * larger) ** 2:
        return None
    x, y = (B * E - C * D) / determinant, (B * D - A * E) / determinant
    level = -(D * x + E * y + F)
    if not level > 0:
        return None
    semi_axes = np.sqrt([level * larger / determinant, level / larger])
    return Ellipse(np.array([x, y]), semi_axes, math.atan2(-2 * B, C - A) / 2)


def conic_of(ellipse: Ellipse) -> Floats:
    """The ellipse's six coefficients, scaled to unit length."""
    conic = ellipse.conic[(0, 0, 1, 0, 1, 2), (0, 1, 1, 2, 2, 2)]
    return conic / np.linalg.norm(conic)


def monomials(points: Floats) -> Floats:
    """N × 6, so that `monomials(points) @ conic` is the conic's value at each."""
    x, y = points.T
    return np.column_stack([x * x, 2 * x * y, y * y, 2 * x, 2 * y, np.ones(len(x))])


def gradients(conic: Floats, points: Floats) -> Floats:
    """The N × 2 gradients of the conic's value at those points."""
    matrix = 2 * conic[MATRIX_PLACES]
    return points @ matrix[:2, :2] + matrix[2, :2]


def slopes(conic: Floats, points: Floats) -> Floats:
    """The gradients' lengths, above zero. A value over its slope is nearly a distance."""
    return np.hypot(*gradients(conic, points).T) + 1e-12
