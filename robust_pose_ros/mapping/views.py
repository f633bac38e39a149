"""One posed picture of a survey."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import DepthSample, ImageSample
from robust_pose_ros.geometry import se3


@dataclass(frozen=True, eq=False)
class SurveyView:
    """A posed picture, and any depth image, which may have its own camera, mount and time."""

    image: ImageSample
    T_map_body: Floats
    depth: DepthSample | None = None
    T_map_body_at_depth: Floats | None = None
    # Gives those two, or None. A depth image is slow to decode, and many views are not kept.
    packed_depth: Callable[[], tuple[DepthSample, Floats] | None] | None = None

    def unpacked(self) -> "SurveyView":
        posed_depth = self.packed_depth() if self.packed_depth else None
        return SurveyView(self.image, self.T_map_body, *posed_depth) if posed_depth else self

    def depth_at_image(self) -> DepthSample | None:
        """The depth image, denoised, with the body's motion since the picture in its mount."""
        if self.depth is None:
            return None
        T_then = self.T_map_body if self.T_map_body_at_depth is None else self.T_map_body_at_depth
        mount = se3.inverse(self.T_map_body) @ T_then @ self.depth.T_body_camera
        # Not `cv2.blur`, whose running sums would spread each NaN along its whole row.
        depth_m = cv2.filter2D(self.depth.depth_m, -1, np.full((3, 3), 1 / 9))
        return replace(self.depth, depth_m=np.asarray(depth_m, np.float32), T_body_camera=mount)
