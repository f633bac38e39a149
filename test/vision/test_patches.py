import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from robust_pose_ros.core.records import ImageSample
from robust_pose_ros.maps.landmarks import PATCH_PX
from robust_pose_ros.vision.edges import edges_across
from robust_pose_ros.vision.features import detect_features
from robust_pose_ros.vision.frame import Frame
from robust_pose_ros.vision.patches import CORRELATION, align_patches

from support.pictures import PINHOLE

NOISE = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(200, 200)), None, 2.0)
TEXTURE = np.clip(128 + 40 * NOISE / NOISE.std(), 0, 255).astype(np.uint8)
HALF = PATCH_PX // 2
PATCH = TEXTURE[None, 100 - HALF : 101 + HALF, 100 - HALF : 101 + HALF].copy()


def frame_of(image):
    return Frame(ImageSample(1, image, PINHOLE, np.eye(4)))


@given(st.floats(-180, 180), st.floats(0.8, 3.5), st.floats(0.3, 1.0), st.floats(-1.5, 1.5))
def test_a_patch_is_found_where_opencv_warped_it(angle_deg, scale, gain, start_px):
    affine = cv2.getRotationMatrix2D((100, 100), angle_deg, scale)
    affine[:, 2] += (0.3, -0.6)
    image = (gain * cv2.warpAffine(TEXTURE, affine, (200, 200), flags=cv2.INTER_CUBIC)).astype(
        np.uint8
    )
    start, warp = np.array([[100 + start_px, 100.0]]), affine[:, :2].T.reshape(1, 4).copy()
    (found,) = align_patches(frame_of(image).pyramid, PATCH, start, warp)
    assert_allclose(found[:2], (100.3, 99.4), atol=0.12 * max(scale, 1))
    assert found[CORRELATION] > 0.95


@given(st.floats(), st.floats(), st.floats())
def test_no_pixel_or_warp_reads_outside_the_picture(u, v, step):
    pixels, warps = np.array([[u, v]]), np.array([[step, 0, 0, step]])
    (found,) = align_patches(frame_of(TEXTURE).pyramid, PATCH, pixels, warps)
    assert np.isnan(found[0]) or (0 <= found[0] < 200 and 0 <= found[1] < 200)


def test_a_blank_patch_or_picture_finds_nothing():
    pixels, warps = np.array([[100.0, 100]]), np.array([[1.0, 0, 0, 1]])
    assert np.isnan(align_patches(frame_of(TEXTURE).pyramid, 0 * PATCH, pixels, warps)).all()
    assert np.isnan(align_patches(frame_of(0 * TEXTURE).pyramid, PATCH, pixels, warps)).all()


def test_a_feature_lies_at_the_centre_of_its_blob():
    v, u = np.mgrid[:100, :100]
    blob = 30 + 200 * np.exp(-((u - 40.3) ** 2) / 16 - (v - 55.6) ** 2 / 22)
    features = detect_features(frame_of(blob.astype(np.uint8)), 50)
    assert np.linalg.norm(features.pixels - (40.3, 55.6), axis=1).min() < 0.15  # The shift is 0.35.


@given(st.floats(19, 21))
def test_an_edge_is_found_to_a_tenth_of_a_pixel(edge_px):
    row = 128 + 100 * np.tanh((np.arange(40) - edge_px) / 0.9)
    image, centre = np.tile(row, (9, 1)).round().astype(np.uint8), np.array([[20.0, 4]])
    assert_allclose(edges_across(image, centre, np.array([[4.0, 0]])), [[edge_px, 4]], atol=0.1)
