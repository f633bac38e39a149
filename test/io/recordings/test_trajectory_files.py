from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory

from support.mutation import mistyped, rounds

STAMPS_NS = [1403715273262142976, 1403715273312143104, 1403715273362142976]
POSITIONS = [[1.5, -2.25, 0.125], [1.75, -2.0, 0.25], [2.0, -1.5, 0.5]]
XYZW = [0.1, -0.7, 0.5, 0.5]
POSES = [se3.rigid(se3.rotation_from_quaternion(XYZW), each) for each in POSITIONS]
SECONDS = [f"{str(each)[:10]}.{str(each)[10:]}" for each in STAMPS_NS]


def rows(template, stamps=SECONDS, scale=1):
    """`template` holds t, x, y, z and the quaternion's a, b, c and w."""
    parts = (
        dict(zip("txyzabcw", [t, *(scale * n for n in p), *XYZW], strict=True))
        for t, p in zip(stamps, POSITIONS, strict=True)
    )
    return "".join(template.format(**each) + "\n" for each in parts)


TUM = rows("{t} {x} {y} {z} {a} {b} {c} {w}")
EUROC = rows("{t},{x},{y},{z},{w},{a},{b},{c}" + ",0" * 9, STAMPS_NS)
KITTI = "".join(" ".join(f"{each:e}" for each in T[:3].ravel()) + "\n" for T in POSES)
NAMES = "timestamp tx ty tz qx qy qz qw\n"
SAVED = {
    "tum": TUM,
    "comments": f"# made by hand\n# {NAMES}{TUM}# the end",
    "title and blank rows": f"Flight 3, hall B\n\n{NAMES}\n" + TUM.replace("\n", "\n\n"),
    "crlf and a mark": "\ufeff" + TUM.replace("\n", "\r\n"),
    "tabs": TUM.replace(" ", "\t"),
    "commas": TUM.replace(" ", ", "),
    "semicolons, decimal commas": (NAMES + TUM).replace(" ", ";").replace(".", ",") + ";;;;;;;\n",
    "spaces, decimal commas": TUM.replace(".", ","),
    "tabs, decimal commas": TUM.replace(" ", "\t").replace(".", ","),
    "quoted decimal commas": rows('"{t}","{x}","{y}","{z}","{a}","{b}","{c}","{w}"').replace(
        ".", ","
    ),
    "trailing delimiter": TUM.replace(" ", ";").replace("\n", ";\n"),
    "scientific": rows(
        "{t}E+09 {x:e} {y:e} {z:e} {a} {b} {c} {w}", [f"1.{str(each)[1:]}" for each in STAMPS_NS]
    ),
    "unicode minus": TUM.replace("-", "\u2212"),
    "euroc": EUROC,
    "euroc, 8 columns": "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],"
    + "q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []\n"
    + rows("{t},{x},{y},{z},{w},{a},{b},{c}", STAMPS_NS),
    "w first, by its header": "# time x y z qw qx qy qz\n"
    + rows("{t} {x} {y} {z} {w} {a} {b} {c}"),
    "w first, bare names": "Zeit x y z w x y z\n" + rows("{t} {x} {y} {z} {w} {a} {b} {c}"),
    "fenced": f"```text\n{TUM}```\n",
    "millimetres": "t (s);x (mm);y (mm);z (mm);qx;qy;qz;qw\n"
    + rows("{t};{x};{y};{z};{a};{b};{c};{w}", scale=1000),
    "pandas": "," + NAMES.replace(" ", ",") + rows("7,{t},{x},{y},{z},{a},{b},{c},{w}"),
    "pandas, unnamed": "0,1,2,3,4,5,6,7\n" + TUM.replace(" ", ","),
    "rostopic echo -p": "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
    + ",".join(
        [f"field.pose.position.{a}" for a in "xyz"]
        + [f"field.pose.orientation.{a}" for a in "xyzw"]
    )
    + "\n"
    + rows("5,1,{t},map,{x},{y},{z},{a},{b},{c},{w}", STAMPS_NS),
    "seconds and nanoseconds": "# sec,nsec,x,y,z,qx,qy,qz,qw\n"
    + rows("{t},{x},{y},{z},{a},{b},{c},{w}", [each.replace(".", ",") for each in SECONDS]),
}


def read(tmp_path, content, encoding="utf-8", times=None):
    (tmp_path / "poses.txt").write_bytes(
        content if isinstance(content, bytes) else content.encode(encoding)
    )
    return read_trajectory(tmp_path / "poses.txt", times)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_gives_the_same_poses_to_the_nanosecond(tmp_path, name, encoding):
    trajectory = read(tmp_path, SAVED[name], encoding)
    assert (trajectory.stamps_ns.tolist(), trajectory.warnings) == (STAMPS_NS, [])
    assert_allclose(trajectory.poses, POSES, atol=1e-12)


def test_kitti_poses_take_their_stamps_from_a_times_file(tmp_path):
    assert not read(tmp_path, KITTI).timed
    (tmp_path / "times.txt").write_text("0.000000e+00\n1.037359e-01\n0.2\n")
    trajectory = read(tmp_path, KITTI, times=tmp_path / "times.txt")
    assert (trajectory.timed, trajectory.stamps_ns.tolist()) == (True, [0, 103735900, 200000000])
    assert_allclose(trajectory.poses, POSES, atol=1e-6)
    with pytest.raises(InputError, match=r"times.txt: holds 3 times, but .* 6 poses"):
        read(tmp_path, KITTI * 2, times=tmp_path / "times.txt")


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        ("1403715274 nan nan nan nan nan nan nan\n", "1 rows hold no pose, the first on line 4"),
        ("1403715274 0 0 0 0 0 0 0\n", "1 rows hold no pose"),
        ("1403715274 1.2 3.", "line 4, the last, is cut off"),
    ],
)
def test_a_dropout_or_a_cut_off_last_line_is_left_out_with_a_warning(tmp_path, extra, warning):
    trajectory = read(tmp_path, TUM + extra)
    assert trajectory.stamps_ns.tolist() == STAMPS_NS
    assert warning in trajectory.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            rows("{t},{x},{y},{z},{w},{a},{b},{c}", STAMPS_NS),
            "line 1: the quaternion's order is ambiguous",
        ),
        (TUM.replace("1.75", "1,750"), "line 2: '1,750' is ambiguous"),
        (TUM.replace(" ", ";").replace("1403715273.", "1.403.715.273,"), "thousands separators"),
        (TUM.replace("0.25 ", ""), "line 2: 7 columns"),
        (TUM.replace("1.75", "n/a"), "line 2: 'n/a' is not a number"),
        (TUM.replace("1.5 ", "1.5m ", 1), "line 1: '1.5m' is not a number"),
        (rows("{t} {a} {b} {c} {w} {x} {y} {z}"), "line 1: the quaternion is not of unit length"),
        (rows("1.40372E+09 {x} {y} {z} {a} {b} {c} {w}"), "rounded, as a spreadsheet does"),
        ("t x y z roll pitch yaw\n" + rows("{t} {x} {y} {z} 0 0 0"), "roll, pitch and yaw"),
        ("t x[px] y[px] z[px] qx qy qz qw\n" + TUM, "'px'"),
        (KITTI.replace("e-01", "e+01"), "not a pose"),
        ("t x y z q0 q1 q2 q3\n" + TUM, "ambiguous in q0 q1 q2 q3"),
        (TUM.replace(SECONDS[1], "#REF!"), "line 2: '#REF!' is a spreadsheet's error"),
        ("Dear reader,\nthis is prose.\n", "no row of numbers"),
    ],
    ids=range(14),
)
def test_what_could_be_misread_is_refused_with_its_line(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"poses.txt: .*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("freiburg1_xyz-groundtruth.txt", "read_tum_trajectory_file"),
        ("V102.txt", "read_tum_trajectory_file"),
        ("V102_groundtruth.csv", "read_euroc_csv_trajectory"),
        ("KITTI_00_ORB.txt", "read_kitti_poses_file"),
    ],
)
def test_real_files_read_as_evo_reads_them(data, name, reader):
    path = data / "formats/trajectories" / name
    expected = getattr(pytest.importorskip("evo.tools.file_interface"), reader)(str(path))
    trajectory = read_trajectory(path)
    assert_allclose(trajectory.poses, expected.poses_se3, atol=1e-9)
    if trajectory.timed:
        assert_allclose(trajectory.stamps_ns * 1e-9, expected.timestamps, rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        KITTI,
        *map(
            SAVED.get,
            [
                "comments",
                "euroc",
                "millimetres",
                "seconds and nanoseconds",
                "quoted decimal commas",
            ],
        ),
    ],
    ids=range(6),
)
def test_mistyped_files_give_real_poses_or_an_input_error(tmp_path, text):
    for seed in rounds(250):
        with suppress(InputError):
            poses = read(tmp_path, mistyped(text.encode(), seed)).poses
            assert np.isfinite(poses).all()
            assert_allclose(np.linalg.det(poses), 1, atol=0.05)
