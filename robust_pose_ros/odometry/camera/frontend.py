"""Makes the tracks of each picture, with whatever tells how far off its features are."""

import numpy as np

from robust_pose_ros.core.records import DepthSample, Estimate, Fix, ImageSample, Tracks
from robust_pose_ros.odometry.camera import ranges
from robust_pose_ros.odometry.camera.tracker import Corners, CornerTracker
from robust_pose_ros.vision.frame import SMALLEST_SIDE_PX, Frame, practice_frame

_FASTEST_TURN_RAD_S = 100.0


class FeatureTracker:
    """Turns one camera's pictures into tracks."""

    def __init__(self) -> None:
        self._corners = CornerTracker()

    def warm_up(self) -> None:
        practice, sample = FeatureTracker(), practice_frame().sample
        practice.track(sample, partner=sample)

    def reset(self) -> None:
        self._corners.reset()

    def track(
        self,
        sample: ImageSample,
        prior: Estimate | None = None,
        partner: ImageSample | DepthSample | None = None,
        fix: Fix | None = None,
    ) -> Tracks | None:
        """The picture's tracks, or None if it is of no use.

        `partner` and `fix` are of the same moment, and give ranges. `prior` says where to look.
        """
        if sample.image.ndim != 2 or min(sample.image.shape) < SMALLEST_SIDE_PX:
            return None
        frame, turn_rate = Frame(sample), None
        if prior and 0 < np.abs(prior.angular_velocity_body_rad_s).max() < _FASTEST_TURN_RAD_S:
            turn_rate = prior.angular_velocity_body_rad_s @ sample.T_body_camera[:3, :3]
        return tracks_of(frame, self._corners.track(frame, turn_rate), partner, fix)


def tracks_of(
    frame: Frame,
    corners: Corners,
    partner: ImageSample | DepthSample | None,
    fix: Fix | None = None,
) -> Tracks:
    """The corners as rays, ranged by the partner, or else by the fix's landmarks."""
    sample, rays = frame.sample, frame.camera.bearings(corners.pixels)

    inverse_depth = ranges.from_partner(frame, corners.pixels, corners.velocities_px_s, partner)
    if fix and fix.is_whole and not np.isfinite(inverse_depth[:, 0]).any():
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse_depth = ranges.from_landmarks(rays, sample.T_body_camera, fix)
    inverse_depth[~np.isfinite(inverse_depth).all(axis=1)] = np.nan

    seen, sigmas_rad = np.isfinite(rays[:, 0]), corners.sigmas_px / frame.camera.focal_px
    return Tracks(
        sample.stamp_ns, sample.T_body_camera, corners.ids[seen], rays[seen], sigmas_rad[seen],
        inverse_depth[seen],
    )  # fmt: skip
