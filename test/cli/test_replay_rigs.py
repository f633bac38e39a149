"""`replay` with PX4's and Livox's own messages, and with several sensors of a kind."""

import json
import re
from dataclasses import replace

import cv2
import numpy as np
import pytest

from robust_pose_ros.config import load_config
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.clouds import decode_cloud
from robust_pose_ros.io.messages.fields import stamp_of, vector_of
from robust_pose_ros.io.messages.images import decode_image
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory

from support.bags import read_bag, write_bag
from support.command import printed_json, robust_pose
from support.drivers import custom_msg, sensor_combined
from support.mistakes import first_seconds, misstated, turn
from support.rigs import FLIGHT, FRONT, REAR, RIGHT, SCANNERS, half_blind, write_room

pytestmark = pytest.mark.slow
EUROC = "euroc_v1_01"


@pytest.fixture(scope="module")
def room_map(tmp_path_factory):
    return write_room(tmp_path_factory.mktemp("room") / "room.map")


def replayed(folder, arrivals, *flags):
    bag = write_bag(folder.with_suffix(".bag"), arrivals)
    robust_pose("replay", bag, "-o", folder, *flags)
    return json.loads((folder / "summary.json").read_text())


def errors_m(path):
    found = read_trajectory(path)
    assert (np.diff(found.stamps_ns) > 0).all()
    true = FLIGHT.poses((found.stamps_ns - FLIGHT.start_ns) * 1e-9)
    return np.linalg.norm(found.positions - true[:, :3, 3], axis=1)


def test_sensor_combined_gives_the_poses_of_a_standard_imu(tmp_path, data, case_map):
    R_body_imu = open_recording(data / EUROC / "flight").tf().lookup("base_link", "imu")[:3, :3]
    standard, px4 = [], []
    for topic, log_ns, message in first_seconds(read_bag(data / EUROC / "flight"), 1.5):
        if is_imu := "imu" in topic:  # To the microsecond and in float32, as PX4 has them.
            readings = message.angular_velocity, message.linear_acceleration
            rounded = ((R_body_imu @ vector_of(each)).astype("f4").tolist() for each in readings)
            message = composing.imu(stamp_of(message) // 1000 * 1000, "base_link", *rounded)
        standard.append((topic, log_ns, message))
        px4.append(
            ("/fmu/out/sensor_combined", log_ns, sensor_combined(message))
            if is_imu
            else standard[-1]
        )
    replayed(tmp_path / "standard", standard, "--map", case_map(EUROC))
    summary = replayed(tmp_path / "px4", px4, "--map", case_map(EUROC))
    assert (summary["imu"], summary["warnings"]) == ("/fmu/out/sensor_combined", [])
    assert summary["fuser"]["imu_poses"] > 200
    assert (tmp_path / "px4/fused.tum").read_text() == (tmp_path / "standard/fused.tum").read_text()
    assert "sensor_combined, for fusion" in robust_pose("inspect", tmp_path / "px4.bag").out


@pytest.mark.xdist_group("rigs")
def test_custom_msg_gives_the_poses_of_a_timed_cloud(tmp_path, room_map):
    standard, livox = first_seconds(half_blind({"top": SCANNERS[0]}, blind=False), 1.0), []
    for topic, log_ns, message in standard:
        if topic.endswith("points"):
            points, offsets_s = decode_cloud(message)
            message = custom_msg(message.header, points, np.round(offsets_s.astype(float) * 1e9))
        livox.append((topic, log_ns, message))
    for name, arrivals in (("standard", standard), ("livox", livox)):
        assert replayed(tmp_path / name, arrivals, "--map", room_map)["warnings"] == []
    ours, theirs = (
        read_trajectory(tmp_path / name / "cloud.tum") for name in ("livox", "standard")
    )
    assert len(ours) > 7
    assert ours.poses == pytest.approx(theirs.poses, abs=1e-5)


@pytest.mark.xdist_group("rigs")
@pytest.mark.parametrize(
    ("kind", "sensors"),
    [
        ("camera", {"front": FRONT, "rear": REAR}),
        ("camera", {"left": FRONT, "right": RIGHT}),
        ("cloud", dict(zip(("top", "under"), SCANNERS, strict=True))),
    ],
    ids=["two cameras", "stereo", "two lidars"],
)
def test_with_each_blind_for_half_the_flight_the_other_carries_on(
    tmp_path, room_map, kind, sensors
):
    # The first one's mount comes from the config, and must not become the second's.
    T = next(iter(sensors.values()))
    T = T.T_body_camera if kind == "camera" else T.T_body_sensor
    mount = [*T[:3, 3].tolist(), *np.degrees(se3.rpy_of(T[:3, :3])).tolist()]
    (tmp_path / "c.yaml").write_text(f"{'image' if kind == 'camera' else 'points'}.mount: {mount}")
    flags = "--map", room_map, "--config", tmp_path / "c.yaml", "--bag"
    summary = replayed(tmp_path / "out", half_blind(sensors), *flags)
    frames = len(FLIGHT.stamps_ns(10))
    assert list(summary["sources"]) == [kind, f"{kind}_2"]
    assert all(each["fixes"] <= frames / 2 for each in summary["sources"].values())
    assert len(errors_m(tmp_path / "out" / f"{kind}.tum")) >= 0.9 * frames
    assert errors_m(tmp_path / "out/fused.tum").max() < 0.05
    assert (summary["fuser"]["resets"], summary["warnings"]) == (0, [])
    robust_pose("report", tmp_path / "out")
    drawn = re.search('id="flight">(.*?)</script>', (tmp_path / "out/report.html").read_text())[1]
    assert list(json.loads(drawn)["pictures"]) == [kind, f"{kind}_2"]


def twinned(arrivals):
    """A second camera beside the first, with the same pictures."""
    twins = [(t.replace("cam0", "cam1"), *rest) for t, *rest in arrivals if "cam0" in t]
    return sorted(arrivals + twins, key=lambda each: each[1])


def test_a_real_flight_goes_on_when_its_cameras_take_turns(tmp_path, data, case_map):
    arrivals = twinned(read_bag(data / EUROC / "flight"))
    stamps_ns = sorted({stamp_of(m) for t, _, m in arrivals if t.endswith("compressed")})
    for index, (topic, log_ns, message) in enumerate(arrivals):
        if topic.endswith("compressed") and ("cam0" in topic) == (
            stamp_of(message) >= stamps_ns[45]
        ):
            dark = cv2.imencode(".jpg", 0 * decode_image(message))[1].ravel()
            arrivals[index] = topic, log_ns, replace(message, data=dark)
    replayed(tmp_path / "out", arrivals, "--map", case_map(EUROC))
    scores = printed_json("evaluate", tmp_path / "out", "--truth", data / EUROC / "truth.tum")
    assert scores["camera"]["poses"] >= 0.9 * len(stamps_ns)
    assert scores["fused"]["position_m"]["rmse"] < 0.015


def test_calibrate_moves_a_pair_as_one(tmp_path, data, case_map):
    wrong = misstated(read_bag(data / EUROC / "flight"), "cam0", se3.rigid(turn("y", 7)))
    bag = write_bag(tmp_path / "bag", twinned(wrong))
    robust_pose(
        "calibrate", bag, "--map", case_map(EUROC), "--trust", "imu", "-o", tmp_path / "c.yaml"
    )
    config = load_config(tmp_path / "c.yaml")
    true = open_recording(data / EUROC / "flight").tf().lookup("base_link", "cam0")
    twin = config.placing("/cam1/image_raw", config.right)
    assert twin.mount == pytest.approx(config.image.mount, abs=2e-3)
    assert np.degrees(se3.sizes(se3.pose_error(twin.T_body_sensor, true))[1]) < 2
