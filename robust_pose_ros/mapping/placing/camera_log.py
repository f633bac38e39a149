"""Reads the camera: the tracks of every picture, and the features of the keyframes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import DepthSample, ImageSample, Tracks
from robust_pose_ros.core.threads import in_threads
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.mapping.landmarks.keyframes import Keyframe, described, within_budget
from robust_pose_ros.mapping.markers import MarkerSpotter
from robust_pose_ros.mapping.placing.corners import sharp_ranges_m
from robust_pose_ros.odometry.camera.frontend import tracks_of
from robust_pose_ros.odometry.camera.ranges import from_partner
from robust_pose_ros.odometry.camera.tracker import Corners, CornerTracker
from robust_pose_ros.robust.scale import median
from robust_pose_ros.vision.frame import Frame

_FEWEST_CORNERS = 15
_KEY_SHIFT = 0.06  # Of the picture's width. The last frame short of it is the keyframe.
_KEY_OVERLAP = 0.6  # So is the last frame that shares this much of the corners.
_MATCHED_FEATURES = 1000

Partner = Callable[[], ImageSample | DepthSample | None]  # It decodes only when it is called.


@dataclass(frozen=True, eq=False)
class TrackedKeyframe:
    """A keyframe, with the corners and markers that were tracked into it."""

    full_view: Keyframe  # Posed in the body's frame.
    tracks: Tracks
    markers: Tracks | None
    size_px: tuple[int, int]

    @cached_property
    def view(self) -> Keyframe:
        """The keyframe with only as many features as placing needs."""
        return self.full_view.strongest(_MATCHED_FEATURES)

    @property
    def T_body_camera(self) -> Floats:
        return self.tracks.T_body_camera


@dataclass
class CameraLog:
    tracks: list[Tracks] = field(default_factory=list)
    keyframes: list[TrackedKeyframe] = field(default_factory=list)

    @property
    def usable_ns(self) -> list[int]:
        """The stamps of the pictures that are not blank."""
        return [each.stamp_ns for each in self.tracks if len(each.ids) >= _FEWEST_CORNERS]


@dataclass(frozen=True, eq=False)
class _Picture:
    frame: Frame
    corners: Corners
    partner: Partner


def read_camera(
    pictures: Iterable[tuple[ImageSample, Partner]],
    imu: ImuHistory | None,
    spotter: MarkerSpotter | None,
    on_key: Callable[[Any], None],
) -> CameraLog:
    log = CameraLog()

    def keys() -> Iterator[tuple[Any, ...]]:
        for picture, is_key in _chosen(_tracked(pictures, imu)):
            partner = picture.partner() if is_key or imu else None  # Its odometry needs them all.
            log.tracks.append(tracks_of(picture.frame, picture.corners, partner))
            if is_key:
                on_key(picture.frame.sample)
                markers = spotter.tracks(picture.frame.sample) if spotter else None
                yield picture, partner, log.tracks[-1], markers

    for keyframe in in_threads(_keyframe, keys()):
        log.keyframes.append(keyframe)
        if most := within_budget([each.full_view for each in log.keyframes]):
            log.keyframes = [
                replace(each, full_view=each.full_view.strongest(most)) for each in log.keyframes
            ]
    return log


def _tracked(
    pictures: Iterable[tuple[ImageSample, Partner]], imu: ImuHistory | None
) -> Iterator[_Picture]:
    tracker = CornerTracker()
    for sample, partner in pictures:
        frame, turn_rate = Frame(sample), None
        if imu:
            row = imu.rows[imu.stamps_ns[:-1].searchsorted(sample.stamp_ns)]
            turn_rate = row[:3] @ sample.T_body_camera[:3, :3]
        yield _Picture(frame, tracker.track(frame, turn_rate), partner)


def _chosen(pictures: Iterable[_Picture]) -> Iterator[tuple[_Picture, bool]]:
    """Each picture, and whether it is a keyframe, as the last before a break always is."""
    key = last = None
    for picture in pictures:
        if last:
            is_key = _shows_enough(last) and (
                key is None or _has_left(key, last) or _has_left(key, picture)
            )
            key = last if is_key else key
            yield last, is_key
        last = picture
    if last:
        yield last, _shows_enough(last)


def _shows_enough(picture: _Picture) -> bool:
    return len(picture.corners.ids) >= _FEWEST_CORNERS


def _has_left(key: _Picture, picture: _Picture) -> bool:
    _, then, now = np.intersect1d(key.corners.ids, picture.corners.ids, True, True)
    shifts_px = np.linalg.norm(picture.corners.pixels[now] - key.corners.pixels[then], axis=1)
    far = median(shifts_px) > _KEY_SHIFT * picture.frame.image.shape[1]
    return far or len(then) < _KEY_OVERLAP * len(key.corners.ids)


def _keyframe(
    picture: _Picture,
    partner: ImageSample | DepthSample | None,
    tracks: Tracks,
    markers: Tracks | None,
) -> TrackedKeyframe:
    frame = picture.frame
    keyframe = described(frame, frame.sample.T_body_camera)
    drift_px_s = np.median(picture.corners.velocities_px_s, axis=0)
    inverse_depth, sigmas = from_partner(frame, keyframe.features.pixels, drift_px_s, partner).T
    keyframe = replace(keyframe, ranges_m=sharp_ranges_m(inverse_depth, sigmas))
    height, width = frame.image.shape
    return TrackedKeyframe(keyframe, tracks, markers, (width, height))
