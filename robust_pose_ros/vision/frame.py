"""A picture at the size that landmarks are sought in."""

from functools import cached_property

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes
from robust_pose_ros.core.records import ImageSample
from robust_pose_ros.geometry.camera import Camera

LEVELS = 4
SMALLEST_SIDE_PX = 32
_SMALL_PIXELS = 200_000
_MOST_PIXELS = 1_400_000  # More add to the cost, and hardly to the accuracy.


class Frame:
    """An image, halved until it is small enough to track in, with its camera and its pyramid."""

    def __init__(self, sample: ImageSample) -> None:
        self.sample = sample
        self.image, self.camera, self.shrink = sample.image, sample.camera, 1
        while self.image.size > _MOST_PIXELS:
            self.image, self.shrink = _halved(self.image), 2 * self.shrink
        if self.shrink > 1:
            K = np.diag([1 / self.shrink, 1 / self.shrink, 1]) @ self.camera.K
            self.camera = Camera(K, self.camera.distortion, self.camera.model)

    def is_like(self, other: "Frame") -> bool:
        """Whether both have the same camera and size, as optical flow needs."""
        return self.camera == other.camera and self.image.shape == other.image.shape

    @cached_property
    def pyramid(self) -> tuple[Bytes, ...]:
        """The image pyramid. Pixel p of the picture is at p / 2ⁿ on level n."""
        levels = [self.image]
        while len(levels) < LEVELS:
            levels.append(_halved(levels[-1]))
        return tuple(levels)

    @property
    def flow_level(self) -> int:
        """The coarsest pyramid level on which optical flow is still good to about a pixel."""
        return 2 if self.image.size > _SMALL_PIXELS else 1

    @cached_property
    def flow_image(self) -> Bytes:
        """The image at `flow_level`, equalized so that a change of exposure leaves it alone."""
        return np.asarray(cv2.equalizeHist(self.pyramid[self.flow_level]), np.uint8)


def practice_frame() -> Frame:
    """A made-up frame, to compile kernels with."""
    blocks = np.random.default_rng(0).integers(0, 256, (30, 40), dtype=np.uint8)
    camera = Camera([[200, 0, 120], [0, 200, 90], [0, 0, 1]])
    return Frame(ImageSample(1, blocks.repeat(6, axis=0).repeat(6, axis=1), camera, np.eye(4)))


def _halved(image: Bytes) -> Bytes:
    return np.asarray(cv2.pyrDown(image), np.uint8)
