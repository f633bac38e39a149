"""Matched rays, and what a motion makes of them. For an essential matrix E, bᵀ E a = 0."""

from dataclasses import dataclass

import numpy as np

from robust_pose_ros.arrays import Floats, Ints, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera

_STEP_PX = 1e-2
_QUARTER_TURN = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])


def rays_of(camera: Camera, pixels: Floats) -> Floats:
    """3 × N × 3: the unit rays, then how they change with a pixel's column and with its row."""
    rays = np.array([camera.bearings(pixels + step) for step in _STEP_PX * np.eye(3)[:, 1:]])
    rays[1:] = (rays[1:] - rays[0]) / _STEP_PX
    return rays


@dataclass(frozen=True, eq=False)
class RayPairs:
    """Each side as `rays_of` gives it, so that errors come out in pixels through any lens."""

    sides_a: Floats
    sides_b: Floats

    def __len__(self) -> int:
        return len(self.a)

    def __getitem__(self, chosen: Ints | Mask) -> "RayPairs":
        return RayPairs(self.sides_a[:, chosen], self.sides_b[:, chosen])

    @property
    def a(self) -> Floats:
        return self.sides_a[0]

    @property
    def b(self) -> Floats:
        return self.sides_b[0]

    def errors_px(self, essential: Floats) -> Floats:
        """Signed: to first order, how far the two pixels must move to agree (Sampson's error)."""
        by_a = np.einsum("kni,ni->kn", self.sides_a, self.b @ essential)
        by_b = np.einsum("kni,ni->kn", self.sides_b[1:], self.a @ essential.T)
        return by_a[0] / np.sqrt(by_a[1] ** 2 + by_a[2] ** 2 + by_b[0] ** 2 + by_b[1] ** 2 + 1e-30)

    def transfer_errors_px(self, homography: Floats) -> Floats:
        """About how far each pixel is from where a plane, or a rotation, would put it."""
        sent = self.a @ homography.T
        gaps = np.cross(sent / (np.linalg.norm(sent, axis=1, keepdims=True) + 1e-30), self.b)
        pixel_rad = np.linalg.norm(self.sides_b[1:], axis=2).mean(axis=0)
        return np.linalg.norm(gaps, axis=1) / pixel_rad / np.sqrt(2)

    def ranges(self, T_b_a: Floats) -> tuple[Floats, Floats]:
        """How far along its ray in each view a pair comes closest; negative behind the camera."""
        turned, t = self.a @ T_b_a[:3, :3].T, T_b_a[:3, 3]
        cosine = np.einsum("ni,ni->n", turned, self.b)
        along_a, along_b, sine2 = turned @ t, self.b @ t, np.maximum(1 - cosine**2, 1e-15)
        return (cosine * along_b - along_a) / sine2, (along_b - cosine * along_a) / sine2

    def in_front(self, T_b_a: Floats) -> Mask:
        range_a, range_b = self.ranges(T_b_a)
        return (range_a > 0) & (range_b > 0)

    def points_a(self, T_b_a: Floats) -> Floats:
        """Midway between the two rays, where they pass closest."""
        range_a, range_b = self.ranges(T_b_a)
        from_b = se3.transform_points(se3.inverse(T_b_a), self.b * range_b[:, None])
        return (self.a * range_a[:, None] + from_b) / 2

    def motion_of(self, essential: Floats) -> Floats:
        """Of its four decompositions, the `T_b_a` that puts most pairs in front of both views."""
        U, _, Vt = np.linalg.svd(essential)
        rotations = (
            U @ turn @ Vt * np.linalg.det(U @ Vt) for turn in (_QUARTER_TURN, _QUARTER_TURN.T)
        )
        motions = [se3.rigid(R, sign * U[:, 2]) for R in rotations for sign in (1, -1)]
        return max(motions, key=lambda T_b_a: np.count_nonzero(self.in_front(T_b_a)))


def essential_of(T_b_a: Floats) -> Floats:
    return se3.skew(T_b_a[:3, 3]) @ T_b_a[:3, :3]


def epipolar_rows(a: Floats, b: Floats) -> Floats:
    """N × 9, whose product with a flattened essential matrix is zero."""
    return (b[:, :, None] * a[:, None, :]).reshape(-1, 9)
