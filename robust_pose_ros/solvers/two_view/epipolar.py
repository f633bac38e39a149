"""Matched rays, and what a motion makes of them. For an essential matrix E, bᵀ E a = 0."""

from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.solvers.two_view.errors import (
    closest_ranges,
    motion_in_front,
    sampson_errors,
    transfer_errors,
)

_STEP_PX = 1e-2


def rays_of(camera: Camera, pixels: Floats) -> Floats:
    """3 × N × 3: the unit rays, then how they change with a pixel's column and with its row."""
    moved = np.array([pixels] * 3, dtype=float)
    moved[1, :, 0] += _STEP_PX
    moved[2, :, 1] += _STEP_PX
    rays = camera.bearings(moved.reshape(-1, 2)).reshape(3, -1, 3)
    rays[1:] = (rays[1:] - rays[0]) / _STEP_PX
    return rays


@dataclass(frozen=True, eq=False)
class RayPairs:
    """Matched rays as `rays_of` gives them, so that errors are in pixels through any lens."""

    sides_a: Floats
    sides_b: Floats

    def __len__(self) -> int:
        return len(self.a)

    def __getitem__(self, chosen: Ints | Mask) -> "RayPairs":
        rows = chosen.nonzero()[0] if chosen.dtype == bool else chosen
        return RayPairs(self.sides_a.take(rows, 1), self.sides_b.take(rows, 1))

    @property
    def a(self) -> Floats:
        return self.sides_a[0]

    @property
    def b(self) -> Floats:
        return self.sides_b[0]

    def errors_px(self, essential: Floats) -> Floats:
        """Each pair's signed Sampson error: how far its two pixels must move to agree."""
        return sampson_errors(self.sides_a, self.sides_b, np.ascontiguousarray(essential))

    def transfer_errors_px(self, homography: Floats) -> Floats:
        """About how far each pixel is from where a plane, or a rotation, would put it."""
        return transfer_errors(self.sides_a, self.sides_b, np.ascontiguousarray(homography))

    def ranges(self, T_b_a: Floats) -> Floats:
        """How far along its ray in each view a pair comes closest; negative behind the camera."""
        return closest_ranges(self.sides_a, self.sides_b, T_b_a)

    def in_front(self, T_b_a: Floats) -> Mask:
        range_a, range_b = self.ranges(T_b_a)
        return (range_a > 0) & (range_b > 0)

    def points_a(self, T_b_a: Floats) -> Floats:
        """Each pair's point in view a, midway between its rays where they pass closest."""
        range_a, range_b = self.ranges(T_b_a)
        from_b = se3.transform_points(se3.inverse(T_b_a), self.b * range_b[:, None])
        return (self.a * range_a[:, None] + from_b) / 2

    def motion_of(self, essential: Floats) -> Floats:
        """Of its four decompositions, the `T_b_a` that puts most pairs in front of both views."""
        return motion_in_front(self.sides_a, self.sides_b, np.ascontiguousarray(essential))


def epipolar_rows(a: Floats, b: Floats) -> Floats:
    """N × 9, whose product with a flattened essential matrix is zero."""
    return (b[:, :, None] * a[:, None, :]).reshape(-1, 9)
