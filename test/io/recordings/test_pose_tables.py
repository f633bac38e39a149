"""Tables as tools export them: each is read rightly, or refused with the flag that settles it."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.io.recordings.trajectories.options import TableOptions

from support.command import printed_json, refusal, robust_pose

EPOCH_S, FIRST = 1_700_000_000, ((1, 2, 0.5), (0.019437, 0.095352, 0.253917, 0.962318))
# Each sample's first stamp, and the flags that it needs.
EXPORTS = {
    **dict.fromkeys(["frame_elapsed", "mm_unknown_q", "time_millis", "units_row", "wq"], (0, {})),
    **dict.fromkeys(["x_meters", "vicon_quat", "motive_quat", "motive_renamed_mm"], (0, {})),
    **dict.fromkeys(
        ["ardupilot_TimeUS", "time_usec", "px4_odometry", "px4_old_odometry"], (112.5, {})
    ),
    **dict.fromkeys(["orbslam3_euroc", "pandas_index_time_sec", "ros2_echo_csv"], (EPOCH_S, {})),
    **dict.fromkeys(["stamp_sec_nanosec", "vins_vio"], (EPOCH_S, {})),
    **dict.fromkeys(["quat0", "matlab_q_1"], (0, {"quaternion": "wxyz"})),
    "rostopic_p_simtime": (12, {}),
    "rostopic_p_simtime_200s": (200, {}),
    "vicon_renamed": (0, {"frame_rate": 100.0}),
}
RESAVED = {
    "as it is": lambda text: text.encode(),
    "utf-16, upper case": lambda text: text.upper().replace("\n", "\r\n").encode("utf-16"),
    "tabs": lambda text: text.replace("," if "," in text else " ", "\t").encode(),
    "semicolons": lambda text: re.sub(
        r"(\d)\.(\d)", r"\1,\2", text.replace("," if "," in text else " ", ";")
    ).encode(),
}


def read(tmp_path, text, **stated):
    (tmp_path / "poses.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_trajectory(tmp_path / "poses.csv", stated=TableOptions(**stated))


@pytest.mark.parametrize("saving", RESAVED)
@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_its_stated_poses(tmp_path, data, name, saving):
    (path,) = (data / "exports/tables").glob(f"{name}.*")
    (start_s, flags), content = EXPORTS[name], RESAVED[saving](path.read_text())
    for flag in flags:
        with pytest.raises(InputError, match=f"--{flag.replace('_', '-')}"):
            read(tmp_path, content)
    found = read(tmp_path, content, **flags, axes="z-up")  # So, in the file's own axes.
    assert (found.stamps_ns - round(start_s * 10) * 10**8).tolist() == list(
        range(0, 6 * 10**7, 10**7)
    )
    assert_allclose(found.positions[0], FIRST[0])
    assert_allclose(found.poses[0, :3, :3], Rotation.from_quat(FIRST[1]).as_matrix(), atol=1e-9)
    assert ("turned to z up" in read(tmp_path, content, **flags).reading) == name.startswith(
        ("px4", "motive")
    )


def test_px4_heading_east_and_climbing_is_along_x_and_up(tmp_path):
    header = "timestamp,position[0],position[1],position[2],q[0],q[1],q[2],q[3]\n"
    (pose,) = read(tmp_path, header + "112500000,1,7,-3,0.7071068,0,0,0.7071068\n").poses
    assert_allclose(pose[:3], np.column_stack([np.eye(3), (7, 1, 3)]), atol=1e-6)


MOTIVE = """Format Version,1.23,Rotation Type,Quaternion,Length Units,Centimeters

,Type,{types},Marker,Marker,Marker
,Name,{names},wand:1,wand:1,wand:1
,ID,{ids},3,3,3
,,{kinds},{kinds},Position,Position,Position
Frame,Time (Seconds),X,Y,Z,W,X,Y,Z,,X,Y,Z,W,X,Y,Z,,X,Y,Z
0,0.0,,,,,,,,,0,0.7071068,0,0.7071068,100,200,300,0.01,,,
1,0.5,0,0,0,1,9,9,9,0.02,,,,,,,,,9,9,9
2,1.0,0,0,0,1,9,9,9,0.02,0,0,0,1,100,200,300,0.01,9,9,9
""".format(
    types=",".join(["Rigid Body"] * 16),
    names=",".join(["wand"] * 8 + ["UAV 1"] * 8),
    ids=",".join("1" * 8 + "2" * 8),
    kinds=",".join(["Rotation"] * 4 + ["Position"] * 3 + ["Mean Marker Error"]),
)
VICON = """Objects
200
,,Global Angle (Quaternion) wand:wand,,,,,,,Global Angle (Quaternion) uav1:uav1,,,,,,
Frame,Sub Frame,RX,RY,RZ,RW,TX,TY,TZ,RX,RY,RZ,RW,TX,TY,TZ
,,,,,,mm,mm,mm,,,,,mm,mm,mm
1,0,,,,,,,,0,0,0.7071068,0.7071068,1000,-3000,2000
101,0
201,0,0,0,0,1,9,9,9,0,0,0,1,1000,-3000,2000

Trajectories
200
"""


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize("text", [MOTIVE, VICON], ids=["motive", "vicon"])
def test_motion_capture_with_two_bodies_and_gaps(tmp_path, text, separator):
    text = text.replace(",", separator)
    with pytest.raises(InputError, match=r"'wand', 'uav ?1'; choose with --rigid-body"):
        read(tmp_path, text)
    found = read(tmp_path, text, rigid_body="uav1", time_offset=EPOCH_S + 0.25)
    assert (found.stamps_ns - EPOCH_S * 10**9).tolist() == [250_000_000, 1_250_000_000]
    assert_allclose(found.positions, [(1, -3, 2)] * 2)
    yawed = Rotation.from_euler("z", [[90], [0]], degrees=True).as_matrix()
    assert_allclose(found.poses[:, :3, :3], yawed, atol=1e-6)
    assert "1 rows hold no pose" in found.warnings[0]


ROWS = "{0},1,2,3,0,0,0.6,0.8\n{1},1,2,3,0,0,0.6,0.8\n"


@pytest.mark.parametrize(
    ("text", "flag", "value"),
    [
        ("timestamp,x,y,z,qx,qy,qz,qw\n" + ROWS.format(112500000, 113000000), "time_unit", "us"),
        ("t,x,y,z,qx,qy,qz,qw\n" + ROWS.format(0, 500), "time_unit", "ms"),
        (ROWS.format(12 * 10**9, 125 * 10**8), "time_unit", "ns"),
        ("frame,x,y,z,qx,qy,qz,qw\n" + ROWS.format(0, 1), "frame_rate", 2.0),
        ("t,a,b,c,d,e,f,g\n" + ROWS.format(0, 0.5), "columns", "t x y z qx qy qz qw"),
        ("t,vx,vy,vz,qx,qy,qz,qw\n" + ROWS.format(0, 0.5), "columns", "t,x,y,z,qx,qy,qz,qw"),
        ("t,x,y,z,q[0],q[1],q[2],q[3]\n" + ROWS.format(0, 0.5), "quaternion", "xyzw"),
        (ROWS.format(17 * 10**17, 17 * 10**17 + 5 * 10**8), "quaternion", "xyzw"),
        ("# lengths in mm\n" + ROWS.format(0, 0.5), "length_unit", "m"),
    ],
    ids=range(9),
)
def test_a_refusal_names_the_flag_that_settles_it(tmp_path, text, flag, value):
    with pytest.raises(InputError, match=f"--{flag.replace('_', '-')}"):
        read(tmp_path, text)
    found = read(tmp_path, text, **{flag: value})
    assert np.diff(found.stamps_ns).tolist() == [500_000_000]
    assert_allclose(found.poses[0, :3, 3], (1, 2, 3))
    assert found.poses[0, 1, 0] == pytest.approx(0.96)


TIMES = ["time", "t", "timestamp", "stamp", "elapsed_time", "Zeit", "sim time", "uhr"]
POSITIONS = ["{}", "t{}", "p_{}", "pos.{}", "{}_pos", "pose.position.{}", "Position {}", "foo_{}"]
QUATERNIONS = ["q{}", "q_{}", "{}_quat", "orientation.{}", "R{}", "att.{}", "e{}"]
NUMBERED = ["q[{}]", "quat{}", "q_{}"]
UNIT_FORMS = ["{}_{}", "{} ({})", "{}[{}]", "{} in {}"]
TIME_UNITS = {"s": 1, "seconds": 1, "ms": 10**3, "usec": 10**6, "nanoseconds": 10**9}
LENGTH_UNITS = {"m": 1, "meters": 1, "cm": 100, "mm": 1000, "ft": 1 / 0.3048}
DECOYS = [
    [""], ["frame"], ["seq"], ["dt"], ["battery"], ["cpu_time_ms"], ["time_offset"],
    *([form.format(a) for a in "xyz"] for form in ("v{}", "vel_{}", "twist.linear.{}", "gyro_{}")),
    *([form.format(a) for a in "xyz"] for form in ("position_variance_{}", "{}_std", "target_{}")),
]  # fmt: skip


@settings(max_examples=400)
@given(st.integers(0, 2**32))
def test_shuffled_renamed_and_rescaled_columns_are_never_misread(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return list(options)[rng.integers(len(options))]

    ticks = int(pick([0, 112, EPOCH_S])) * 100 + np.arange(5) * int(pick([1, 5, 20]))  # Of 10 ms.
    positions, turns = rng.normal(0, 5, (5, 3)), Rotation.from_rotvec(rng.normal(0, 1, (5, 3)))
    time_unit, length_unit, form = pick(TIME_UNITS), pick(LENGTH_UNITS), pick(UNIT_FORMS)
    scaled = [int(each) * TIME_UNITS[time_unit] for each in ticks]
    name = pick(TIMES) if rng.random() < 0.3 else form.format(pick(TIMES), time_unit)
    columns = [(name, [f"{each // 100}.{each % 100:02}" for each in scaled])]
    stem = pick(POSITIONS)
    for axis, values in zip("xyz", positions.T * LENGTH_UNITS[length_unit], strict=True):
        name = stem.format(axis)
        columns.append((name if length_unit == "m" else form.format(name, length_unit), values))
    stem = pick(QUATERNIONS + NUMBERED)
    labels = pick(["0123", "1230"]) if "{}" in stem and rng.random() < 0.2 else "xyzw"
    columns += zip(map(stem.format, labels), turns.as_quat().T, strict=True)
    for index in rng.choice(len(DECOYS), 3, replace=False):
        columns += [(name, np.arange(5) * pick([1, 0.37])) for name in DECOYS[index]]
    names, values = zip(*(columns[each] for each in rng.permutation(len(columns))), strict=True)
    separator, case = pick(",;\t"), pick([str, str.upper, str.title])
    lines = [map(case, names), *(map(str, row) for row in zip(*values, strict=True))]
    try:
        found = read(tmp_path, "".join(separator.join(line) + "\n" for line in lines))
    except InputError as error:
        is_unclear = re.search(r"uhr|foo|\be[xyzw]|\d", " ".join(names)) or columns[0][0] in TIMES
        assert is_unclear and "--" in str(error), error  # noqa: PT017, PT018
        return
    assert found.stamps_ns.tolist() == (ticks * 10**7).tolist()
    assert_allclose(found.positions, positions, atol=1e-9)
    assert_allclose(found.poses[:, :3, :3], turns.as_matrix(), atol=1e-9)


def test_the_commands_take_the_flags_and_say_how_they_read(data):
    odd, plain = (data / "exports/tables" / name for name in ("quat0.csv", "x_meters.csv"))
    assert "--quaternion" in refusal("inspect", odd)
    described = printed_json("inspect", odd, "--quaternion", "wxyz")["trajectory"]
    assert "quat1, quat2, quat3, quat0" in described["read_as"]
    for estimate, truth in ((odd, plain), (plain, odd)):
        flags = "--quaternion", "wxyz", "--max-wrong", 0
        said = robust_pose("evaluate", estimate, "--truth", truth, *flags).err
        assert (f"read {odd} as" in said, f"read {plain} as" in said) == (True, True)
    assert "did you mean 'wxyz'" in refusal("inspect", odd, "--quaternion", "wxy")
