import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robust_pose_ros import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.maps.cloud_ties import Ties
from robust_pose_ros.tools.simulation import scenes

ROOM = scenes.room().surface_points(0.1)
PATH = np.outer(np.arange(40.0), [1, 0, 0])


def test_the_voxel_suits_the_size_of_the_place_and_the_spacing_of_its_points():
    def voxel_m(points):
        return CloudMap.from_points(points).summary()["voxel_m"]

    dense = scenes.room().surface_points(0.04)
    assert 0.08 < voxel_m(dense) < 0.12
    assert voxel_m(dense / 4) == pytest.approx(voxel_m(dense) / 4, rel=0.02)
    assert voxel_m(scenes.street(0, 60).surface_points(0.15)) == 0.2
    assert 0.25 < voxel_m(scenes.room().surface_points(0.3)) < 0.45


def test_stray_and_broken_points_are_left_out():
    strays = [[np.nan, 0, 0], [np.inf, 0, 0], [1e30, 0, 0], [0, 4e6, 0]]
    summary = CloudMap.from_points(np.vstack([strays, ROOM])).summary()
    assert_allclose(summary["extent_m"], scenes.ROOM_SIZE_M, atol=1.0)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (np.empty((0, 3)), "0 distinct points"),
        (np.ones((99, 3)), "1 distinct points"),
        (np.ones((99, 2)), "N × 3"),
        (scenes.room().surface_points(0.5) * 1000, "in metres"),
    ],
)
def test_a_cloud_that_makes_no_map_is_refused(points, cause):
    with pytest.raises(InputError, match=cause):
        CloudMap.from_points(points)


def test_arrays_give_the_same_map_back():
    made = CloudMap.from_points(ROOM + 5e6)
    made = CloudMap(made.origin, made.surfels, Ties.fit(PATH, np.sin(PATH[:, [0] * 6] / 9) / 50))
    reopened = CloudMap.from_arrays(made.to_arrays())
    assert_array_equal(reopened.points(), made.points())
    T = se3.rigid(translation=made.origin + np.array([3.3, 1, 0]))
    assert_allclose(reopened.to_local(T), made.to_local(T), atol=1e-12)
    assert_allclose(reopened.to_map(reopened.to_local(T)), T, rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["origin", "voxel_m", "surfels", "ties", "sigmas"])
@pytest.mark.parametrize(
    "damage",
    [None, lambda x: x[None], lambda x: x * np.nan, lambda x: x + 1e20, lambda x: x.astype(str)],
)
def test_a_damaged_array_is_refused_by_name(name, damage):
    arrays = CloudMap.from_points(ROOM[::50]).to_arrays() | {"ties": np.ones((2, 9))}
    whole = arrays.pop(name)
    with pytest.raises(InputError, match=name):
        CloudMap.from_arrays(arrays | ({name: damage(whole)} if damage else {}))


def test_ties_keep_a_surveys_wander_smoothly_and_drop_its_jitter():
    wander = np.sin(PATH[:, [0] * 6] / 5) * 0.3
    ties = Ties.fit(PATH, wander)
    xs = np.arange(5, 30, 0.01)
    moves = np.array([ties.move_at(np.array([x, 0.2, 0]))[0] for x in xs])
    assert_allclose(moves, np.sin(xs / 5) * 0.3, atol=0.01)
    assert np.abs(np.diff(moves)).max() < 0.002
    jittery = Ties.fit(PATH, np.random.default_rng(0).normal(0, 0.1, (40, 6)))
    assert jittery.moves.std() < 0.02
    assert jittery.sigmas.mean() == pytest.approx(0.1, rel=0.2)
