"""OpenCV's marker dictionaries, across the change of its ArUco interface in 4.7."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.parameters import refuse_unknown

Detector = Callable[[Bytes], tuple[Ints, Floats]]


def _aruco() -> Any:
    if not hasattr(cv2, "aruco"):
        raise InputError("this OpenCV has no ArUco module: use 4.7 or later, or a contrib build")
    return cv2.aruco


def proper_name(name: Any) -> str:
    """OpenCV's spelling of a dictionary's name, which may be given in any case."""
    known = {each.upper(): each for each in sorted(dir(_aruco())) if each.startswith("DICT_")}
    if not isinstance(name, str):
        raise InputError("markers need a dictionary, such as DICT_APRILTAG_36h11")
    if name.upper() not in known:
        refuse_unknown([name], known.values(), "dictionary")
    return known[name.upper()]


def dictionary_named(name: str) -> Any:
    return _aruco().getPredefinedDictionary(getattr(_aruco(), name))


def marker_cells(name: str, marker_id: int) -> Bytes:
    """A marker's image, with one pixel for each cell, the black border included."""
    dictionary, aruco = dictionary_named(name), _aruco()
    draw = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker
    return np.asarray(draw(dictionary, marker_id, dictionary.markerSize + 2), np.uint8)


def detector_of(name: str) -> Detector:
    """A function that gives the ids in a picture, and their N × 4 × 2 corners to about a pixel."""
    dictionary, aruco = dictionary_named(name), _aruco()
    modern = hasattr(aruco, "ArucoDetector")
    settings = aruco.DetectorParameters() if modern else aruco.DetectorParameters_create()
    settings.minMarkerDistanceRate = 0.02  # Or the outline of its white margin hides a marker.
    if modern:
        find = aruco.ArucoDetector(dictionary, settings).detectMarkers
    else:
        find = partial(aruco.detectMarkers, dictionary=dictionary, parameters=settings)

    def detect(image: Bytes) -> tuple[Ints, Floats]:
        quads, ids, _ = find(image)
        corners = np.array(quads, dtype=float).reshape(-1, 4, 2)
        once = _outermost(corners)
        return np.array([] if ids is None else ids, dtype=int).ravel()[once], corners[once]

    return detect


def _outermost(corners: Floats) -> Ints:
    """The indices of the outlines that lie within no other. One marker can give several."""
    centres, sizes = corners.mean(axis=1), np.linalg.norm(corners[:, 2] - corners[:, 0], axis=1)
    order = np.argsort(-sizes, kind="stable")
    apart = np.linalg.norm(centres[order, None] - centres[order], axis=2)
    return order[~np.tril(apart < 0.2 * sizes[order, None], -1).any(axis=1)]
