"""Image and CompressedImage messages, as grey pictures or as depths in metres."""

import re
import struct
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.messages.codecs import (
    PNG_MAGIC,
    check_picture_size,
    unpack_grey,
    unpack_rvl,
)
from robust_pose_ros.io.messages.fields import bytes_of

# OpenCV names a Bayer pattern by its second row, and ROS by its first.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2GRAY,
    "bggr": cv2.COLOR_BayerRG2GRAY,
    "gbrg": cv2.COLOR_BayerGR2GRAY,
    "grbg": cv2.COLOR_BayerGB2GRAY,
}
# The channels of each family of encodings, and how they become grey.
_FAMILIES: dict[str, tuple[int, int | None]] = {
    "mono": (1, None),
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    **{f"bayer_{pattern}": (1, code) for pattern, code in _BAYER.items()},
}
_ENCODINGS: dict[str, tuple[str, int, int | None]] = {
    **{f"{name}8": ("u1", *layout) for name, layout in _FAMILIES.items()},
    **{f"{name}16": ("u2", *layout) for name, layout in _FAMILIES.items()},
    **dict.fromkeys(("yuv422", "uyvy"), ("u1", 2, cv2.COLOR_YUV2GRAY_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), ("u1", 2, cv2.COLOR_YUV2GRAY_YUY2)),
    **dict.fromkeys(("8uc1", "nv12", "nv21", "nv24"), ("u1", 1, None)),  # NV: luma comes first.
    "8uc3": ("u1", *_FAMILIES["bgr"]),
    "8uc4": ("u1", *_FAMILIES["bgra"]),
    "16uc1": ("u2", 1, None),
}
_DEPTH_TYPES = {"16uc1": "u2", "mono16": "u2", "32fc1": "f4", "64fc1": "f8"}
_DEPTH_HEADER = struct.Struct("<iff")  # Of compressedDepth: its kind, and two quantization terms.
_FARTHEST_DEPTH_M = 1e4
_GREY_16_PNG = b"\x10\0"  # Its header's bit depth and colour type.


class Decoded(NamedTuple):
    """An image that was decoded ahead of time. Both decoders take it in place of its message."""

    header: Any
    pixels: Any


def encoding_of(message: Any) -> str:
    """An image's encoding, in lower case. A compressed one gives that before compression."""
    if hasattr(message, "encoding"):
        return str(message.encoding).strip().lower()
    return str(message.format).partition(";")[0].strip().lower()


def holds_depth(topic: str, message: Any) -> bool:
    """Whether an image is of depth. For 16 bits, the last hint in the topic's name decides."""
    encoding, topic = encoding_of(message), topic.lower()
    if encoding in ("16uc1", "mono16", "png"):
        hints = re.findall(r"depth|infra|thermal|mono|(?<![a-z])ir(?![a-z])", topic)
        named_depth = hints[-1] == "depth" if hints else encoding == "16uc1"
        return named_depth and (encoding != "png" or bytes(message.data[24:26]) == _GREY_16_PNG)
    return encoding in _DEPTH_TYPES or "compresseddepth" in getattr(message, "format", "").lower()


def decode_image(message: Any) -> Bytes:
    """An Image or CompressedImage as 8-bit grey."""
    if isinstance(message, Decoded):
        return message.pixels
    encoding = encoding_of(message)
    if hasattr(message, "format"):
        picture = unpack_grey(bytes_of(message), message.format)
        still_mosaic = encoding.startswith("bayer") and "bgr" not in message.format.split(";")[-1]
        to_grey = _BAYER.get(encoding[6:10]) if still_mosaic else None
    elif encoding in _ENCODINGS:
        dtype, channels, to_grey = _ENCODINGS[encoding]
        picture = _raw_pixels(message, dtype, channels)
    else:
        raise InputError(f"unknown image encoding {message.encoding!r}")
    if to_grey is not None:
        try:
            picture = cv2.cvtColor(picture, to_grey)
        except cv2.error:
            raise InputError(f"no {encoding} image is {picture.shape[1::-1]} in size") from None
    return np.require(eight_bits(picture), requirements=["C", "W"])


def decode_depth(message: Any) -> Floats:
    """A depth image as float32 metres, with NaN where there is no reading."""
    if isinstance(message, Decoded):
        return message.pixels
    encoding = encoding_of(message)
    if hasattr(message, "format"):
        values = _unpacked_depth(bytes_of(message), message.format)
    elif encoding in _DEPTH_TYPES:
        values = _raw_pixels(message, _DEPTH_TYPES[encoding], 1)
    else:
        raise InputError(f"depth must be 16UC1 or 32FC1, not {message.encoding!r}")
    return in_metres(values)


def in_metres(values: NDArray[Any]) -> Floats:
    """Depths as float32 metres, from whole millimetres or from floats. Invalid ones become NaN."""
    with np.errstate(all="ignore"):
        depth_m = values.astype(np.float32)
        if values.dtype.kind == "u":
            depth_m /= 1000
        depth_m[~((depth_m > 0) & (depth_m < _FARTHEST_DEPTH_M))] = np.nan
    return depth_m


def _raw_pixels(message: Any, dtype: str, channels: int) -> NDArray[Any]:
    width, height, data = int(message.width), int(message.height), bytes_of(message)
    check_picture_size(width, height)
    stored = np.dtype((">" if message.is_bigendian else "<") + dtype)
    row_bytes = width * channels * stored.itemsize
    step = int(message.step)
    if step < row_bytes and len(data) == height * row_bytes:  # Some drivers count it in pixels.
        step = row_bytes
    if step < row_bytes or len(data) < step * (height - 1) + row_bytes:
        raise InputError(
            f"{len(data):,} bytes with a step of {step} are too few for a {width} × {height} "
            f"{message.encoding} image"
        )
    strides = step, channels * stored.itemsize, stored.itemsize
    pixels = np.ndarray((height, width, channels), stored, data, strides=strides)
    return np.ascontiguousarray(pixels[:, :, 0] if channels == 1 else pixels, dtype)


def eight_bits(picture: NDArray[Any]) -> Bytes:
    """A grey image scaled to 8 bits, from as many as it uses."""
    if picture.dtype == np.uint8:
        return picture
    # Sensors of 10, 12 or 14 bits often leave the top bits empty.
    bits = max(8, int(picture.max()).bit_length())
    return (picture >> (bits + bits % 2 - 8)).astype(np.uint8)


def _unpacked_depth(data: Bytes, format_name: str) -> NDArray[Any]:
    """A compressed depth image's values: whole millimetres, or metres as floats."""
    has_header = bytes(data[:8]) != PNG_MAGIC and "compresseddepth" in format_name.lower()
    packed = data[_DEPTH_HEADER.size :] if has_header else data
    values = unpack_rvl(packed) if "rvl" in format_name else unpack_grey(packed, format_name)
    if values.dtype != np.uint16:
        raise InputError(f"depth compressed to 8 bits ({format_name!r}) holds no distances")
    if not format_name.lower().startswith("32fc1"):
        return values
    if not has_header:
        raise InputError(f"the depth image ({format_name!r}) lacks its quantization header")
    _, scale, offset = _DEPTH_HEADER.unpack_from(data.data)
    with np.errstate(all="ignore"):
        return np.where(values > 0, scale / (values.astype(np.float32) - offset), np.nan)
