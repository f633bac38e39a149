import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.maps.descriptor_index import DescriptorIndex
from robust_pose_ros.maps.landmarks import LandmarkMap
from robust_pose_ros.maps.survey_views import Views, kriged_offset, nearest_views

from support.pictures import room_map


def test_the_index_finds_what_a_full_scan_finds():
    index = room_map().index
    noise = np.random.default_rng(0).normal(0, 10, (300, 128))
    queries = np.clip(index.descriptors[:300] + noise, 0, 255).astype(np.uint8)
    distances = cdist(queries, index.descriptors)
    landmarks, found = index.nearest(queries, 3)
    agree = landmarks[:, 0] == index.descriptor_landmarks[distances.argmin(axis=1)]
    assert agree.mean() > 0.98
    assert_allclose(found[agree, 0], distances.min(axis=1)[agree])
    assert (np.diff(found, axis=1) >= 0).all()


def test_a_tiny_index_leaves_places_unfilled():
    descriptors = np.eye(2, 128, dtype=np.uint8)
    landmarks, _ = DescriptorIndex.build(descriptors, np.array([7, 9])).nearest(descriptors, 3)
    assert landmarks.tolist() == [[7, 9, -1], [9, 7, -1]]


def test_nearest_views_and_kriging_agree_with_their_formulas():
    rng = np.random.default_rng(0)
    poses, offsets, pose = rng.normal(size=(50, 6)), rng.normal(size=(50, 6)), rng.normal(size=6)
    views, scale = Views(poses, np.full(50, 3.0), offsets, None, None), np.repeat([1 / 3, 1], 3)
    around = nearest_views(views, pose)
    assert_array_equal(around, np.argsort(cdist([pose * scale], poses * scale)[0])[:14])
    spots = poses[around] * scale
    between = np.exp(-cdist(spots, spots) / 2) + 0.1 * np.eye(14)
    weights = np.linalg.solve(between, np.exp(-cdist([pose * scale], spots)[0] / 2))
    assert_allclose(kriged_offset(views, around, pose, 0.1)[0], weights @ offsets[around])


@pytest.mark.parametrize(
    "damage",
    [lambda a: a[:-1], lambda a: a.astype(np.float16), lambda a: a[..., None], lambda a: a[:0]],
    ids=["short", "retyped", "reshaped", "empty"],
)
def test_any_array_of_the_wrong_form_is_refused(damage):
    arrays = room_map().to_arrays()
    for name, array in arrays.items():
        with pytest.raises(InputError), np.errstate(over="ignore"):
            LandmarkMap.from_arrays(arrays | {name: damage(array)})


def test_any_wild_index_or_number_is_refused_by_name():
    arrays = room_map().to_arrays()
    for name, array in arrays.items():
        if array.dtype != np.uint8:
            damaged = array.copy()
            damaged.flat[array.size // 2] = np.nan if array.dtype.kind == "f" else 2**30
            with pytest.raises(InputError, match=name):
                LandmarkMap.from_arrays(arrays | {name: damaged})


def test_the_index_gives_true_distances_and_a_search_adds_nothing_to_what_is_saved():
    descriptors, queries = np.random.default_rng(0).integers(0, 256, (2, 7, 128), np.uint8)
    descriptors[0], queries[0], queries[1] = 255, 0, 255
    index = DescriptorIndex.build(descriptors, np.arange(7))  # So few that it reads them all.
    names, expected = set(index.to_arrays()), cdist(queries, descriptors)
    landmarks, distances = index.nearest(queries, 7)
    assert distances == pytest.approx(np.sort(expected))
    assert (landmarks == np.argsort(expected)).all()
    assert set(index.to_arrays()) == names
