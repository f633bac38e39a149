"""The survey views worth keeping, each reduced to its features."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.mapping.views import SurveyView
from robust_pose_ros.maps.landmarks import PATCH_PX
from robust_pose_ros.odometry.camera.ranges import from_partner
from robust_pose_ros.vision.features import Features, detect_features
from robust_pose_ros.vision.frame import LEVELS, Frame
from robust_pose_ros.vision.matching import patches_at

_FEATURES = 2000
# Building takes some 2 kB for each feature, so a long survey keeps fewer of each view.
_FEATURES_IN_ALL, _FEWEST_FEATURES = 1_000_000, 300
_NEW_VIEW_SHIFT = 0.04  # Of the picture's width.
SAME_MOMENT_NS = 20_000_000
_FEATURE_SIZE_IN_PATCH_PX = 6.0


@dataclass(frozen=True, eq=False)
class Keyframe:
    stamp_ns: int
    camera: Camera
    T_map_camera: Floats
    features: Features
    ranges_m: Floats  # NaN where no depth image gave one.
    patches: Bytes
    patch_steps_px: Floats

    @property
    def position(self) -> Floats:
        return self.T_map_camera[:3, 3]

    @cached_property
    def rays_map(self) -> Floats:
        return self.features.rays @ self.T_map_camera[:3, :3].T

    def moved(self, T_other_map: Floats) -> "Keyframe":
        return replace(self, T_map_camera=T_other_map @ self.T_map_camera)

    def strongest(self, most: int) -> "Keyframe":
        if len(self.features) <= most:
            return self
        rows = np.sort(np.argsort(-self.features.strengths, kind="stable")[:most])
        features = Features(*(column[rows] for column in vars(self.features).values()))
        return Keyframe(
            self.stamp_ns, self.camera, self.T_map_camera, features, self.ranges_m[rows],
            self.patches[rows], self.patch_steps_px[rows],
        )  # fmt: skip


def within_budget(keyframes: Sequence[Keyframe]) -> int | None:
    """How many features each keyframe may keep; None while all fit in memory."""
    most = max(round(0.9 * _FEATURES_IN_ALL / len(keyframes)), _FEWEST_FEATURES)
    total = sum(len(each.features) for each in keyframes)
    return most if total > max(_FEATURES_IN_ALL, most * len(keyframes) / 0.9) else None


def distinct_views(views: Iterable[SurveyView]) -> Iterator[tuple[SurveyView, Frame]]:
    """The views that show something new, each with the other cameras' of that moment."""
    last_kept: dict[tuple[Camera, bytes], Bytes] = {}
    leader, leader_stamp_ns = None, 0
    for view in views:
        frame = Frame(view.image)
        key, thumbnail = (frame.camera, view.image.T_body_camera.tobytes()), frame.pyramid[2]
        partner = key != leader and abs(view.image.stamp_ns - leader_stamp_ns) < SAME_MOMENT_NS
        if partner or key not in last_kept or _has_moved(last_kept[key], thumbnail):
            last_kept[key] = thumbnail
            if not partner:
                leader, leader_stamp_ns = key, view.image.stamp_ns
            yield view.unpacked(), frame


def _has_moved(before: Bytes, after: Bytes) -> bool:
    corners = cv2.goodFeaturesToTrack(before, 40, 0.01, 5)
    if corners is None or before.shape != after.shape:
        return True
    moved, found, errors = cv2.calcOpticalFlowPyrLK(before, after, corners, corners.copy())
    followed = found.ravel() > 0  # The other errors are left uninitialized.
    followed[followed] = errors.ravel()[followed] < 0.25 * before.std()
    shifts_px = np.where(followed, np.linalg.norm(moved - corners, axis=2).ravel(), np.inf)
    return bool(np.median(shifts_px) > _NEW_VIEW_SHIFT * before.shape[1])


def keyframe_of(view: SurveyView, frame: Frame, origin: Floats) -> Keyframe:
    """The view's keyframe, posed about `origin`."""
    bare = described(frame, se3.rigid(None, -origin) @ view.T_map_body @ view.image.T_body_camera)
    inverse_depth = from_partner(frame, bare.features.pixels, np.zeros(2), view.depth_at_image())
    return replace(bare, ranges_m=1 / inverse_depth[:, 0])


def described(frame: Frame, T_map_camera: Floats) -> Keyframe:
    """A picture's keyframe, with features and patches but no ranges."""
    features = detect_features(frame, _FEATURES)
    ranges_m = np.full(len(features), np.nan)
    levels = np.ceil(np.log2(features.sizes_px / _FEATURE_SIZE_IN_PATCH_PX)).clip(0, LEVELS - 1)
    patches, steps_px = np.empty((len(features), PATCH_PX, PATCH_PX), dtype=np.uint8), 2**levels
    for step_px in np.unique(steps_px):
        at_level = steps_px == step_px
        patches[at_level] = patches_at(frame, features.pixels[at_level], step_px)[0]
    return Keyframe(
        frame.sample.stamp_ns, frame.camera, T_map_camera, features, ranges_m, patches, steps_px
    )
