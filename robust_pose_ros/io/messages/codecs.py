"""Unpacks JPEG, PNG and RVL pictures, each only after its stated size has been checked."""

import struct
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from robust_pose_ros.core.arrays import Bytes, Ints
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits

PNG_MAGIC = b"\x89PNG\r\n\x1a\n"
_JPEG_MAGIC = b"\xff\xd8"
_JPEG_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
# Neither deflate nor JPEG packs more pixels than this into a byte.
_DENSEST_PIXELS_PER_BYTE = 8 * 1032


def check_picture_size(width: int, height: int) -> None:
    if width <= 0 or height <= 0:
        raise InputError(f"the image is empty: {width} × {height}")
    limits.require_within(width * height, limits.IMAGE_PIXELS, "pixels in an image")


def unpack_grey(data: Bytes, format_name: str) -> NDArray[Any]:
    """A JPEG or PNG as one channel of 8 or 16 bits, with any EXIF rotation ignored."""
    width, height = _stated_size(data.data, format_name)
    check_picture_size(width, height)
    picture = None
    if width * height <= len(data) * _DENSEST_PIXELS_PER_BYTE:
        try:
            picture = cv2.imdecode(data, cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION)
        except cv2.error:
            picture = None
    if picture is None:
        raise InputError(f"the compressed image ({format_name!r}) is damaged")
    return picture


def _stated_size(data: memoryview, format_name: str) -> tuple[int, int]:
    if data[:8] == PNG_MAGIC and len(data) >= 24:
        return struct.unpack_from(">II", data, 16)
    if data[:2] != _JPEG_MAGIC:
        raise InputError(f"the compressed image ({format_name!r}) is neither JPEG nor PNG")
    at = 2
    while at + 9 <= len(data) and data[at] == 0xFF:
        marker, length, _, height, width = struct.unpack_from(">BHBHH", data, at + 1)
        if marker in _JPEG_FRAME_MARKERS:
            # A decoder fills what is missing with grey, and says nothing.
            if bytes(data[at:]).rfind(b"\xff\xd9") < 0:
                raise InputError("the JPEG image is cut off")
            return width, height
        at += 1 if marker == 0xFF else 2 + length
    raise InputError("the JPEG image is damaged: it states no size")


def unpack_rvl(data: Bytes) -> NDArray[np.uint16]:
    """The depth image in an RVL stream (Wilson's run-length, variable-length code)."""
    if len(data) < 12:
        raise InputError("the RVL depth image is cut off")
    width, height = struct.unpack_from("<II", data.data)
    check_picture_size(width, height)
    numbers = _variable_length_numbers(data[8:])
    runs, at, pixels = [], 0, 0
    while pixels < width * height and at + 2 <= len(numbers):
        zeros, count = numbers[at : at + 2].tolist()
        runs.append((pixels + zeros, numbers[at + 2 : at + 2 + count]))
        at, pixels = at + 2 + count, pixels + zeros + count
    if pixels != width * height or at > len(numbers):
        raise InputError("the RVL depth image is damaged")
    zigzag = np.concatenate([steps for _, steps in runs])
    places = np.concatenate([np.arange(start, start + len(steps)) for start, steps in runs])
    depth = np.zeros(width * height, np.uint16)
    depth[places] = np.cumsum((zigzag >> 1) ^ -(zigzag & 1)).astype(np.uint16)
    return depth.reshape(height, width)


def _variable_length_numbers(data: Bytes) -> Ints:
    """Decodes RVL's integers: three bits a nibble, lowest first, and a bit for "more follow"."""
    ordered = data[: len(data) // 4 * 4].reshape(-1, 4)[:, ::-1].ravel()
    nibbles = np.column_stack([ordered >> 4, ordered & 15]).ravel().astype(np.int64)
    starts = np.flatnonzero(np.append(True, nibbles[:-1] < 8))
    place = np.arange(len(nibbles)) - np.repeat(starts, np.diff(starts, append=len(nibbles)))
    return np.add.reduceat((nibbles & 7) << (3 * np.minimum(place, 11)), starts)
