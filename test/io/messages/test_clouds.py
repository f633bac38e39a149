from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.messages.clouds import decode_cloud
from robust_pose_ros.io.recordings.opening import open_recording

from support.mutation import little_memory
from support.sensor_messages import STAMP_NS, point_cloud, point_rows

POINTS = np.random.default_rng(0).uniform(-30, 30, (60, 3)).astype(np.float32)
POINTS[[3, 17, 40, 41]] = [[np.nan, 1, 1], [1, np.inf, 1], [0, 0, 0], [np.nan] * 3]
REAL = np.setdiff1d(np.arange(60), [3, 17, 40, 41])
OFFSETS_S = np.linspace(0, 0.1, 60)
XYZ = [("x", "<f4"), ("y", "<f4"), ("z", "<f4")]
PADDED = {
    "names": ["x", "y", "z", "time"],
    "formats": ["f4"] * 4,
    "offsets": [0, 4, 8, 18],
    "itemsize": 31,
}


@pytest.mark.parametrize(
    ("dtype", "shape", "row_padding"),
    [
        ([*XYZ, ("time", "<f4")], (60,), 0),
        ([*XYZ, ("time", "<f4")], (4, 15), 7),
        ([("time", "<f4"), ("ring", "u1"), ("z", "<f8"), ("x", "<f8"), ("y", "<f8")], (6, 10), 0),
        ([(name, ">f4") for name in ("x", "y", "z", "time")], (60,), 0),
        (PADDED, (2, 30), 3),
    ],
)
def test_every_layout_gives_the_same_points_each_with_its_time(dtype, shape, row_padding):
    rows = point_rows(POINTS, dtype, time=OFFSETS_S).reshape(shape)
    points, offsets_s = decode_cloud(point_cloud(rows, row_padding))
    assert (points.dtype, points.flags.c_contiguous, points.flags.writeable) == ("f4", True, True)
    assert_array_equal(points, POINTS[REAL])
    assert_allclose(offsets_s, OFFSETS_S[REAL], atol=1e-7)


@pytest.mark.parametrize("stamp_ns", [STAMP_NS, 83 * 10**9], ids=["wall clock", "since boot"])
@pytest.mark.parametrize("driver", ["ouster", "velodyne", "livox", "hesai"])
def test_each_drivers_point_times_give_the_same_offsets(driver, stamp_ns):
    expected_s = OFFSETS_S - 0.099 * (driver == "velodyne")
    name, dtype, times = {
        "ouster": ("t", "<u4", expected_s * 1e9),
        "velodyne": ("time", "<f4", expected_s),
        "livox": ("timestamp", "<f8", stamp_ns + expected_s * 1e9),
        "hesai": ("timestamp", "<f8", stamp_ns * 1e-9 + expected_s),
    }[driver]
    rows = point_rows(POINTS, [*XYZ, (name, dtype)], **{name: times})
    assert_allclose(
        decode_cloud(point_cloud(rows, stamp_ns=stamp_ns))[1], expected_s[REAL], atol=1e-6
    )


def test_times_on_another_clock_are_not_used():
    rows = point_rows(POINTS, [*XYZ, ("timestamp", "<f8")], timestamp=1.6e9 + OFFSETS_S)
    points, offsets_s = decode_cloud(point_cloud(rows))
    assert (len(points), offsets_s) == (len(REAL), None)


def test_a_real_ouster_sweep_keeps_each_return_with_its_time(data):
    bag = open_recording(data / "formats/bags/ros1_profile_ouster.mcap")
    message = bag.topics["/os1_cloud_node/points"].opening[0]
    words = message.data.view("<u4").reshape(-1, message.point_step // 4)
    column = {field.name: words[:, field.offset // 4] for field in message.fields}
    points, offsets_s = decode_cloud(message)
    returned = column["range"] > 0
    assert_array_equal(points[:, 0], column["x"][returned].view("<f4"))
    assert_allclose(offsets_s, column["t"][returned] * 1e-9, atol=1e-7)


@pytest.mark.parametrize("points", [POINTS[:0], POINTS[[3, 40]]])
def test_a_cloud_with_no_returns_is_empty(points):
    assert decode_cloud(point_cloud(point_rows(points, XYZ)))[0].shape == (0, 3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": 9_000_000}, "too few"),
        ({"width": 2**31, "height": 2**31}, "over the limit"),
        ({"point_step": 8}, "'z' lies outside"),
        ({"fields": []}, "no 'x' field"),
    ],
)
def test_a_bad_cloud_is_named_and_takes_no_memory(changes, cause):
    with little_memory(), pytest.raises(InputError, match=cause):
        decode_cloud(replace(point_cloud(point_rows(POINTS, XYZ)), **changes))
