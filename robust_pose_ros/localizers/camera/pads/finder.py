"""Localizes against a circular landing pad.

A circle carries no code and shows no yaw. So the prior says which circle is the pad, and the fix
keeps the prior's heading and reports it as unknown.
"""

import math
from collections.abc import Sequence

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate, Matches, Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.localizers.camera.outcome import CameraPose, Miss
from robust_pose_ros.localizers.camera.pads.pose import PadPose, pad_pose, tilt_axes
from robust_pose_ros.localizers.camera.pads.rims import Rim, circles_near, traced_rim
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.maps.layout import Pad
from robust_pose_ros.solvers.conics import fit_ellipse
from robust_pose_ros.vision.frame import Frame

_GATE_CHI2 = 16.27  # Three degrees of freedom at 99.9 %.
_WIDEST_GATE_RADII = 5.0
_SMALLEST_RADIUS_PX = 8.0
_TURNS = ("roll", "pitch", "yaw")


class PadFinder:
    def __init__(self, pads: Sequence[Pad]) -> None:
        self._pads = pads

    def reset(self) -> None:
        pass  # It remembers nothing.

    def points(self) -> Floats:
        return np.concatenate([pad.rim(64) for pad in self._pads])

    def warm_up(self, frame: Frame, parameters: CameraParameters) -> None:
        fit_ellipse(Pad(30.0, np.eye(4)).rim(40)[:, :2], 0.5)

    def find(
        self,
        frame: Frame,
        prior: Estimate | None,
        parameters: CameraParameters,
        timer: StageTimer,
        may_search: bool,
    ) -> CameraPose | Miss:
        if prior is None or not prior.known_axes.all():
            return Miss(Reason.AMBIGUOUS, "only a prior pose can tell a pad from other circles")
        prior = prior.at(frame.sample.stamp_ns)
        views = [_Expectation(pad, frame, prior) for pad in self._pads]
        views = [each for each in views if each.shows(np.zeros((1, 3))) and each.is_large()]
        if not views:
            return Miss(Reason.TOO_LITTLE_DATA, "no pad is near enough and in view")
        with timer("pad"):
            return min(views, key=lambda each: each.range_m).find(parameters.loss)


class _Expectation:
    """Where the prior puts one pad in the camera's frame, and how surely."""

    def __init__(self, pad: Pad, frame: Frame, prior: Estimate) -> None:
        self.pad, self.frame = pad, frame
        self.T_map_camera = prior.T_map_body @ frame.sample.T_body_camera
        self.T_camera_pad = se3.inverse(self.T_map_camera) @ pad.T_map_pad
        self.range_m = float(np.linalg.norm(self.T_camera_pad[:3, 3]))
        R, lever = self.T_map_camera[:3, :3], pad.T_map_pad[:3, 3] - prior.T_map_body[:3, 3]
        self.covariance = R.T @ se3.shifted_covariance(prior.covariance, lever)[:3, :3] @ R
        across = pad.T_map_pad[:3, :2]
        self.tilt_sigma_rad = math.sqrt(np.trace(across.T @ prior.covariance[3:, 3:] @ across))

    def shows(self, points_pad: Floats) -> bool:
        pixels = self.frame.camera.project(se3.transform_points(self.T_camera_pad, points_pad))
        return bool(((pixels > 0) & (pixels < self.frame.image.shape[::-1])).all())

    def is_large(self) -> bool:
        height_m = -self.T_camera_pad[:3, 2] @ self.T_camera_pad[:3, 3]
        minor_px = self.frame.camera.focal_px * self.pad.radius_m * height_m / self.range_m**2
        return bool(minor_px > _SMALLEST_RADIUS_PX)

    def find(self, loss: str) -> CameraPose | Miss:
        radius_m, normal = self.pad.radius_m, self.T_camera_pad[:3, 2]
        gate_m = math.sqrt(_GATE_CHI2 * np.linalg.eigvalsh(self.covariance)[-1])
        # A gate with room for two pads must be wholly in view, or the real one could be out of it.
        roomy = gate_m > 2 * radius_m and not self.shows(Pad(gate_m, np.eye(4)).rim(8))
        if roomy or gate_m > _WIDEST_GATE_RADII * radius_m:
            return Miss(Reason.AMBIGUOUS, "the prior is too loose to say which circle is the pad")
        found: list[tuple[Rim, PadPose]] = []
        for circle in circles_near(self.frame, self.T_camera_pad, radius_m, gate_m):
            seen = self.T_camera_pad[:3, :2] @ circle.centre + self.T_camera_pad[:3, 3]
            rough = np.eye(3) * (0.05 * self.range_m) ** 2
            known = any(_in_line(seen, each.circle.center, radius_m) for _, each in found)
            if known or not self._admits(seen * radius_m / circle.radius_m, rough):
                continue
            rim = traced_rim(self.frame, self.T_camera_pad, circle)
            focal_px = self.frame.camera.focal_px
            pose = rim and pad_pose(rim, radius_m, focal_px, normal, self.tilt_sigma_rad, loss)
            if rim and pose and self._admits(pose.circle.center, pose.covariance[:3, :3]):
                found.append((rim, pose))
        if len(found) > 1:
            return Miss(Reason.AMBIGUOUS, f"{len(found)} circles could each be the pad")
        if not found:
            return Miss(Reason.NOT_IN_MAP, "no rim of the pad's size is where the prior expects it")
        return self._camera_pose(*found[0])

    def _admits(self, centre: Floats, covariance: Floats) -> bool:
        error = centre - self.T_camera_pad[:3, 3]
        return bool(error @ np.linalg.solve(self.covariance + covariance, error) < _GATE_CHI2)

    def _camera_pose(self, rim: Rim, pose: PadPose) -> CameraPose:
        (centre, normal), up = pose.circle, self.pad.T_map_pad[:3, 2]
        R = self.T_map_camera[:3, :3]
        R = se3.rotation_between(R @ normal, up) @ R
        T_map_camera = se3.rigid(R, self.pad.T_map_pad[:3, 3] - R @ centre)
        # What the rim cannot see turns the camera about the pad's centre.
        turns = np.vstack([se3.skew(R @ centre), np.eye(3)])
        shifts = np.vstack([-R, np.zeros((3, 3))])
        jacobian = np.hstack([shifts, -turns @ R @ tilt_axes(normal)])[:, : len(pose.covariance)]
        free, names = turns, tuple(_TURNS)
        if pose.tilt_measured:
            free, names = turns @ up[:, None], (_TURNS[int(np.abs(up).argmax())],)
        landed = rim.rays * (centre @ normal / (rim.rays @ normal))[:, None]
        matches = Matches(se3.transform_points(T_map_camera, landed), rim.inliers, rim.pixels)
        details: dict[str, float | str] = {"mode": "pad", "scale_px": pose.sigma_px}
        covariance = jacobian @ pose.covariance @ jacobian.T
        unknown = UNKNOWN_VARIANCE**0.5 * free
        return CameraPose(
            T_map_camera, covariance, pose.influence, matches, details, names, unknown
        )


def _in_line(a: Floats, b: Floats, radius_m: float) -> bool:
    """Whether two circles are concentric, as the camera sees them."""
    return bool(np.linalg.norm(np.cross(a, b)) / np.linalg.norm(b) < 0.25 * radius_m)
