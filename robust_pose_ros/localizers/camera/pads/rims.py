"""Finds circles near a pad's expected place, and traces their rims."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.solvers.conics import fit_ellipse
from robust_pose_ros.vision.edges import edges_across
from robust_pose_ros.vision.frame import Frame

_RADIUS_CELLS = 24  # The pad's radius in the view from above.
_LEAST_SHARE = 0.42
_MOST_CIRCLES = 8
_SPOKES = 96
_LEAST_SEEN = 0.5
_LEAST_CONTRAST = 3.0  # Grey levels for each cell.


@dataclass(frozen=True, eq=False)
class Circle:
    """A circle on the plane where the pad is expected, in the pad's frame."""

    centre: Floats
    radius_m: float
    rise: int  # 1 where it is darker inside, and −1 where brighter.


@dataclass(frozen=True, eq=False)
class Rim:
    pixels: Floats
    rays: Floats
    inliers: Mask
    cone: Floats  # rayᵀ·cone·ray = 0 on the rim.


def circles_near(
    frame: Frame, T_camera_pad: Floats, radius_m: float, reach_m: float
) -> list[Circle]:
    """The circles within `reach_m` of where the pad should be, the largest first.

    Seen from straight above, the pad is a circle of known size through any lens.
    """
    cell_m = radius_m / _RADIUS_CELLS
    size_slack = min(reach_m / math.hypot(*T_camera_pad[:3, 3]), 0.5)
    steps = math.ceil(_RADIUS_CELLS * size_slack / 2) + 1
    radii = _RADIUS_CELLS + 2 * np.arange(-steps, steps + 1)
    half = math.ceil(reach_m / cell_m) + radii[-1] + 4
    gradients = np.array(np.gradient(_from_above(frame, T_camera_pad, cell_m, half)))
    lengths = np.hypot(*gradients)
    # Every clear edge counts alike, so that a bold straight one cannot pass for a rim.
    gradients /= np.maximum(lengths, max(0.2 * lengths.max(), _LEAST_CONTRAST))
    shares = np.array([_outward_share(gradients, each) for each in radii.tolist()])
    strengths = np.abs(shares)
    around = np.array([cv2.dilate(each, np.ones((9, 9))) for each in strengths])
    around[1:] = np.maximum(around[1:], around[:-1])
    around[:-1] = np.maximum(around[:-1], around[1:])
    peaks = np.argwhere((strengths > _LEAST_SHARE) & (strengths == around))
    peaks = peaks[np.argsort(-strengths[tuple(peaks.T)])[:_MOST_CIRCLES]]
    return [
        Circle((np.array([x, y]) - half) * cell_m, radii[k] * cell_m, int(np.sign(shares[k, y, x])))
        for k, y, x in sorted(peaks.tolist(), reverse=True)
    ]


def _outward_share(gradients: Floats, radius: int) -> Floats:
    """For each centre, the mean outward gradient round a circle."""
    offsets = np.mgrid[-radius - 2 : radius + 3, -radius - 2 : radius + 3]
    distances = np.maximum(np.hypot(*offsets), 1)
    ring = np.maximum(1.5 - np.abs(distances - radius), 0)
    kernels = (offsets / distances * ring / ring.sum()).astype(np.float32)
    return np.add(*(cv2.filter2D(gradients[k], -1, kernels[k]) for k in range(2)))


def _from_above(frame: Frame, T_camera_pad: Floats, cell_m: float, half: int) -> Floats:
    y, x = np.mgrid[-half : half + 1, -half : half + 1] * cell_m
    pixels = _pixels_of(frame, T_camera_pad, np.column_stack([x.ravel(), y.ravel()]))
    cell_px = frame.camera.focal_px * cell_m / np.linalg.norm(T_camera_pad[:3, 3])
    level = int(np.clip(np.log2(cell_px), 0, len(frame.pyramid) - 1))
    spots = np.nan_to_num(pixels / 2**level, nan=-1.0).reshape(*x.shape, 2).astype(np.float32)
    image = frame.pyramid[level].astype(np.float32)
    above = cv2.remap(
        image, spots[..., 0], spots[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )
    return np.asarray(cv2.GaussianBlur(above, (5, 5), 0.8), np.float32)


def _pixels_of(frame: Frame, T_camera_pad: Floats, spots: Floats) -> Floats:
    return frame.camera.project(spots @ T_camera_pad[:3, :2].T + T_camera_pad[:3, 3])


def traced_rim(frame: Frame, T_camera_pad: Floats, circle: Circle) -> Rim | None:
    """The circle's edge to a fraction of a pixel; None unless half of it fits one ellipse."""
    angles = np.linspace(0, math.tau, _SPOKES, endpoint=False)
    spokes = circle.radius_m * np.column_stack([np.cos(angles), np.sin(angles)])
    pixels, outside = (
        _pixels_of(frame, T_camera_pad, circle.centre + k * spokes) for k in (1, 1.12)
    )
    reaches = outside - pixels
    pixels = edges_across(frame.image, pixels, reaches, circle.rise)
    reaches *= 3.0 / np.linalg.norm(reaches, axis=1, keepdims=True)
    pixels = edges_across(frame.image, pixels, reaches, circle.rise)

    # A pinhole that looks straight at the rim sees an ellipse, wherever the real lens has it.
    rays, focal_px = frame.camera.bearings(pixels), frame.camera.focal_px
    sight = T_camera_pad[:3, :2] @ circle.centre + T_camera_pad[:3, 3]
    to_pinhole = np.diag([focal_px, focal_px, 1]) @ se3.rotation_between(sight, np.eye(3)[2])
    seen = rays @ to_pinhole.T
    radius_px = focal_px * circle.radius_m / math.hypot(*sight)
    ellipse = fit_ellipse(seen[:, :2] / seen[:, 2:], max(0.5, 0.005 * radius_px), max_trials=200)
    if ellipse is None or ellipse.inliers.mean() < _LEAST_SEEN:
        return None
    found = np.isfinite(rays[:, 0])
    cone = to_pinhole.T @ ellipse.conic @ to_pinhole
    return Rim(pixels[found], rays[found], ellipse.inliers[found], cone)
