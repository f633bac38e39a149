import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree

from robust_pose_ros.vision.sift import sift
from robust_pose_ros.vision.sift.describe import polar_gradients

from support.pictures import room_film


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def test_gradients_are_numpys():
    image = np.random.default_rng(0).uniform(0, 255, (20, 45)).astype(np.float32)
    down, right = (2 * each[1:-1, 1:-1] for each in np.gradient(image))
    lengths, turns = polar_gradients(image)[1:-1, :, 1:-1].swapaxes(0, 1)
    assert_allclose(lengths, np.hypot(down, right), rtol=1e-5)
    assert_allclose(np.exp(2j * np.pi * turns) * lengths, right - 1j * down, rtol=np.radians(0.35))


@pytest.mark.parametrize("sigma_px", [1.4, 2.0, 3.3, 7.0])
def test_a_gaussian_blob_is_found_between_the_pixels_and_at_its_size(sigma_px):
    rows, columns = np.mgrid[:90, :90]
    for centre in np.random.default_rng(0).uniform(40, 50, (8, 2)):
        squares = (columns - centre[0]) ** 2 + (rows - centre[1]) ** 2
        found = sift((240 * np.exp(-squares / sigma_px**2 / 2)).round().astype(np.uint8), 10)
        best = found.strengths.argmax()
        assert np.linalg.norm(found.pixels[best] - centre) < 0.03 * sigma_px
        # A layer is named for the lesser of its two σ, which is 2^(1/6) under their mean.
        assert found.sizes_px[best] / 2 * 2 ** (1 / 6) == pytest.approx(sigma_px, rel=0.1)


def test_its_descriptors_find_opencvs_in_a_turned_picture():
    """Maps hold descriptors of both."""
    image = room_film()[0].image
    turn = cv2.getRotationMatrix2D((200, 150), 50, 1.1)
    keypoints, theirs = cv2.SIFT_create(600).detectAndCompute(image, None)
    ours = sift(cv2.warpAffine(image, turn, (400, 300), flags=cv2.INTER_CUBIC), 600)
    distances, nearest = cKDTree(unit(theirs)).query(unit(ours.histograms), 2)
    clear = distances[:, 0] < 0.6 * distances[:, 1]
    places = np.array([each.pt for each in keypoints])[nearest[clear, 0]] - 0.25
    errors_px = np.linalg.norm(places @ turn[:, :2].T + turn[:, 2] - ours.pixels[clear], axis=1)
    assert clear.sum() > 200
    assert np.mean(errors_px < 1.5) > 0.95
    assert np.median(errors_px) < 0.25


@pytest.mark.parametrize("shape", [(1, 1), (9, 200), (64, 64)])
def test_a_blank_or_tiny_picture_has_none(shape):
    assert sift(np.full(shape, 7, np.uint8), 100).histograms.shape == (0, 128)
