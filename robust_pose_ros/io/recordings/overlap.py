"""Whether two sensors' fields of view overlap, judged by a sample of each."""

import math

import numpy as np

from robust_pose_ros.core.records import CloudSample, DepthSample, ImageSample
from robust_pose_ros.geometry import se3

Sample = ImageSample | DepthSample | CloudSample

_SAME_WAY_COSINE = math.cos(math.radians(20))
_BASELINES_M = (0.02, 1.0)  # Of a stereo pair. Nearer, it is the same camera in another form.


def can_range(other: Sample, camera: Sample) -> bool:
    """Whether `other` gives `camera` depth: as a depth camera, or as its stereo twin."""
    if isinstance(other, CloudSample) or not _look_the_same_way(other, camera):
        return False
    baseline_m = math.hypot(*(se3.inverse(camera.T_body_sensor) @ other.T_body_sensor)[:2, 3])
    return isinstance(other, DepthSample) or _BASELINES_M[0] < baseline_m < _BASELINES_M[1]


def adds_little(other: Sample, lead: Sample) -> bool:
    """Whether `other` is redundant beside `lead`.

    A lidar is, if it has the same mount. A camera is, beside a lidar or a camera that looks the
    same way.
    """
    if isinstance(other, CloudSample):
        return np.allclose(other.T_body_sensor, lead.T_body_sensor)
    return isinstance(lead, CloudSample) or _look_the_same_way(other, lead)


def _look_the_same_way(a: Sample, b: Sample) -> bool:
    return bool(a.T_body_sensor[:3, 2] @ b.T_body_sensor[:3, 2] > _SAME_WAY_COSINE)
