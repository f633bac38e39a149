import struct
import zlib
from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.messages.images import decode_depth, decode_image, holds_depth
from robust_pose_ros.io.recordings.composing import compressed_image

from support.mutation import little_memory
from support.sensor_messages import raw_image

ROWS, COLUMNS = np.mgrid[:48, :64]
RGB = np.dstack([3 * COLUMNS + 40, 4 * ROWS + 20, 250 - 2 * COLUMNS - ROWS]).astype(np.uint8)
GREY = (RGB @ [0.299, 0.587, 0.114]).round().astype(np.uint8)
OPAQUE = np.full_like(GREY, 255)
MILLIMETRES = np.where((ROWS + COLUMNS) % 7, 500 + 37 * ROWS * COLUMNS % 9000, 0).astype(np.uint16)
METRES = np.where(MILLIMETRES, MILLIMETRES / 1000, np.nan)


def mosaic(pattern):
    channel = np.array(["rgb".index(letter) for letter in pattern]).reshape(2, 2)
    return RGB[ROWS, COLUMNS, channel[ROWS % 2, COLUMNS % 2]]


def packed(format_name, pixels, suffix=".png", prefix=b""):
    return compressed_image(1, "", format_name, prefix + cv2.imencode(suffix, pixels)[1].tobytes())


RAW = {
    "mono8": GREY,
    "8UC1": GREY,
    "mono16": GREY.astype(np.uint16) * 256 + 17,
    "rgb8": RGB,
    "bgr8": RGB[..., ::-1],
    "8UC3": RGB[..., ::-1],
    "rgb16": RGB.astype(np.uint16) * 257,
    "rgba8": np.dstack([RGB, OPAQUE]),
    "bgra8": np.dstack([RGB[..., ::-1], OPAQUE]),
    "yuv422": np.dstack([OPAQUE // 2, GREY]),
    "uyvy": np.dstack([OPAQUE // 2, GREY]),
    "yuv422_yuy2": np.dstack([GREY, OPAQUE // 2]),
    "yuyv": np.dstack([GREY, OPAQUE // 2]),
    **{f"bayer_{each}8": mosaic(each) for each in ("rggb", "bggr", "gbrg", "grbg")},
    "bayer_grbg16": mosaic("grbg").astype(np.uint16) * 256,
}


@pytest.mark.parametrize("encoding", RAW)
@pytest.mark.parametrize(("padding", "big_endian"), [(0, False), (5, True)])
def test_every_raw_encoding_gives_the_same_picture(encoding, padding, big_endian):
    image = decode_image(raw_image(RAW[encoding], encoding, padding, big_endian))
    assert (image.dtype, image.flags.c_contiguous, image.flags.writeable) == (np.uint8, True, True)
    assert_allclose(image[1:-1, 1:-1].astype(int), GREY[1:-1, 1:-1], atol=1)


@pytest.mark.parametrize("bits", [10, 12])
def test_a_sensor_that_leaves_the_top_bits_empty_is_not_black(bits):
    assert_array_equal(decode_image(raw_image(GREY.astype(np.uint16) << bits - 8, "mono16")), GREY)


@pytest.mark.parametrize(
    ("message", "tolerance"),
    [
        (packed("png", GREY), 0),
        (packed("mono16; png compressed ", GREY.astype(np.uint16) * 256), 0),
        (packed("rgb8; png compressed bgr8", RGB[..., ::-1]), 1),
        (packed("rgb8; jpeg compressed bgr8", RGB[..., ::-1], ".jpg"), 2),
        (packed("jpg", GREY, ".jpg"), 2),
        (packed("bayer_rggb8; png compressed ", mosaic("rggb")), 1),
    ],
)
def test_compressed_images_give_the_same_picture(message, tolerance):
    assert_allclose(decode_image(message)[1:-1, 1:-1].astype(int), GREY[1:-1, 1:-1], atol=tolerance)


def rvl(depth):
    """Wilson's encoder, one nibble at a time."""
    numbers, values, previous = [], depth.ravel().tolist(), 0
    while values:
        zeros = next((i for i, each in enumerate(values) if each), len(values))
        end = next((i for i in range(zeros, len(values)) if not values[i]), len(values))
        numbers += [zeros, end - zeros]
        for each in values[zeros:end]:
            numbers.append(((each - previous) << 1) ^ ((each - previous) >> 31))
            previous = each
        values = values[end:]
    digits = ""
    for number in numbers:
        while number > 7:
            digits, number = digits + f"{number & 7 | 8:x}", number >> 3
        digits += f"{number:x}"
    words = [int(digits[i : i + 8].ljust(8, "0"), 16) for i in range(0, len(digits), 8)]
    return struct.pack(f"<II{len(words)}I", *depth.shape[::-1], *words)


def inverse_depth():
    scale, offset = 100 * 101.0, 1 - 100 * 101.0 / 10  # As image_transport sets them for 10 m.
    levels = np.nan_to_num(scale / METRES + offset).round().astype(np.uint16)
    return packed(
        "32FC1; compressedDepth png", levels, prefix=struct.pack("<iff", 0, scale, offset)
    )


@pytest.mark.parametrize(
    ("message", "tolerance"),
    [
        (raw_image(MILLIMETRES, "16UC1"), 1e-6),
        (raw_image(MILLIMETRES, "mono16", 3, big_endian=True), 1e-6),
        (raw_image(METRES.astype(np.float32), "32FC1"), 1e-6),
        (raw_image(np.nan_to_num(METRES, nan=np.inf).astype(np.float32), "32FC1", 2, True), 1e-6),
        (packed("16UC1; compressedDepth", MILLIMETRES, prefix=bytes(12)), 1e-6),
        (packed("16UC1; png compressed ", MILLIMETRES), 1e-6),
        (compressed_image(1, "", "16UC1; compressedDepth rvl", bytes(12) + rvl(MILLIMETRES)), 1e-6),
        (inverse_depth(), 5e-3),
    ],
)
def test_every_kind_of_depth_gives_the_same_metres(message, tolerance):
    assert holds_depth("/camera/depth/image", message)
    assert_allclose(decode_depth(message), METRES, atol=tolerance)


def test_sixteen_bits_of_brightness_are_not_depth():
    assert not holds_depth("/cam0/image_raw", raw_image(MILLIMETRES, "mono16"))
    assert not holds_depth("/camera/ir/image", raw_image(MILLIMETRES, "16UC1"))
    assert not holds_depth("/depth_camera/image_raw", raw_image(RGB, "rgb8"))
    assert not holds_depth("/depth_camera/image_raw/compressed", packed("png", RGB))
    assert holds_depth("/mono_rig/depth/compressed", packed("png", MILLIMETRES))


def png_that_claims(width, height):
    chunk = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    whole = cv2.imencode(".png", GREY)[1].tobytes()
    return whole[:12] + chunk + struct.pack(">I", zlib.crc32(chunk)) + whole[33:]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (raw_image(GREY, "h265"), "unknown image encoding 'h265'"),
        (raw_image(GREY, "rgb8"), "too few"),
        (replace(raw_image(GREY, "mono8"), width=7000, height=7000, step=7000), "too few"),
        (replace(raw_image(GREY, "mono8"), width=10**5, height=10**5), "over the limit"),
        (replace(raw_image(GREY, "mono8"), width=0), "empty"),
        (compressed_image(1, "", "h264", bytes(100)), "'h264'.* neither JPEG nor PNG"),
        (compressed_image(1, "", "png", png_that_claims(30000, 30000)), "over the limit"),
        (compressed_image(1, "", "png", png_that_claims(7900, 7900)), "damaged"),
        (compressed_image(1, "", "jpeg", bytes(packed("", GREY, ".jpg").data[:-90])), "cut off"),
    ],
)
def test_a_bad_image_is_named_and_takes_no_memory(message, cause):
    with little_memory(), pytest.raises(InputError, match=cause):
        decode_image(message)
