"""Every sighting of every landmark, as one table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.mapping.landmarks.keyframes import Keyframe

_RANGE_SIGMA_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Observations:
    landmarks: Ints
    views: Ints
    features: Ints  # Counted through all keyframes in turn.
    rays: Floats  # In the camera's frame.
    sigmas_rad: Floats  # For a picture whose smallest features are good to a pixel.
    ranges_m: Floats

    @classmethod
    def of(cls, keyframes: Sequence[Keyframe]) -> "Observations":
        """One for each feature, which is as yet its own landmark."""
        views = np.repeat(np.arange(len(keyframes)), [len(each.features) for each in keyframes])
        sigmas_rad = [
            np.sqrt(np.maximum(each.features.sizes_px / 2, 1)) / each.camera.focal_px
            for each in keyframes
        ]
        return cls(
            np.arange(len(views)),
            views,
            np.arange(len(views)),
            np.concatenate([each.features.rays for each in keyframes]),
            np.concatenate(sigmas_rad),
            np.concatenate([each.ranges_m for each in keyframes]),
        )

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


def sums_by_group(groups: Ints, values: Floats | Ints, count: int) -> Floats:
    members = sparse.csc_array(
        (np.ones(len(groups)), groups, np.arange(len(groups) + 1)), (count, len(groups))
    )
    rows = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return np.asarray(members @ rows).reshape(count, *values.shape[1:])
