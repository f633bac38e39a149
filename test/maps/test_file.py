import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import pytest

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import Fix
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.files.archive import write_archive
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.maps.file import VERSION, Map, load_map, open_maps, save_map

from support.mutation import damaged, disk_that_fills, little_memory, rounds
from support.small_map import FOLDER, PLACE, samples_at

NEWEST = FOLDER / f"version_{VERSION}.map"


def rewritten(changes, compression=zipfile.ZIP_STORED):
    """The fixture with some entries replaced, or dropped for None, and its checksums right."""
    stream = io.BytesIO()
    with zipfile.ZipFile(NEWEST) as old, zipfile.ZipFile(stream, "w", compression) as new:
        for name in old.namelist():
            if (data := changes.get(name, old.read(name))) is not None:
                new.writestr(name, data)
    return stream.getvalue()


def with_header(**changes):
    with zipfile.ZipFile(NEWEST) as old:
        return rewritten({"map.json": json.dumps(json.loads(old.read("map.json")) | changes)})


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_map_of_every_version_still_localizes(version):
    known, (image, scan) = load_map(FOLDER / f"version_{version}.map"), samples_at(PLACE)
    for fix in (
        CameraLocalizer(known.landmarks).localize(image),
        CloudLocalizer(known.cloud).localize(scan),
    ):
        assert isinstance(fix, Fix), fix
        np.testing.assert_allclose(fix.T_map_body, PLACE, atol=0.05)


def test_saving_again_gives_the_same_arrays_which_numpy_alone_can_read(tmp_path):
    save_map(load_map(NEWEST), tmp_path / "again.map")
    with np.load(NEWEST, allow_pickle=False) as old, np.load(tmp_path / "again.map") as new:
        assert old.files == new.files
        for name in old.files[1:]:
            np.testing.assert_array_equal(old[name], new[name], strict=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda whole: b"", "is empty"),
        (lambda whole: b"timestamp x y z", "is not a map"),
        (lambda whole: whole[: len(whole) // 2], "damaged or cut off"),
        (lambda whole: flipped(whole, len(whole) // 2), "damaged .*CRC"),
        (lambda whole: with_header(version=VERSION + 1), f"version {VERSION + 1}, newer"),
        (lambda whole: with_header(parts={"radar": {}}), "no known version or parts"),
        (lambda whole: rewritten({"map.json": None}), "a zip file, but not a map"),
        (lambda whole: rewritten({"cloud/surfels.npy": None}), "damaged: .*surfels"),
        (
            lambda whole: rewritten({"cloud/origin.npy": npy(np.array([print]))}),
            "not a plain array",
        ),
        (
            lambda whole: rewritten(
                {
                    "cloud/origin.npy": npy(np.zeros(3)).replace(
                        b"(3,), }" + b" " * 8, b"(900000000,), }"
                    )
                }
            ),
            "not of the size",
        ),
        (
            lambda whole: rewritten({"cloud/origin.npy": bytes(5 * 2**20)}, zipfile.ZIP_DEFLATED),
            "packed again",
        ),
    ],
    ids=range(11),
)
def test_a_bad_map_is_refused_by_name_in_little_memory(tmp_path, content, cause):
    (tmp_path / "bad.map").write_bytes(content(NEWEST.read_bytes()))
    with little_memory(4 * 2**20), pytest.raises(InputError, match=f"bad.map: .*{cause}"):
        open_maps([tmp_path / "bad.map"])


def test_a_full_disk_leaves_the_old_map_whole(tmp_path):
    known = load_map(NEWEST)
    save_map(Map(cloud=known.cloud), tmp_path / "room.map")
    with pytest.raises(InputError, match=r"room.map: cannot be written"), disk_that_fills():
        save_map(known, tmp_path / "room.map")
    assert list(load_map(tmp_path / "room.map").parts) == ["cloud"]
    assert [each.name for each in tmp_path.iterdir()] == ["room.map"]


def test_a_map_over_the_limit_is_refused_by_its_directory(tmp_path):
    with zipfile.ZipFile(tmp_path / "huge.map", "w") as archive:
        archive.writestr("map.json", "{}")
        archive.getinfo("map.json").file_size = 2 * limits.MAP_BYTES
    with little_memory(), pytest.raises(InputError, match="unpacked bytes is over the limit"):
        load_map(tmp_path / "huge.map")


def test_two_files_may_not_give_the_same_part(tmp_path):
    (tmp_path / "pad.yaml").write_text("pads: [{radius: 0.5, position: [0, 0, 0]}]")
    assert list(open_maps([NEWEST, tmp_path / "pad.yaml"]).parts) == [
        "landmarks",
        "cloud",
        "layout",
    ]
    with pytest.raises(InputError, match="already gives the landmarks"):
        open_maps([NEWEST, NEWEST])


def test_a_damaged_file_is_refused_or_is_the_same_map(tmp_path):
    whole, expected = NEWEST.read_bytes(), load_map(NEWEST).cloud.points()
    for seed in rounds(200):
        # Half of the damage falls on the zip's directory, at the end.
        at = len(whole) - 2500 if seed % 2 else 0
        (tmp_path / "map").write_bytes(whole[:at] + damaged(whole[at:], seed))
        with suppress(InputError):
            np.testing.assert_array_equal(load_map(tmp_path / "map").cloud.points(), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_wrong_arrays_under_right_checksums_are_refused_or_harmless(tmp_path):
    with np.load(NEWEST) as archive:
        header = json.loads(archive["map.json"])
        arrays = {name: archive[name] for name in archive.files[1:]}
    (image, scan), names, refused = samples_at(PLACE), sorted(arrays), 0
    for seed in rounds(60):
        rng, name = np.random.default_rng(seed), names[seed % len(names)]
        array = arrays[name].copy() if arrays[name].size else np.ones((2, *arrays[name].shape[1:]))
        values = [0, -1, 1e30, np.nan, 1e-30] if array.dtype.kind == "f" else [0, -1, 2**31 - 1]
        array.flat[rng.integers(array.size, size=3)] = np.array(rng.choice(values)).astype(
            array.dtype
        )
        options = [
            array,
            array,
            array,
            np.ravel(array)[:-1],
            np.atleast_1d(array)[:0],
            array.astype(bool),
        ]
        with (tmp_path / "map").open("wb") as stream:
            write_archive(stream, "map.json", header, arrays | {name: options[rng.integers(6)]})
        try:
            known = load_map(tmp_path / "map")
            if name.startswith("cloud"):
                result = CloudLocalizer(known.cloud).localize(scan)
            else:
                result = CameraLocalizer(known.landmarks).localize(image)
        except InputError:
            refused += 1
        else:
            assert not isinstance(result, Fix) or np.isfinite(result.covariance).all(), (seed, name)
    assert refused > 20
