"""Single frames, with their inliers and outliers drawn."""

import base64
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.images import decode_image
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.recording import IMAGE_TYPES
from robust_pose_ros.io.results import FrameRecord, Result, trajectory_of
from robust_pose_ros.tools.evaluation.report.history import FlightHistory

_SIZE_PX, _JPEG_QUALITY = np.array([480, 360]), 70
_MOST_PICTURES, _MOST_SCANS = 300, 80  # Of all sources together: some 10 MB of the page.
_BLANK, _MAP_GREY = 40, (170, 170, 170)
_INLIER_BGR, _OUTLIER_BGR = (144, 200, 0), (31, 90, 255)


def pictures_of(history: FlightHistory) -> dict[str, list[dict[str, Any]]]:
    """Each source's snapshots, in order: a time, a JPEG as a data URL, and a caption."""
    kinds = Counter(map(trajectory_of, history.localizers))
    result, scenery = history.result, history.result.map_preview()
    pictures: dict[str, list[dict[str, Any]]] = {}
    for source in history.localizers:
        if trajectory_of(source) == "camera":
            frames = _chosen(history, source, _MOST_PICTURES // kinds["camera"])
            snapshots = _camera_snapshots(result, source, frames)
        else:
            frames = _chosen(history, source, _MOST_SCANS // kinds["cloud"])
            snapshots = _cloud_snapshots(result, scenery, frames)
        shown = [
            {
                "t": round(float(history.seconds([frame.stamp_ns])[0]), 3),
                "address": f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}",
                "caption": caption,
            }
            for frame, jpeg, caption in sorted(snapshots, key=lambda snapshot: snapshot[0].stamp_ns)
        ]
        pictures |= {source: shown} if shown else {}
    return pictures


def _chosen(history: FlightHistory, source: str, most: int) -> dict[int, FrameRecord]:
    """The frames to show, by stamp: the worst, the longest gaps' first, and some all along."""
    frames = [each for each in history.frames[source] if each.outcome != "bad_stamp"]
    gaps = [each.frames for each in history.episodes if each.frames[0].source == source]
    gaps.sort(key=len, reverse=True)
    chosen = [each.frame for each in history.worst_moments(source)]
    chosen += [each[0] for each in gaps[: most // 3] if each[0].outcome != "bad_stamp"]
    count = len(frames) if len(frames) <= most else most - len(chosen)
    chosen += [frames[index * len(frames) // count] for index in range(count)]
    return {each.stamp_ns: each for each in chosen}


def _camera_snapshots(
    result: Result, source: str, frames: dict[int, FrameRecord]
) -> Iterator[tuple[FrameRecord, bytes, str]]:
    waiting = dict(frames)
    for stamp_ns, message in _recorded(result, source):
        with suppress(InputError):
            if frame := waiting.get(stamp_ns):
                yield frame, camera_snapshot(decode_image(message), result.drawn_matches(frame)), ""
                del waiting[stamp_ns]
        if not waiting:
            return
    for frame in waiting.values():
        alone = "The image could not be read from the flight, so its matches stand alone."
        yield frame, camera_snapshot(None, result.drawn_matches(frame)), alone


def _cloud_snapshots(
    result: Result, scenery: Floats, frames: dict[int, FrameRecord]
) -> Iterator[tuple[FrameRecord, bytes, str]]:
    for frame in frames.values():
        if len(matches := result.drawn_matches(frame)):
            yield frame, cloud_snapshot(scenery, matches), "From above."


def _recorded(result: Result, source: str) -> Iterator[tuple[int, Any]]:
    """The stamps and messages that can still be read from the flight that was replayed."""
    camera = result.sources.get(source)
    if camera is None or result.flight is None:
        return
    with suppress(InputError):
        recording = open_recording(result.flight)
        names = {each.name for each in recording.topics_of(*IMAGE_TYPES)}
        for _, _, message in recording.messages(names & {camera.topic}):
            yield stamp_of(message) + camera.clock_offset_ns, message


def camera_snapshot(image: Bytes | None, matches: Floats) -> bytes:
    """A JPEG of the image with its matches; of a blank one if there is no image."""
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
    """The picture as a JPEG, with rings on inliers and crosses on outliers."""
    near = (np.abs(pixels) < 1e4).all(axis=1)
    for place in pixels[near & inliers].round().astype(int).tolist():
        cv2.circle(picture, place, 3, _INLIER_BGR, 1, cv2.LINE_AA)
    for place in pixels[near & ~inliers].round().astype(int).tolist():
        cv2.drawMarker(picture, place, _OUTLIER_BGR, cv2.MARKER_TILTED_CROSS, 6, 1, cv2.LINE_AA)
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()
