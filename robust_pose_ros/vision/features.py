"""SIFT features, for building a map and for finding a frame in it."""

from dataclasses import dataclass

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.vision.frame import Frame
from robust_pose_ros.vision.sift import sift


@dataclass(frozen=True, eq=False)
class Features:
    """A picture's keypoints, with their bearings and RootSIFT descriptors."""

    pixels: Floats
    rays: Floats
    sizes_px: Floats
    descriptors: Bytes
    strengths: Floats

    def __len__(self) -> int:
        return len(self.pixels)


def detect_features(frame: Frame, most: int) -> Features:
    """About `most` of the strongest features in a frame."""
    found = sift(equalized(frame.image), most)
    rays = frame.camera.bearings(found.pixels)
    seen = np.isfinite(rays[:, 0])
    pixels, sizes_px, strengths, histograms = (column[seen] for column in found)
    return Features(pixels, rays[seen], sizes_px, root_sift(histograms), strengths)


def equalized(image: Bytes) -> Bytes:
    """The image after CLAHE, so that dark corners get their share of the features."""
    stretched = cv2.normalize(image, image.copy(), 0, 255, cv2.NORM_MINMAX)
    return np.asarray(cv2.createCLAHE(2.0, (4, 4)).apply(stretched), np.uint8)


def root_sift(descriptors: Floats) -> Bytes:
    """RootSIFT: Euclidean distance between these is the Hellinger distance of the histograms."""
    shares = descriptors / np.maximum(descriptors.sum(axis=1, keepdims=True), 1)
    return np.minimum(512 * np.sqrt(shares) + 0.5, 255).astype(np.uint8)
