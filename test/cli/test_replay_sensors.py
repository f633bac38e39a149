"""`replay` and `map build` on real recordings, rewritten as other drivers and tools write them."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.composing import header
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.maps.file import load_map

from support.bags import read_bag, write_bag
from support.command import printed_json, refusal, robust_pose
from support.sensor_messages import pose_with_covariance

pytestmark = pytest.mark.slow

IMAGE, INFO = "/camera/image_raw", "/camera/camera_info"


@pytest.fixture
def fountain(data):
    return read_bag(data / "fountain/flight")


@pytest.fixture(scope="module")
def euroc(data):
    """Its first second."""
    arrivals = read_bag(data / "euroc_v1_01/flight")
    return [each for each in arrivals if each[1] < arrivals[1][1] + 10**9]


def replay(tmp_path, arrivals, map_path, *flags, name="out"):
    bag = write_bag(tmp_path / f"{name}.bag", arrivals) if isinstance(arrivals, list) else arrivals
    robust_pose("replay", bag, "--map", map_path, "-o", tmp_path / name, *flags)
    return tmp_path / name, json.loads((tmp_path / name / "summary.json").read_text())


def poses_in(folder, name="camera"):
    return read_trajectory(folder / f"{name}.tum").poses


def test_recorded_truth_is_fused_only_if_a_flag_names_it(tmp_path, data, case_map, fountain):
    truth = read_trajectory(data / "fountain/truth.tum")
    recorded = [
        ("/truth", int(n), pose_with_covariance(T, np.eye(6) * 1e-8, int(n)))
        for n, T in zip(truth.stamps_ns, truth.poses, strict=True)
    ]
    plain, _ = replay(tmp_path, fountain, case_map("fountain"), name="plain")
    with_truth, _ = replay(tmp_path, fountain + recorded, case_map("fountain"))
    robust_pose("evaluate", with_truth, "--truth", "/truth", "--max-rmse", 0.01)
    assert (with_truth / "fused.cov").read_text() == (plain / "fused.cov").read_text()
    _, summary = replay(
        tmp_path, fountain + recorded, case_map("fountain"), "--pose", "/truth", name="named"
    )
    assert list(summary["sources"]) == ["camera", "/truth"]


def test_a_flight_in_another_places_map_writes_empty_files_and_its_reasons(
    tmp_path, case_map, fountain
):
    folder, summary = replay(tmp_path, fountain, case_map("kitchen"))
    assert [(folder / name).read_text() for name in ("camera.tum", "camera.cov", "fused.tum")] == [
        ""
    ] * 3
    assert sum(summary["sources"]["camera"]["refusals"].values()) == 5


@pytest.mark.parametrize(
    ("dropped", "changes", "cause"),
    [
        (INFO, {}, "no camera_info"),
        ("/tf_static", {}, "no transform from 'camera_optical' to 'base_link'"),
        ("", {"k": np.zeros(9)}, "not calibrated"),
        ("", {"distortion_model": "omni"}, "unknown distortion model 'omni'"),
        ("", {"width": 640}, "its calibration is for 640"),
        (IMAGE, {}, "no sensor for this map"),
    ],
)
def test_a_camera_that_cannot_be_used_is_named(
    tmp_path, case_map, fountain, dropped, changes, cause
):
    arrivals = [
        (t, n, replace(m, **changes) if t == INFO else m) for t, n, m in fountain if t != dropped
    ]
    bag = write_bag(tmp_path / "bag", arrivals)
    assert cause in refusal("replay", bag, "--map", case_map("fountain"), "-o", tmp_path / "out")


def test_bad_frames_cost_only_themselves(tmp_path, case_map, fountain):
    _, log_ns, image = next(each for each in fountain if each[0] == IMAGE)
    bad = [
        replace(image, header=header(0, "")),
        replace(image, header=header(log_ns - 9, ""), encoding="h265"),
    ]
    arrivals = [*((IMAGE, log_ns - 1, each) for each in bad), *fountain, (IMAGE, log_ns + 1, image)]
    _, summary = replay(tmp_path, arrivals, case_map("fountain"))
    camera = summary["sources"]["camera"]
    assert "has no stamp" in summary["warnings"][0]
    assert "'h265' (1 message unused)" in summary["warnings"][1]
    assert (camera["fixes"], camera["refusals"]) == (5, {"bad_stamp": 2, "bad_input": 1})


def test_a_looping_bag_localizes_again(tmp_path, data, case_map, euroc):
    again = [(topic, log_ns + 40 * 10**9, message) for topic, log_ns, message in euroc]
    later = read_bag(data / "euroc_v1_01/flight")[-200:]
    folder, summary = replay(tmp_path, [euroc[0], *later, *again], case_map("euroc_v1_01"))
    assert summary["sources"]["camera"]["refusals"] == {"bad_stamp": 1}
    assert (np.diff(read_trajectory(folder / "fused.tum").stamps_ns) < 0).sum() == 1
    robust_pose("evaluate", folder, "--truth", data / "euroc_v1_01/truth.tum", "--max-error", 0.05)


def test_of_two_cameras_with_one_view_one_rests_and_a_flag_chooses(tmp_path, case_map, fountain):
    second = [
        (topic.replace("camera/", "rear/"), *rest)
        for topic, *rest in fountain
        if "camera/" in topic
    ]
    _, summary = replay(tmp_path, fountain + second, case_map("fountain"))
    assert [each["fixes"] for each in summary["sources"].values()] == [5, 0]
    assert (summary["sources"]["camera_2"]["standby_for"], summary["warnings"]) == ("camera", [])
    _, summary = replay(
        tmp_path, fountain + second, case_map("fountain"), "--image", "rear/image_raw", name="rear"
    )
    assert (summary["sources"]["camera"]["topic"], summary["warnings"]) == ("/rear/image_raw", [])


def test_a_ros_1_bag_with_a_kalibr_file_gives_the_imus_poses(tmp_path, data, case_map, euroc):
    full, _ = replay(tmp_path, euroc, case_map("euroc_v1_01"), name="full")
    bare = [each for each in euroc if each[0] not in ("/tf_static", "/cam0/camera_info")]
    calibration = "--calibration", data / "formats/calibration/camchain-imucam-euroc.yaml"
    bag = write_bag(tmp_path / "bare.bag", bare, "ros1", "lz4")
    folder, summary = replay(tmp_path, bag, case_map("euroc_v1_01"), *calibration)
    T_body_imu = open_recording(tmp_path / "full.bag").tf().lookup("base_link", "imu")
    assert_allclose(poses_in(folder), poses_in(full) @ T_body_imu, atol=0.005)
    assert summary["poses"]["fused"] > 150


def write_mav0(folder, arrivals, data):
    """As the public set is laid out. Its body frame is the IMU's."""
    (folder / "cam0/data").mkdir(parents=True)
    rows = {"cam0": "#timestamp [ns],filename\n", "imu0": "#timestamp [ns],w_RS_S_x [rad s^-1]\n"}
    for topic, log_ns, message in arrivals:
        if topic.endswith("compressed"):
            (folder / f"cam0/data/{log_ns}.png").write_bytes(bytes(message.data))
            rows["cam0"] += f"{log_ns},{log_ns}.png\r\n"
        elif "imu" in topic:
            vectors = message.angular_velocity, message.linear_acceleration
            rows["imu0"] += (
                ",".join(map(str, [log_ns, *(getattr(v, a) for v in vectors for a in "xyz")]))
                + "\r\n"
            )
    truth = read_trajectory(data / "euroc_v1_01/truth.tum")
    T_body_imu = open_recording(data / "euroc_v1_01/flight").tf().lookup("base_link", "imu")
    rows["state_groundtruth_estimate0"] = "".join(
        ",".join(
            map(str, [n, *T[:3, 3], *np.roll(se3.quaternion_from_rotation(T[:3, :3]), 1), *[0] * 9])
        )
        + "\n"
        for n, T in zip(truth.stamps_ns, truth.poses @ T_body_imu, strict=True)
    )
    for name, text in rows.items():
        (folder / name).mkdir(exist_ok=True)
        (folder / name / "data.csv").write_text(text)
    (folder / "cam0/sensor.yaml").write_bytes(
        (data / "formats/calibration/euroc_cam0_sensor.yaml").read_bytes()
    )
    (folder / "imu0/sensor.yaml").write_text(
        yaml.dump({"sensor_type": "imu", "T_BS": {"data": np.eye(4).ravel().tolist()}})
    )
    return folder


def test_an_euroc_folder_works_wherever_a_bag_does(tmp_path, data, euroc):
    mav0 = write_mav0(tmp_path / "V1_01/mav0", euroc, data)
    assert printed_json("inspect", mav0)["missing"] == []
    robust_pose("map", "build", mav0, "--poses", mav0, "-o", tmp_path / "one_camera.map")
    folder, _ = replay(tmp_path, mav0.parent, tmp_path / "one_camera.map")
    scores = printed_json("evaluate", folder, "--truth", mav0, "--max-rmse", 0.02)
    assert (scores["camera"]["availability"], scores["fused"]["poses"] > 150) == (1, True)


def test_a_ply_file_at_utm_coordinates_gives_the_same_poses_to_a_millimetre(
    tmp_path, data, case_map
):
    points, shift = (
        load_map(case_map("kitti")).cloud.points().round(3),
        np.array([500_000, 5_400_000, 100]),
    )
    properties = "".join(f"property double {axis}\n" for axis in "xyz")
    vertices = f"element vertex {len(points)}\n{properties}"
    head = f"ply\nformat binary_little_endian 1.0\n{vertices}end_header\n"
    arrivals, found = read_bag(data / "kitti/flight")[:8], []
    for name, offset in (("near", 0), ("utm", shift)):
        (tmp_path / f"{name}.ply").write_bytes(
            head.encode() + (points + offset).astype("<f8").tobytes()
        )
        folder, _ = replay(tmp_path, arrivals, tmp_path / f"{name}.ply", name=name)
        found.append(poses_in(folder, "cloud")[:, :3, 3] - offset)
    assert len(found[0]) >= 5
    assert_allclose(*found, atol=1e-3, rtol=0)


def test_an_initial_pose_that_is_wrong_is_overruled(tmp_path, data, case_map):
    arrivals = read_bag(data / "kitti/flight")[:8]
    folder, summary = replay(tmp_path, arrivals, case_map("kitti"), "--initial-pose", "-30,8,0,170")
    robust_pose("evaluate", folder, "--truth", data / "kitti/truth.tum", "--max-error", 0.3)
    assert summary["poses"]["cloud"] >= 4
