"""A survey's pictures, each with the depth image that was taken with it."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.recordings.sensors import Sensors
from robust_pose_ros.mapping.posing import PosedSurvey, nearest_of
from robust_pose_ros.mapping.views import SurveyView

FARTHEST_DEPTH_NS = 100_000_000
_LEAST_AXIS_COSINE = 0.85


class _DepthFeed:
    """Follows one depth topic in step with the pictures."""

    def __init__(self, survey: PosedSurvey, topic: str) -> None:
        self._survey, self._topic = survey, topic
        self._stamps_ns = survey.stamps_ns(topic)
        self._messages = survey.messages([topic], all_sampled=False)
        self._recent: dict[int, Any] = {}

    def near(self, stamp_ns: int) -> Callable[[], Any] | None:
        """What decodes the nearest depth image, and gives its pose."""
        if not len(self._stamps_ns):
            return None
        wanted_ns = int(nearest_of(self._stamps_ns, np.array([stamp_ns]))[0])
        if abs(wanted_ns - stamp_ns) > FARTHEST_DEPTH_NS:
            return None
        while wanted_ns not in self._recent and min(self._recent, default=0) < wanted_ns:
            if (arrival := next(self._messages, None)) is None:
                break
            self._recent = dict(list(self._recent.items())[-7:]) | {arrival[1]: arrival[2]}
        message = self._recent.get(wanted_ns)
        return partial(self._survey.posed_sample, self._topic, message) if message else None


def survey_views(
    survey: PosedSurvey, cameras: list[str], depths: list[str]
) -> Iterator[SurveyView]:
    partners = {camera: _depth_for(survey.sensors, camera, depths) for camera in cameras}
    feeds = {camera: _DepthFeed(survey, depth) for camera, depth in partners.items() if depth}
    for topic, stamp_ns, message in survey.messages(cameras):
        if posed := survey.posed_sample(topic, message):
            depth = feeds[topic].near(stamp_ns) if topic in feeds else None
            yield SurveyView(*posed, packed_depth=depth)


def _depth_for(sensors: Sensors, camera: str, depths: list[str]) -> str | None:
    """Of the depth cameras that look the same way, the nearest."""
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
