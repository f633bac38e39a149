"""Single frames, with their inliers and outliers drawn."""

from contextlib import suppress

import cv2
import numpy as np

from robust_pose_ros.arrays import Bytes, Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.evaluation.report.charts import INLIER, OUTLIER
from robust_pose_ros.messages.fields import stamp_of
from robust_pose_ros.messages.images import decode_image
from robust_pose_ros.recordings.opening import open_recording
from robust_pose_ros.recordings.recording import IMAGE_TYPES
from robust_pose_ros.recordings.results import Result

_SIZE_PX = np.array([640, 480])
_BLANK, _MAP_GREY = 40, (170, 170, 170)


def recorded_images(result: Result, source: str, stamps_ns: set[int]) -> dict[int, Bytes]:
    """Those that can still be read from the flight that was replayed."""
    images: dict[int, Bytes] = {}
    camera = result.sources.get(source)
    if camera is None or result.flight is None:
        return images
    with suppress(InputError):
        recording = open_recording(result.flight)
        topics = [
            each.name for each in recording.topics_of(*IMAGE_TYPES) if each.name == camera.topic
        ]
        for _, _, message in recording.messages(topics):
            stamp_ns = stamp_of(message) + camera.clock_offset_ns
            if stamp_ns in stamps_ns and stamp_ns not in images:
                with suppress(InputError):
                    images[stamp_ns] = decode_image(message)
            if len(images) == len(stamps_ns):
                break
    return images


def camera_snapshot(image: Bytes | None, matches: Floats) -> bytes:
    """A JPEG. With no image, the matches stand on a blank one."""
    if image is None:
        width, height = np.clip(np.nanmax([_SIZE_PX, *matches[:, :2]], axis=0), 1, 8000).astype(int)
        image = np.full((height, width), _BLANK, np.uint8)
    scale = min(_SIZE_PX / image.shape[::-1])
    size = np.maximum(np.round(np.multiply(image.shape[::-1], scale)), 1).astype(int).tolist()
    picture = cv2.cvtColor(
        cv2.resize(image, size, interpolation=cv2.INTER_AREA), cv2.COLOR_GRAY2BGR
    )
    return _with_matches(picture, matches[:, :2] * scale, matches[:, 2] > 0)


def cloud_snapshot(map_points: Floats, matches: Floats) -> bytes:
    """A JPEG of the scan over the map, from above."""
    picture = np.full((_SIZE_PX[1], _SIZE_PX[0], 3), _BLANK, np.uint8)
    low, high = np.nanpercentile(matches[:, :2], [2, 98], axis=0)
    scale = 0.9 * min(_SIZE_PX / np.maximum(high - low, 0.5))

    def pixels_of(points: Floats) -> Floats:
        return (points[:, :2] - (low + high) / 2) * [scale, -scale] + _SIZE_PX / 2

    pixels = pixels_of(map_points)
    columns, rows = pixels[((pixels >= 0) & (pixels < _SIZE_PX)).all(axis=1)].astype(int).T
    picture[rows, columns] = _MAP_GREY
    return _with_matches(picture, pixels_of(matches), matches[:, 2] > 0)


def _with_matches(picture: np.ndarray, pixels: Floats, inliers: np.ndarray) -> bytes:
    """Rings for inliers and crosses for outliers, so that colour is not the only sign."""
    inlier_bgr, outlier_bgr = (tuple(bytes.fromhex(each[1:])[::-1]) for each in (INLIER, OUTLIER))
    near = (np.abs(pixels) < 1e4).all(axis=1)
    for place in pixels[near & inliers].round().astype(int).tolist():
        cv2.circle(picture, place, 4, inlier_bgr, 2, cv2.LINE_AA)
    for place in pixels[near & ~inliers].round().astype(int).tolist():
        cv2.drawMarker(picture, place, outlier_bgr, cv2.MARKER_TILTED_CROSS, 8, 2, cv2.LINE_AA)
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
