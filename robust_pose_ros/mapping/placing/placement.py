"""A placed survey, and the verdict on it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Ints
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
from robust_pose_ros.mapping.landmarks.keyframes import Keyframe
from robust_pose_ros.mapping.placing.finishing import SurveyFit
from robust_pose_ros.mapping.placing.loops import Loops
from robust_pose_ros.mapping.placing.stretches import Stretch

_MOST_LISTED = 8
_NEARLY_ALL = 0.95
_UPRIGHT_COSINE, _WORST_IMU_NOISE = 0.5, 16.0
_ROUGH_SCALE = 0.02


@dataclass(frozen=True, eq=False)
class Placement:
    path: Trajectory
    stamps_ns: Ints  # Of every picture and scan, placed or not.
    keyframes: list[Keyframe]  # Posed in the body's frame. The map takes them as they are.
    cameras: list[str]  # The topics that those are made of.
    loops: Loops
    fit: SurveyFit
    origin: str
    up: str
    left_out: list[Stretch]
    faults: list[str]
    given: str = ""  # What became of poses that were to be refined.

    def beside(self, given: Trajectory, error_m: float, are_exact: bool) -> "Placement":
        if not are_exact:
            return replace(self, given=f"refined; they were up to {error_m:.2f} m out")
        words = f"kept; they agree with the sensors to {error_m:.3f} m"
        return replace(self, path=given, given=words, up=self.origin, left_out=[])

    def summary(self) -> dict[str, Any]:
        fit, loops = self.fit, self.loops
        count, total = self._placed, len(self.stamps_ns)
        figures = {
            "placed": f"{count} of {total} ({100 * count // total}%)",
            "path_m": round(
                float(np.linalg.norm(np.diff(self.path.positions, axis=0), axis=1).sum()), 1
            ),
            "loops_closed": loops.closed,
            "largest_loop_correction_m": round(float(loops.largest_correction_m), 3) or None,
            "loops_refused": len(loops.refused),
            "pieces_joined": loops.joined or None,
            "reprojection_px": fit.reprojection_px and round(fit.reprojection_px, 2),
            "scan_misfit_m": fit.scan_residual_m and round(fit.scan_residual_m, 4),
            "origin": self.origin,
            "up": self.up,
            "given_poses": self.given or None,
            "left_out": self._listed(self.left_out),
            "walk_again": self._listed(fit.weak),
        }
        return {name: value for name, value in figures.items() if value is not None}

    def warnings(self) -> list[str]:
        found = list(self.faults)
        if self._placed < _NEARLY_ALL * len(self.stamps_ns):
            found.append("part of the survey was left out. Walk it again, and add it with --extend")
        toppled = self.fit.is_level and self.path.poses[:, 2, 2].mean() < _UPRIGHT_COSINE
        if toppled or self.fit.imu_noise > _WORST_IMU_NOISE:
            symptom = "it has the body on its side or back" if toppled else "it fits the path badly"
            found.append(
                f"the accelerometer is in doubt, and with it the map's level: {symptom}. Check its "
                "signs and unit, and the sensors' mounts"
            )
        if self.fit.scale_sigma > _ROUGH_SCALE:
            found.append(
                f"the map's size is good only to {self.fit.scale_sigma:.0%}. With one camera and "
                "an IMU, speed up and slow down as you go. With scans, take in surfaces that face "
                "every way"
            )
        return found

    @property
    def _placed(self) -> int:
        missing = sum(
            np.count_nonzero((self.stamps_ns >= each.from_ns) & (self.stamps_ns <= each.to_ns))
            for each in self.left_out
        )
        return len(self.stamps_ns) - int(missing)

    def _listed(self, stretches: list[Stretch]) -> list[str]:
        """The longest stretches as text, in the order of time."""
        longest = sorted(stretches, key=lambda each: each.from_ns - each.to_ns)[:_MOST_LISTED]
        listed = [each.in_words(int(self.stamps_ns[0])) for each in stretches if each in longest]
        more = len(stretches) - len(listed)
        return listed + [f"and {more} shorter"] * (more > 0)
