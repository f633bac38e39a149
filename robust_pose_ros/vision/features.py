"""SIFT features, for building a map and for finding a frame in it."""

from dataclasses import dataclass

import cv2
import numpy as np

from robust_pose_ros.arrays import Bytes, Floats
from robust_pose_ros.maps.descriptor_index import DESCRIPTOR_BYTES
from robust_pose_ros.vision.frame import Frame

_CONTRAST_THRESHOLD = 0.015
_OPENCV_OFFSET_PX = 0.25  # OpenCV doubles the picture first, and does not undo the shift.


@dataclass(frozen=True, eq=False)
class Features:
    pixels: Floats
    rays: Floats
    sizes_px: Floats
    descriptors: Bytes
    strengths: Floats

    def __len__(self) -> int:
        return len(self.pixels)


def detect_features(frame: Frame, most: int) -> Features:
    sift = cv2.SIFT_create(most, contrastThreshold=_CONTRAST_THRESHOLD)  # type: ignore[attr-defined]
    keypoints, descriptors = sift.detectAndCompute(_evened(frame.image), None)
    if descriptors is None:
        descriptors = np.empty((0, DESCRIPTOR_BYTES))
    table = np.array([(*each.pt, each.size, each.response) for each in keypoints]).reshape(-1, 4)
    pixels = table[:, :2] - _OPENCV_OFFSET_PX
    rays = frame.camera.bearings(pixels)
    # OpenCV's order depends on how its threads ran.
    order = np.lexsort(([each.angle for each in keypoints], *table.T[:3]))
    order = order[np.isfinite(rays[order, 0])]
    sizes_px, strengths = table[order, 2], table[order, 3]
    return Features(pixels[order], rays[order], sizes_px, _rooted(descriptors[order]), strengths)


def _evened(image: Bytes) -> Bytes:
    """Local contrast made alike, so that dark corners get their share of the features."""
    stretched = cv2.normalize(image, image.copy(), 0, 255, cv2.NORM_MINMAX)
    return np.asarray(cv2.createCLAHE(2.0, (4, 4)).apply(stretched), np.uint8)


def _rooted(descriptors: Floats) -> Bytes:
    """RootSIFT: Euclidean distance between these is the Hellinger distance of the histograms."""
    shares = descriptors / np.maximum(descriptors.sum(axis=1, keepdims=True), 1)
    return np.minimum(512 * np.sqrt(shares) + 0.5, 255).astype(np.uint8)
