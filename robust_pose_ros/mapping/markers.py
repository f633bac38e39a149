"""Surveys markers that were stuck up anywhere, given their size."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import ImageSample, Tracks
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera.markers.corners import MarkerDetector
from robust_pose_ros.maps.dictionaries import proper_name
from robust_pose_ros.maps.layout import LENGTHS_M, Layout, Marker
from robust_pose_ros.optimize import Residuals, minimize, numeric_jacobian
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.solvers.cloud.voxels import spread_evenly
from robust_pose_ros.solvers.pnp.planar import homography_pose

_SIGMA_PX = 0.3  # Of a corner.
_MOST_VIEWS, _FIRST_GUESSES = 60, 8
_WORST_PX, _LEAST_FITTING_SHARE = 4.0, 0.75
_LEAST_PARALLAX_RAD = math.radians(4)  # With less, a small marker has two poses.
_WRONG_SIZE = 0.05
_DIFFERENCE = 1e-6  # For derivatives, in metres and radians: far below a pixel, and above rounding.
_MOST_STEPS, _TOLERANCE_PX = 50, 0.01  # A small marker's tilt converges slowly.


class MarkerSpotter:
    def __init__(self, dictionary: str, size_m: float) -> None:
        if not LENGTHS_M[0] <= size_m <= LENGTHS_M[1]:
            raise InputError(f"--marker-size is in metres, so it cannot be {size_m:g}")
        self.dictionary, self.size_m = proper_name(dictionary), size_m
        self._detect = MarkerDetector(self.dictionary)
        self.corners = Marker(size_m, np.eye(4)).own_corners

    def spot(self, sample: ImageSample) -> tuple[Ints, Floats]:
        """The markers' ids, and N × 4 × 3 rays to their corners."""
        ids, pixels = self._detect(sample)
        return ids, sample.camera.bearings(pixels.reshape(-1, 2)).reshape(-1, 4, 3)

    def pose(self, rays: Floats) -> Floats:
        """`T_camera_marker`. Its range is sound, but its tilt may be the mirrored one."""
        return homography_pose(self.corners[:, :2], rays)

    def tracks(self, sample: ImageSample) -> Tracks:
        """The centre of each marker that is in view once, with the range that its size gives."""
        ids, corners = self.spot(sample)
        ids, rows, counts = np.unique(ids, return_index=True, return_counts=True)
        ids, corners = ids[counts == 1], corners[rows[counts == 1]]
        centres = np.reshape([self.pose(each)[:3, 3] for each in corners], (-1, 3))
        inverse_ranges = 1 / np.linalg.norm(centres, axis=1)
        sigmas = np.full(len(ids), _SIGMA_PX / sample.camera.focal_px)
        return Tracks(
            sample.stamp_ns, sample.T_body_camera, ids, centres * inverse_ranges[:, None], sigmas,
            np.column_stack([inverse_ranges, sigmas / self.size_m]),
        )  # fmt: skip


def survey_markers(
    spotter: MarkerSpotter, pictures: Iterable[tuple[ImageSample, Floats]]
) -> tuple[Layout, list[str]]:
    """The layout in pictures that each come with `T_map_body`, and warnings."""
    views: dict[int, list[tuple[Floats, Floats, float]]] = defaultdict(list)
    for sample, T_map_body in pictures:
        for marker_id, rays in zip(*spotter.spot(sample), strict=True):
            view = T_map_body @ sample.T_body_camera, rays, sample.camera.focal_px
            views[int(marker_id)].append(view)
    markers, sizes_m, faults = {}, [], defaultdict(list)
    for marker_id, seen in sorted(views.items()):
        some = (seen[row] for row in spread_evenly(len(seen), _MOST_VIEWS))
        found = _MarkerViews(spotter, *map(np.array, zip(*some, strict=True))).marker()
        if isinstance(found, str):
            faults[found].append(str(marker_id))
        else:
            markers[marker_id] = Marker(spotter.size_m, found.T_map_marker)
            sizes_m.append(found.size_m)
    warnings = [f"markers left out, as {cause}: {', '.join(ids)}" for cause, ids in faults.items()]
    if sizes_m and abs((size_m := float(np.median(sizes_m))) / spotter.size_m - 1) > _WRONG_SIZE:
        raise InputError(
            f"its markers measure {size_m:.3f} m, not the {spotter.size_m:g} of --marker-size. "
            "Measure the black square, without its white margin"
        )
    return Layout(spotter.dictionary, markers), warnings


class _MarkerViews:
    """All observations of one marker: the cameras' poses, and the rays to its corners."""

    def __init__(self, spotter: MarkerSpotter, cameras: Floats, rays: Floats, focals_px: Floats):
        self._spotter, self._cameras, self._focals_px = spotter, cameras, focals_px[:, None, None]
        self._own_rays, self._rays = rays, rays @ cameras[:, :3, :3].swapaxes(1, 2)

    def marker(self) -> Marker | str:
        """The marker with its measured size, or the reason that it cannot be placed."""
        towards = self._rays.mean(axis=1)
        towards /= np.linalg.norm(towards, axis=1, keepdims=True)
        if (towards @ towards.T).min() > math.cos(_LEAST_PARALLAX_RAD):
            return "each was seen from one side only"
        guesses = [
            self._cameras[row] @ self._spotter.pose(self._own_rays[row])
            for row in spread_evenly(len(towards), _FIRST_GUESSES)
        ]
        start = min(guesses, key=lambda T: np.median(np.abs(self._errors_px(T, 1.0))))

        def errors(x: Floats) -> Floats:
            return self._errors_px(se3.perturbed(start, x[:6]), math.exp(x[6])).reshape(-1, 1)

        def term(x: Floats) -> Residuals:
            jacobians = partial(numeric_jacobian, errors, x, _DIFFERENCE)
            return Residuals(errors(x), jacobians, loss=LOSSES["l1_l2"])

        x = minimize([term], np.zeros(7), max_steps=_MOST_STEPS, tolerance=_TOLERANCE_PX).state
        worst_px = np.linalg.norm(errors(x).reshape(-1, 4, 3), axis=2).max(axis=1)
        if np.mean(worst_px < _WORST_PX) < _LEAST_FITTING_SHARE:
            return "each moved, or its id is used twice"
        return Marker(self._spotter.size_m * math.exp(x[6]), se3.perturbed(start, x[:6]))

    def _errors_px(self, T_map_marker: Floats, growth: float) -> Floats:
        corners = se3.transform_points(T_map_marker, growth * self._spotter.corners)
        offsets = corners - self._cameras[:, None, :3, 3]
        return (
            offsets / np.linalg.norm(offsets, axis=2, keepdims=True) - self._rays
        ) * self._focals_px
