"""Every observation of every landmark, as one table in the order of the views."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from robust_pose_ros.core.arrays import Floats, Ints, Mask

_RANGE_SIGMA_SHARE = 0.02  # Of a depth camera or a stereo pair, a few metres off.


@dataclass(frozen=True, eq=False)
class Observations:
    landmarks: Ints
    views: Ints
    features: Ints  # Counted through all keyframes in turn.
    rays: Floats  # In the camera's frame.
    sigmas_rad: Floats  # For a picture whose smallest features are good to a pixel.
    ranges_m: Floats

    @property
    def landmark_count(self) -> int:
        return int(self.landmarks.max(initial=-1)) + 1

    @property
    def range_weights(self) -> Floats:
        """One over each range's σ, and 0 where there is none."""
        return np.nan_to_num(1 / (_RANGE_SIGMA_SHARE * self.ranges_m))

    def where(self, keep: Mask) -> tuple["Observations", Ints]:
        """The rows kept, with their landmarks numbered afresh; and those landmarks' old numbers."""
        kept = Observations(*(column[keep] for column in vars(self).values()))
        old_numbers, landmarks = np.unique(kept.landmarks, return_inverse=True)
        return replace(kept, landmarks=landmarks), old_numbers

    def summed(self, values: Floats | Ints) -> Floats:
        """For each landmark, the sum of its observations' rows of `values`."""
        return sums_by_group(self.landmarks, values, self.landmark_count)

    def offsets(self, poses: Floats, points: Floats) -> Floats:
        """For each observation, the vector from its view's pose to its landmark."""
        return points.take(self.landmarks, 0) - poses[:, :3, 3].take(self.views, 0)

    def triangulated(self, T_map_cameras: Floats) -> Floats:
        """The point nearest to each landmark's rays and to the ends of its ranges."""
        origins = T_map_cameras[self.views, :3, 3]
        rays = np.einsum("nij,nj->ni", T_map_cameras[self.views, :3, :3], self.rays)
        along = rays[:, :, None] * rays[:, None, :]
        range_shares = np.nan_to_num(self.range_weights * self.ranges_m * self.sigmas_rad) ** 2
        matrices = np.eye(3) - along * (1 - range_shares[:, None, None])
        ends = origins + rays * np.nan_to_num(self.ranges_m)[:, None]
        vectors = self.summed(matrices @ ends[:, :, None])
        return np.linalg.solve(self.summed(matrices) + 1e-12 * np.eye(3), vectors)[:, :, 0]


def sums_by_group(groups: Ints, values: Floats | Ints, count: int) -> Floats:
    members = sparse.csc_array(
        (np.ones(len(groups)), groups, np.arange(len(groups) + 1)), (count, len(groups))
    )
    rows = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return np.asarray(members @ rows).reshape(count, *values.shape[1:])
