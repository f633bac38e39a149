"""Applies the test of liveness to pictures, depth images and scans."""

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.findings import Finding
from robust_pose_ros.core.liveness import Liveness
from robust_pose_ros.core.records import CloudSample, DepthSample, Estimate, ImageSample
from robust_pose_ros.io.recordings.overlap import Sample

_BLOCK_PX = 16  # A lossy codec keeps the mean of such a block.
_POINTS = 256  # Of a scan. Any few differ by their noise.
_LEAST_GREY, _LEAST_M = 0.02, 1e-4  # Below any real sensor's noise, on those values.
_BLANK_GREY = 3.0  # A σ. With less, a picture is dark or covered, and cannot show motion.
_AT_REST_RAD_S = 0.02  # A gyroscope's noise on the ground. A quadrotor in flight turns faster.


class Repeats:
    """Finds the frames that only repeat the last of their topic."""

    def __init__(self) -> None:
        self._tests: dict[str, Liveness] = {}

    def holds(self, topic: str, sample: Sample, prior: Estimate | None = None) -> bool:
        """Whether the frame is one. A picture may have been encoded again, unless the prior is at
        rest: that looks just like a still camera's noise."""
        is_picture, values = isinstance(sample, ImageSample), _values_of(sample)
        if not len(values) or values.std() <= _BLANK_GREY * is_picture:
            return False
        test = self._tests.setdefault(topic, Liveness(_LEAST_GREY if is_picture else _LEAST_M))
        is_at_rest = prior and 0 < np.abs(prior.angular_velocity_body_rad_s).max() < _AT_REST_RAD_S
        return test.is_repeat(sample.stamp_ns, values, is_picture and not is_at_rest)

    def findings(self, whole_flight: bool) -> list[Finding]:
        """As `Liveness.findings`, of every topic."""
        tests = self._tests.items()
        return [each for topic, test in tests for each in test.findings(topic, whole_flight)]


def _values_of(sample: Sample) -> Floats:
    """Some hundreds of values from all over the sample; none if it is empty or misshapen."""
    if isinstance(sample, CloudSample):
        return sample.points[:: len(sample.points) // _POINTS + 1].astype(float).ravel()
    if isinstance(sample, DepthSample):
        return np.nan_to_num(sample.depth_m[::_BLOCK_PX, ::_BLOCK_PX], posinf=0.0).ravel()
    rows, columns = (size // _BLOCK_PX for size in sample.image.shape[:2])
    if not (rows and columns):
        return np.empty(0)
    whole_blocks = sample.image[: rows * _BLOCK_PX, : columns * _BLOCK_PX]
    means = cv2.resize(whole_blocks, (columns, rows), interpolation=cv2.INTER_AREA)
    return means.astype(float).ravel()
