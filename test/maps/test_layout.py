import shutil
import subprocess

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.maps.dictionaries import detector_of
from robust_pose_ros.maps.layout import parse_layout, read_layout
from robust_pose_ros.maps.sheet import write_sheet

TEXT = """\
dictionary: DICT_APRILTAG_36h11
markers: [{id: 7, size: 16e-2, position: [1.0, 0.0, 0.0], rpy: [0, 0, 90]}]
grids: [{first_id: 10, rows: 2, columns: 3, size: 0.05, gap: 0.02,
         position: [0, 0, 1], rpy: [90, 0, 0]}]
pads: [{radius: 0.1, position: [3, 0, 0]}]
"""
MARKER = {"id": 1, "size": 0.1, "position": [0, 0, 0]}


@pytest.fixture
def layout(tmp_path):
    (tmp_path / "mat.yaml").write_bytes(TEXT.replace("\n", "\r\n").encode("utf-16"))
    return read_layout(tmp_path / "mat.yaml")


def test_markers_grids_and_pads_land_where_the_file_says(layout):
    assert_allclose(layout.markers[7].corners[:2], [[0.92, -0.08, 0], [0.92, 0.08, 0]], atol=1e-12)
    assert_allclose(layout.markers[10].T_map_marker[:3, 3], (-0.07, 0, 1.035), atol=1e-12)
    assert_allclose(layout.markers[15].T_map_marker[:3, 3], (0.07, 0, 0.965), atol=1e-12)
    assert_allclose(layout.pads[0].rim(4)[1], (3, 0.1, 0), atol=1e-12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"dictionary": "DICT_APRILTAG_36_11"}, "did you mean 'DICT_APRILTAG_36"),
        ({"dictionary": None}, "need a dictionary"),
        ({"marker": [MARKER]}, "did you mean 'markers'"),
        ({"markers": []}, "lists no markers"),
        ({"markers": MARKER}, "must be a list"),
        ({"markers": [MARKER, MARKER]}, "entry 2 of markers: id 1 is used twice"),
        ({"markers": [MARKER | {"id": 50}]}, "ends at id 49"),
        ({"markers": [MARKER | {"id": 1.5}]}, "whole number"),
        ({"markers": [MARKER | {"size": "0,1"}]}, "size must be a number, not '0,1'"),
        ({"markers": [MARKER | {"size": 160}]}, "size must be from 0.001 to 100"),
        ({"markers": [MARKER | {"position": [0, float("nan"), 0]}]}, "position must be from"),
        ({"markers": [MARKER | {"position": [1, 5, 0, 0]}]}, "three numbers"),
        ({"markers": [MARKER | {"ryp": [0, 0, 0]}]}, "did you mean 'rpy'"),
        ({"pads": [{"position": [0, 0, 0]}]}, "entry 1 of pads has no radius"),
    ],
)
def test_a_bad_layout_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        parse_layout({"dictionary": "DICT_4X4_50", "markers": [MARKER]} | change)


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)


@given(st.sampled_from([*MARKER, "rpy"]), SCALARS | st.lists(SCALARS, max_size=4))
def test_any_value_gives_a_finite_layout_or_an_input_error(key, value):
    try:
        layout = parse_layout({"dictionary": "DICT_4X4_50", "markers": [MARKER | {key: value}]})
    except InputError:
        return
    assert all(np.isfinite(each.corners).all() for each in layout.markers.values())


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="install poppler-utils")
def test_the_sheet_prints_at_true_scale(layout, tmp_path):
    write_sheet(layout, tmp_path / "mat.pdf")
    subprocess.run(
        ["pdftoppm", "-r", "127", "-gray", tmp_path / "mat.pdf", tmp_path / "page"], check=True
    )
    lone, grid, pad = (cv2.imread(str(each), 0) for each in sorted(tmp_path.glob("page*")))
    pixel_m, detect = 0.0002, detector_of(layout.dictionary)

    ids, corners = detect(lone)
    assert ids.tolist() == [7]
    assert_allclose((corners[0, 2] - corners[0, 0]) * pixel_m, (0.16, 0.16), atol=6e-4)
    ids, corners = detect(grid)
    centres = corners.mean(axis=1)[np.argsort(ids)] * pixel_m
    assert sorted(ids) == list(range(10, 16))
    assert_allclose(centres[5] - centres[0], (0.14, 0.07), atol=4e-4)
    assert_allclose(np.sqrt(np.count_nonzero(pad < 60) / np.pi) * pixel_m, 0.1, atol=4e-4)
