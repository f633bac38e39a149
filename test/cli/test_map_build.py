import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from robust_pose_ros.io.recordings.composing import pose_stamped, transforms
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.maps.file import load_map

from support.bags import read_bag, write_bag
from support.command import printed_json, refusal, robust_pose
from support.recorded import write_tum

LAYOUT = "dictionary: DICT_4X4_50\nmarkers: [{id: 7, size: 1e-1, position: [0, 0, 0]}]\n"


@pytest.fixture
def poses(data):
    return read_trajectory(data / "kitti/survey.tum")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["kitti", "/truth", "map"])
def test_every_form_of_poses_gives_the_same_map(tmp_path, data, case_map, poses, form):
    arrivals = read_bag(data / "kitti/survey")
    for stamp_ns, T in zip(poses.stamps_ns.tolist(), poses.poses, strict=True):
        arrivals.append(("/truth", stamp_ns, pose_stamped(stamp_ns, "map", T)))
        arrivals.append(("/tf", stamp_ns, transforms(stamp_ns, "map", {"base_link": T})))
    np.savetxt(tmp_path / "kitti", poses.poses[:, :3].reshape(-1, 12))
    np.savetxt(tmp_path / "times", poses.stamps_ns, "%d")
    flags = [tmp_path / "kitti", "--times", tmp_path / "times"] if form == "kitti" else [form]
    robust_pose(
        "map",
        "build",
        write_bag(tmp_path / "bag", arrivals),
        "-o",
        tmp_path / "map",
        "--poses",
        *flags,
    )
    built, expected = (
        load_map(path).cloud.points() for path in (tmp_path / "map", case_map("kitti"))
    )
    np.testing.assert_allclose(built, expected, atol=1e-4)
    assert printed_json("inspect", tmp_path / "map")["cloud"]["points"] == len(expected)


def test_stamps_that_do_not_overlap_are_named_as_the_cause(tmp_path, data, poses):
    late = write_tum(tmp_path / "late.tum", poses.stamps_ns + 3600 * 10**9, poses.poses)
    message = refusal(
        "map", "build", data / "kitti/survey", "--poses", late, "-o", tmp_path / "map"
    )
    assert "late.tum: the stamps do not overlap" in message
    assert "3593." in message
    assert not (tmp_path / "map").exists()


def test_kitti_poses_need_their_times(tmp_path, data):
    kitti = data / "formats/trajectories/KITTI_00_gt.txt"
    assert "--times" in refusal(
        "map", "build", data / "kitti/survey", "--poses", kitti, "-o", tmp_path / "map"
    )


def test_a_survey_with_no_usable_sensor_is_named(tmp_path, data):
    bare = write_bag(tmp_path / "bare", read_bag(data / "kitti/survey")[1:])
    for survey, cause in (
        (bare, "no transform from 'lidar'"),
        (data / "imu_euroc_v1_02/flight", "has no camera"),
    ):
        assert cause in refusal(
            "map", "build", survey, "--poses", data / "kitti/survey.tum", "-o", tmp_path / "map"
        )


@pytest.mark.slow
def test_a_config_gives_the_mount_that_a_bag_lacks(tmp_path, data, case_map):
    T = open_recording(data / "kitti/survey").tf().lookup("base_link", "lidar")
    mount = [*T[:3, 3], *Rotation.from_matrix(T[:3, :3]).as_euler("xyz", degrees=True)]
    (tmp_path / "rig.yaml").write_text(f"points: {{mount: {[float(each) for each in mount]}}}")
    bare = write_bag(tmp_path / "bare", read_bag(data / "kitti/survey")[1:])
    flags = "--poses", data / "kitti/survey.tum", "--config", tmp_path / "rig.yaml"
    robust_pose("map", "build", bare, *flags, "-o", tmp_path / "map")
    built, expected = (
        load_map(path).cloud.points() for path in (tmp_path / "map", case_map("kitti"))
    )
    np.testing.assert_allclose(built, expected, atol=1e-4)


def test_a_file_that_is_not_a_map_is_not_overwritten(tmp_path, data):
    poses = shutil.copyfile(data / "kitti/survey.tum", tmp_path / "survey.tum")
    assert "is not a map" in refusal(
        "map", "build", data / "kitti/survey", "--poses", poses, "-o", poses
    )
    assert poses.read_bytes() == (data / "kitti/survey.tum").read_bytes()


def test_a_sheet_replaces_only_a_sheet(tmp_path):
    (tmp_path / "mat.yaml").write_text(LAYOUT)
    for _ in range(2):
        robust_pose("sheet", tmp_path / "mat.yaml", "-o", tmp_path / "mat.pdf")
    assert (tmp_path / "mat.pdf").read_bytes().startswith(b"%PDF")
    assert "not a marker sheet" in refusal(
        "sheet", tmp_path / "mat.yaml", "-o", tmp_path / "mat.yaml"
    )
    assert printed_json("inspect", tmp_path / "mat.yaml")["layout"]["markers"] == 1
