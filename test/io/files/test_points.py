import struct
from contextlib import suppress

import lzf
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.points import read_points

from support.mutation import damaged, little_memory, mistyped, rounds

UTM = np.array(
    [
        [500_000.001, 5_400_000.002, 300.003],
        [500_001.5, 5_400_002.5, 301],
        [0, 0, 0],
        [np.nan, 1, 1],
    ]
)
ROWS = np.column_stack([np.zeros((4, 2)), UTM[:, ::-1]])  # A field of two numbers, then z, y, x.
ASCII = "".join(" ".join(map(repr, row)) + "\n" for row in ROWS.tolist()).encode()


def pcd(kind, body, count=4):
    fields = "FIELDS normal z y x\nSIZE 8 8 8 8\nTYPE F F F F\nCOUNT 2 1 1 1\n"
    return (
        f"# .PCD v0.7\n{fields}WIDTH {count}\nHEIGHT 1\nPOINTS {count}\nDATA {kind}\n".encode()
        + body
    )


def ply(kind, body, count=4):
    properties = "".join(f"property double {name}\n" for name in "abzyx")
    faces = "element face 0\nproperty list uchar int vertex_indices\n"
    return (
        f"ply\nformat {kind} 1.0\nelement vertex {count}\n{properties}{faces}end_header\n".encode()
        + body
    )


def compressed():
    packed = lzf.compress(ROWS.T.tobytes(), 1000)
    return struct.pack("<II", len(packed), ROWS.nbytes) + packed


FILES = {
    "pcd ascii": pcd("ascii", ASCII),
    "pcd from Windows": b"\xef\xbb\xbf" + pcd("ascii", ASCII).replace(b"\n", b"\r\n"),
    "pcd binary": pcd("binary", ROWS.tobytes()),
    "pcd compressed": pcd("binary_compressed", compressed()),
    "ply ascii": ply("ascii", ASCII),
    "ply little-endian": ply("binary_little_endian", ROWS.tobytes()),
    "ply big-endian": ply("binary_big_endian", ROWS.astype(">f8").tobytes()),
}


def read(tmp_path, content):
    (tmp_path / "cloud").write_bytes(content)
    return read_points(tmp_path / "cloud")


@pytest.mark.parametrize("name", FILES)
def test_every_encoding_keeps_utm_coordinates_exactly(tmp_path, name):
    assert_array_equal(read(tmp_path, FILES[name]), UTM[:2])


@pytest.mark.parametrize(
    "twins",
    [
        ("ascii", "binary", "binary_compressed", "ascii_with_underscore"),
        ("ascii_organized", "binary_compressed_organized", "ascii_multi_count"),
    ],
)
def test_one_cloud_as_pcl_wrote_it_in_each_encoding(data, twins):
    first, *others = (read_points(data / f"formats/clouds/{name}.pcd") for name in twins)
    assert first[0].tolist() in ([0.93773, 0.33763, 0], [0, 0, 1])
    for other in others:
        assert_allclose(other, first, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"hello\n", "neither PLY nor PCD"),
        (pcd("binary", ROWS.tobytes(), 10**8), "cut off"),
        (pcd("ascii", ASCII, 10**8), "cut off"),
        (pcd("ascii", ASCII, 5), "holds 4 of"),
        (pcd("ascii", ASCII.replace(b".", b",")), "not a point"),
        (pcd("binary", b"", 10**12), "over the limit"),
        (pcd("binary_compressed", struct.pack("<II", 4, 4 * 10**9) + bytes(4), 10**8), "damaged"),
        (ply("binary_little_endian", b"", 10**8), "cut off"),
        (ply("ascii", ASCII).replace(b"double x", b"double u"), "no 'x' field"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_named_and_takes_no_memory(tmp_path, content, cause):
    with little_memory(), pytest.raises(InputError, match=f"cloud: .*{cause}"):
        read(tmp_path, content)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_damaged_files_give_finite_points_or_an_input_error(tmp_path, name):
    for seed in rounds(200):
        with suppress(InputError):
            assert np.isfinite(
                read(tmp_path, (damaged, mistyped)[seed % 2](FILES[name], seed))
            ).all()
