"""Lays a reconstruction out as a landmark map."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints, starts_of
from robust_pose_ros.core.threads import spread
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.adjustment.observations import Observations
from robust_pose_ros.mapping.landmarks.keyframes import SAME_MOMENT_NS, Keyframe
from robust_pose_ros.mapping.landmarks.looks import looks_of
from robust_pose_ros.mapping.landmarks.structure import Reconstruction
from robust_pose_ros.maps.descriptor_index import DescriptorIndex
from robust_pose_ros.maps.landmarks import LandmarkMap, typed_arrays
from robust_pose_ros.maps.survey_views import Views, kriged_offset, nearest_views, view_pose
from robust_pose_ros.robust.scale import median

FEWEST_OBSERVATIONS = 15  # With fewer, a view's offset says nothing.

_CELLS_ACROSS = 20  # Of the picture, so that a view's first few hundred landmarks cover it.
_NOISES = (0.01, 0.1, 1.0, 10.0)  # Those tried: a pose's own variance over what poses share.
_VIEWS_TO_TELL_NOISE = 12  # A shorter survey cannot show whether it is noisy, and is believed.


def assemble(
    keyframes: Sequence[Keyframe], built: Reconstruction, origin: Floats, least_sigmas: Floats
) -> LandmarkMap:
    seen = built.seen
    jobs = [partial(_indexed, keyframes, seen), partial(looks_of, keyframes, built)]
    index, looks = spread(lambda job: job(), jobs)

    used = np.flatnonzero(np.bincount(seen.views) >= FEWEST_OBSERVATIONS)
    qualities = np.sqrt(seen.summed(seen.sigmas_rad**-2.0))
    views = _views(keyframes, built, used, qualities)
    noise, errors = _best_interpolation(
        views, np.array([each.stamp_ns for each in keyframes])[used]
    )
    offset_sigmas = _sigmas(views.view_offsets)
    # With one of few views left out, the rest often foretell it worse than no offset would.
    error_sigmas = np.minimum(_sigmas(errors), offset_sigmas)
    arrays = {
        "origin": origin,
        "reprojection_px": [built.sigma_px],
        "survey_noise": [noise],
        "survey_sigmas": [offset_sigmas, np.maximum(error_sigmas, least_sigmas)],
        "positions": built.points,
        "covariances": built.covariances,
        "qualities": qualities,
    }
    arrays |= looks | views._asdict() | index
    return LandmarkMap.from_arrays(typed_arrays(arrays))


def _indexed(keyframes: Sequence[Keyframe], seen: Observations) -> dict[str, Any]:
    means = mean_descriptors(
        np.concatenate([each.features.descriptors for each in keyframes]), seen
    )
    return DescriptorIndex.build(means, np.arange(len(means))).to_arrays()


def mean_descriptors(descriptors: Bytes, seen: Observations) -> Bytes:
    """Each landmark's mean descriptor. It takes a few columns at a time, to spare memory."""
    counts = np.bincount(seen.landmarks)[:, None]
    means = (seen.summed(part[seen.features]) / counts for part in np.hsplit(descriptors, 8))
    return np.hstack([each.round().astype(np.uint8) for each in means])


def _views(
    keyframes: Sequence[Keyframe], built: Reconstruction, used: Ints, qualities: Floats
) -> Views:
    seen, adjusted = built.seen, built.T_map_cameras
    starts = starts_of(seen.views, len(keyframes))
    distances = np.linalg.norm(seen.offsets(adjusted, built.points), axis=1)

    def spread_best_first(view: int) -> Ints:
        """A view's landmarks: the best of each cell of the picture, then the next best."""
        rows = slice(starts[view], starts[view + 1])
        landmarks, rays = seen.landmarks[rows], seen.rays[rows, :2]
        column, row = np.floor((rays - rays.min(axis=0)) / (np.ptp(rays) + 1e-9) * _CELLS_ACROSS).T
        cells = row * _CELLS_ACROSS + column
        by_cell = np.lexsort((-qualities[landmarks], cells))
        ranks = np.arange(len(by_cell)) - np.searchsorted(cells[by_cell], cells[by_cell])
        return landmarks[by_cell][np.lexsort((-qualities[landmarks[by_cell]], ranks))]

    return Views(
        np.array([view_pose(adjusted[v]) for v in used]),
        np.array([median(distances[starts[v] : starts[v + 1]]) for v in used]),
        np.array([se3.pose_error(keyframes[v].T_map_camera, adjusted[v]) for v in used]),
        np.append(0, np.cumsum(np.diff(starts)[used])),
        np.concatenate([spread_best_first(v) for v in used.tolist()]),
    )


def _best_interpolation(views: Views, stamps_ns: Ints) -> tuple[float, Floats]:
    """The kriging noise that is best by leave-one-out validation, and the errors under it."""
    noises = _NOISES if len(stamps_ns) >= _VIEWS_TO_TELL_NOISE else _NOISES[:1]
    errors = np.tile(views.view_offsets, (len(noises), 1, 1))
    for v, pose in enumerate(views.view_poses):
        around = nearest_views(views, pose)
        # A stereo partner shares the view's pose, and so its error.
        around = around[np.abs(stamps_ns[around] - stamps_ns[v]) >= SAME_MOMENT_NS]
        for n, noise in enumerate(noises if len(around) else ()):
            errors[n, v] -= kriged_offset(views, around, pose, noise)[0]
    best = int(np.argmin([_sigmas(each).prod() for each in errors]))
    return noises[best], errors[best]


def _sigmas(offsets: Floats) -> Floats:
    """The RMS of N × 6 offsets along one axis of position, and about one axis."""
    return np.sqrt(np.mean(offsets.reshape(-1, 2, 3) ** 2, axis=(0, 2)))
