"""A survey's pictures, each with the depth image that was taken with it."""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np

from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.recordings.reader import RecordedMessage
from robust_pose_ros.io.recordings.sensors import Sensors
from robust_pose_ros.mapping.posing import PosedSurvey
from robust_pose_ros.mapping.views import SurveyView

FARTHEST_DEPTH_NS = 100_000_000
_LEAST_AXIS_COSINE = 0.85  # Beyond about 30°, two cameras share little of their views.
_KEPT, _READ_AHEAD = 8, 2  # Messages. Drivers publish one out of turn now and then.


class NearestMessages:
    """Follows one topic in step with the pictures of another."""

    def __init__(self, messages: Iterator[RecordedMessage], farthest_ns: int) -> None:
        self._messages, self._farthest_ns = messages, farthest_ns
        self._recent: deque[RecordedMessage] = deque(maxlen=_KEPT)

    def to(self, stamp_ns: int) -> RecordedMessage | None:
        """The message nearest to that stamp, if it is near enough."""
        while sum(each.stamp_ns >= stamp_ns for each in self._recent) < _READ_AHEAD:
            if (following := next(self._messages, None)) is None:
                break
            self._recent.append(following)
        near = [each for each in self._recent if abs(each.stamp_ns - stamp_ns) <= self._farthest_ns]
        return min(near, key=lambda each: abs(each.stamp_ns - stamp_ns), default=None)


def survey_views(
    survey: PosedSurvey, cameras: list[str], depths: list[str]
) -> Iterator[SurveyView]:
    partners = {camera: _depth_for(survey.sensors, camera, depths) for camera in cameras}
    feeds = {
        camera: NearestMessages(survey.messages([depth], all_sampled=False), FARTHEST_DEPTH_NS)
        for camera, depth in partners.items()
        if depth
    }
    for picture in survey.messages(cameras):
        if posed := survey.posed_sample(picture):
            depth = feeds[picture.topic].to(picture.stamp_ns) if picture.topic in feeds else None
            packed = partial(survey.posed_sample, depth) if depth else None
            yield SurveyView(*posed, packed_depth=packed)


def _depth_for(sensors: Sensors, camera: str, depths: list[str]) -> str | None:
    """The nearest of the depth cameras that look the same way as `camera`, if any."""
    distances_m = {}
    for depth in depths:
        try:
            T_camera, T_depth = (sensors.first_sample(t).T_body_camera for t in (camera, depth))
        except SampleError:  # A bad first message must not cost the rest their depth.
            distances_m[depth] = np.inf
            continue
        if T_camera[:3, 2] @ T_depth[:3, 2] > _LEAST_AXIS_COSINE:
            distances_m[depth] = math.dist(T_camera[:3, 3], T_depth[:3, 3])
    return min(distances_m, key=distances_m.__getitem__, default=None)
