"""LAS, LAZ and E57 files, written by their own libraries and by other people's tools."""

import sys
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.files.points import e57, las, open_points
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.maps.file import open_maps

from support.command import printed_json, refusal, robust_pose
from support.mutation import damaged, rounds

laspy, pye57, pyproj = map(pytest.importorskip, ("laspy", "pye57", "pyproj"))

CORNER = np.array([691_000.0, 5_334_000.0, 520.0])
_RNG = np.random.default_rng(0)
POINTS = CORNER + (_RNG.uniform(0, 4, (6000, 3)) * (1 - np.eye(3)[_RNG.integers(3, size=6000)]))
US_FOOT = 1200 / 3937


def whole(path, unit=""):
    return np.concatenate([np.empty((0, 3)), *open_points(path, unit).pieces()])


def write_las(path, points, system=None, keys=(), version="1.4"):
    header = laspy.LasHeader(version=version, point_format=6 if version == "1.4" else 3)
    header.scales, header.offsets = np.full(3, 1e-4), points.min(axis=0).round()
    if system:
        header.add_crs(pyproj.CRS(system))
    for key, value in keys:
        (directory,) = header.vlrs.get("GeoKeyDirectoryVlr")
        directory.geo_keys.append(laspy.vlrs.known.GeoKeyEntryStruct(key, 0, 1, value))
        directory.geo_keys_header.number_of_keys += 1
    data = laspy.LasData(header)
    data.xyz = points
    data.write(path)
    return path


@pytest.mark.parametrize("name", ["site.las", "SITE.LAZ"])
@pytest.mark.parametrize(
    ("system", "keys", "version", "metres"),
    [
        (None, (), "1.2", (1, 1, 1)),
        ("EPSG:32632", (), "1.4", (1, 1, 1)),
        ("EPSG:2263", (), "1.2", (US_FOOT,) * 3),
        ("EPSG:2222", (), "1.4", (0.3048,) * 3),
        ("EPSG:2263+5703", (), "1.4", (US_FOOT, US_FOOT, 1)),
        ("EPSG:32632", [(4096, 6360)], "1.2", (1, 1, US_FOOT)),
        ("EPSG:32632", [(3076, 9002), (4099, 9001)], "1.2", (0.3048, 0.3048, 1)),
    ],
)
def test_projected_coordinates_keep_their_millimetres_in_any_unit(
    tmp_path, name, system, keys, version, metres
):
    path = write_las(tmp_path / name, POINTS / metres, system, keys, version)
    assert_allclose(whole(path), POINTS, rtol=0, atol=1e-4)


def test_a_coordinate_system_in_a_legacy_code_page_still_gives_its_unit(tmp_path):
    path = write_las(tmp_path / "site.las", POINTS / US_FOOT, "EPSG:2263")
    path.write_bytes(path.read_bytes().replace(b"Long Island", b"Long \xcdsland"))
    assert_allclose(whole(path), POINTS, rtol=0, atol=1e-4)


def test_a_map_from_pieces_is_the_map_of_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(las, "_PIECE_BYTES", 20_000)
    path = write_las(tmp_path / "site.laz", POINTS / 0.3048)
    assert len(list(open_points(path).pieces())) > 5
    robust_pose("map", "build", path, "--length-unit", "feet", "-o", tmp_path / "site.map")
    built, expected = (
        open_maps([tmp_path / "site.map"]).cloud,
        CloudMap.from_points(whole(path, "ft")),
    )
    assert_allclose(built.points(), expected.points(), rtol=0, atol=1e-5)
    assert np.median(np.abs(built.points() - CORNER).min(axis=1)) < 1e-3  # On the three walls.


def write_e57(path, parts):
    with pye57.E57(str(path), mode="w") as file:
        for index, points in enumerate(parts):
            turn, station = Rotation.from_rotvec([0.1, -0.2, index + 1]), CORNER + index + 0.5
            local = turn.apply(points - station, inverse=True)
            columns = {f"cartesian{a}": each.copy() for a, each in zip("XYZ", local.T, strict=True)}
            columns["cartesianInvalidState"] = 2 * (np.arange(len(points)) == 7).astype("b")
            file.write_scan_raw(columns, rotation=np.roll(turn.as_quat(), 1), translation=station)
    return path


def test_the_scans_of_an_e57_are_placed_by_their_poses(tmp_path, monkeypatch):
    monkeypatch.setattr(e57, "PIECE_POINTS", 700)
    expected = POINTS.copy()
    expected[7::2000] = np.nan
    path = write_e57(tmp_path / "site é.e57", np.split(POINTS, 3))
    assert_allclose(whole(path), expected, rtol=0, atol=1e-4)
    assert open_maps([path]).cloud.summary()["extent_m"] == pytest.approx([4, 4, 4], abs=0.1)


def test_real_scans_are_read_as_their_libraries_read_them(data):
    folder = data / "exports/scans"
    assert_allclose(
        whole(folder / "lone-star.laz"), laspy.read(folder / "lone-star.laz").xyz, rtol=0
    )
    theirs = pye57.E57(str(folder / "pump.e57")).read_scan(0, ignore_missing_fields=True)
    assert_allclose(
        whole(folder / "pump.e57").T, [theirs[f"cartesian{a}"] for a in "XYZ"], atol=1e-6
    )
    for name, count in (("lone-star.laz", 518_862), ("pump.e57", 155_201)):
        assert printed_json("inspect", folder / name)["cloud"]["points"] == count
        assert open_maps([folder / name]).cloud.summary()["points"] > 1000


def test_what_cannot_be_a_map_is_named(tmp_path, monkeypatch):
    degrees = write_las(tmp_path / "degrees.las", POINTS - CORNER + (11, 48, 0), "EPSG:4326")
    assert "project it first" in refusal("inspect", degrees)
    cut = write_las(tmp_path / "cut.las", POINTS)
    cut.write_bytes(cut.read_bytes()[:-3000])
    assert "cut off" in refusal("inspect", cut)
    monkeypatch.setattr(limits, "FILE_POINTS", 5000)
    for path in (cut, write_e57(tmp_path / "a.e57", np.split(POINTS, 2))):
        assert "over the limit" in refusal("inspect", path)
    monkeypatch.setitem(sys.modules, "laspy", None)
    assert "needs laspy: in a clone, run pip install '.[scans]'" in refusal("inspect", cut)


@pytest.mark.parametrize("name", ["a.las", "a.laz", "a.e57"])
def test_damaged_scans_raise_nothing_but_input_errors(tmp_path, name):
    path = tmp_path / name
    write_e57(path, [POINTS[:50]]) if "e57" in name else write_las(path, POINTS[:50], "EPSG:2263")
    sound = path.read_bytes()
    assert len(whole(path)) == 50
    for seed in rounds(150):
        path.write_bytes(damaged(sound, seed))
        with suppress(InputError):
            assert len(whole(path)) <= 10_000
