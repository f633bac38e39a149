"""Carries a pose from one frame to the next by optical flow, well enough to anchor it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.solvers.pnp import estimate_pose
from robust_pose_ros.vision.frame import Frame
from robust_pose_ros.vision.matching import flowed

_POINTS = 48
_FEWEST_POINTS = 8

# Over a longer gap, or a bolder move, flow could slip by one period of a repeated texture.
LONGEST_GAP_S = 0.35
_FASTEST_M_S = 6.0
_HARDEST_ACCELERATION_M_S2 = 30.0
_SLACK_OF_DEPTH = 0.03


@dataclass(frozen=True, eq=False)
class LandmarkTrack:
    """Landmarks as the last frame showed them. Poses are relative to the map's origin."""

    frame: Frame
    T_map_camera: Floats
    points: Floats
    pixels: Floats
    rates: Floats | None = None  # Of (δp, δθ), each second.

    def seconds_until(self, frame: Frame) -> float:
        return (frame.sample.stamp_ns - self.frame.sample.stamp_ns) * 1e-9

    def reaches(self, frame: Frame) -> bool:
        return frame.is_like(self.frame) and 0 <= self.seconds_until(frame) <= LONGEST_GAP_S

    def predictions(self, frame: Frame, prior: Estimate | None) -> Iterator[Floats]:
        """Poses to start from, the likeliest first. Of the prior only the rate of turn is used,
        which a gyroscope measures: so where it thinks the body is cannot mislead."""
        rates = [np.zeros(6)] if self.rates is None else [self.rates, np.zeros(6)]
        if prior is not None and prior.angular_velocity_body_rad_s.any():
            R_map_body = self.T_map_camera[:3, :3] @ frame.sample.T_body_camera[:3, :3].T
            turn = R_map_body @ prior.angular_velocity_body_rad_s
            if np.isfinite(turn).all():
                rates.insert(0, np.concatenate([rates[0][:3], turn]))
        dt_s = self.seconds_until(frame)
        return (se3.perturbed(self.T_map_camera, each * dt_s) for each in rates)

    def continued(
        self, frame: Frame, T_map_camera: Floats, points: Floats, pixels: Floats
    ) -> "LandmarkTrack":
        dt_s = self.seconds_until(frame)
        rates = se3.pose_error(T_map_camera, self.T_map_camera) / dt_s if dt_s else None
        return LandmarkTrack(frame, T_map_camera, points, pixels, rates)

    def could_move_to(self, frame: Frame, T_map_camera: Floats) -> bool:
        dt_s, start = self.seconds_until(frame), self.T_map_camera[:3, 3]
        slack_m = _SLACK_OF_DEPTH * np.linalg.norm(self.points - start, axis=1).mean()
        if self.rates is None:
            return bool(np.linalg.norm(T_map_camera[:3, 3] - start) < slack_m + _FASTEST_M_S * dt_s)
        surprise_m = np.linalg.norm(T_map_camera[:3, 3] - start - self.rates[:3] * dt_s)
        return bool(surprise_m < slack_m + _HARDEST_ACCELERATION_M_S2 * dt_s**2 / 2)


def follow(
    track: LandmarkTrack, frame: Frame, T_map_predicted: Floats, parameters: CameraParameters
) -> LandmarkTrack | None:
    stride = max(1, round(len(track.points) / _POINTS))
    points, before = track.points[::stride], track.pixels[::stride]
    expected = frame.camera.project(se3.transform_points(se3.inverse(T_map_predicted), points))
    height, width = frame.image.shape
    in_view = ((expected > 0) & (expected < (width, height))).all(axis=1)
    if np.count_nonzero(in_view) < _FEWEST_POINTS:
        return None
    pixels = flowed(track.frame, frame, before[in_view], expected[in_view])
    found = np.isfinite(pixels[:, 0])
    points, pixels = points[in_view][found], pixels[found]
    pose = estimate_pose(
        points, pixels, frame.camera, parameters.threshold_px,
        consensus=parameters.consensus, max_trials=300,
    )  # fmt: skip
    if pose is None or np.count_nonzero(pose.inliers) < _FEWEST_POINTS:
        return None
    T_map_camera = se3.inverse(pose.T_camera_world)
    return track.continued(frame, T_map_camera, points[pose.inliers], pixels[pose.inliers])
