"""Detects markers, and refines each corner to where two straight sides meet, through any lens."""

from collections.abc import Iterable

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints
from robust_pose_ros.core.records import ImageSample
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.maps.dictionaries import detector_of, dictionary_named
from robust_pose_ros.vision.edges import edges_across

_ALONG_A_SIDE = np.linspace(0.15, 0.85, 10)
_REACH_OF_A_CELL = 0.8
_REACH_PX = (1.5, 4.0)


class MarkerDetector:
    """Detects the markers of one dictionary; of those, only the `wanted` ids if any are given."""

    def __init__(self, dictionary: str, wanted: Iterable[int] = ()) -> None:
        self._detect, self._wanted = detector_of(dictionary), list(wanted)
        self._cells = dictionary_named(dictionary).markerSize + 2

    def __call__(self, sample: ImageSample) -> tuple[Ints, Floats]:
        """The markers' ids, and their N × 4 × 2 corners in the full-size picture."""
        camera, (ids, corners) = sample.camera, self._detect(sample.image)
        usable = np.isfinite(camera.bearings(corners.reshape(-1, 2))).reshape(-1, 12).all(axis=1)
        usable &= np.isin(ids, self._wanted or ids)
        ids, corners = ids[usable], corners[usable]
        return ids, _sharpened(sample.image, camera, corners, self._cells) if len(ids) else corners


def _sharpened(image: Bytes, camera: Camera, corners: Floats, cells: int) -> Floats:
    """The N × 4 × 2 clockwise corners, refined. One whose sides are not found stays."""
    rays = camera.bearings(corners.reshape(-1, 2)).reshape(-1, 4, 1, 3)
    between = rays + _ALONG_A_SIDE[:, None] * (np.roll(rays, -1, axis=1) - rays)
    sides = np.roll(corners, -1, axis=1) - corners
    lengths_px = np.linalg.norm(sides, axis=2, keepdims=True)
    reach_px = np.clip(_REACH_OF_A_CELL * np.roll(lengths_px, 1, axis=1) / cells, *_REACH_PX)
    outward = (sides[..., ::-1] * (1, -1) / lengths_px * reach_px).repeat(
        len(_ALONG_A_SIDE), axis=1
    )
    edges = edges_across(image, camera.project(between.reshape(-1, 3)), outward.reshape(-1, 2))

    # A straight side is a plane through the camera; a corner is where two such planes meet.
    edge_rays = np.nan_to_num(camera.bearings(edges)).reshape(between.shape)
    normals = np.linalg.eigh(edge_rays.swapaxes(2, 3) @ edge_rays)[1][..., 0]
    met = np.cross(normals, np.roll(normals, 1, axis=1))
    met *= np.sign(np.sum(met * rays[:, :, 0], axis=2, keepdims=True))
    sharp = camera.project(met.reshape(-1, 3)).reshape(corners.shape)
    return np.where(
        np.linalg.norm(sharp - corners, axis=2, keepdims=True) < _REACH_PX[1], sharp, corners
    )
