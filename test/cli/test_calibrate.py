"""`calibrate` on real recordings, and the findings that `replay`, `inspect` and `report` share."""

import html
import json

import numpy as np
import pytest

from robust_pose_ros.config import load_config
from robust_pose_ros.geometry import se3

from support.bags import read_bag, write_bag
from support.command import printed_json, refusal, robust_pose
from support.mistakes import IMU, SAME, ahead, first_seconds, in_halves, misstated, read_as, turn
from support.recorded import cruise

EUROC, IMAGE = "euroc_v1_01", "/cam0/image_raw/compressed"
NOT_OPTICAL = se3.rigid(se3.R_BODY_OPTICAL.T)


@pytest.fixture(scope="module")
def euroc(data):
    return read_bag(data / EUROC / "flight")


def replayed(bag, folder, *flags):
    ran = robust_pose("replay", bag, "-o", folder, *flags)
    return json.loads((folder / "summary.json").read_text()), ran


@pytest.mark.slow
@pytest.mark.parametrize(
    "mistake",
    [
        lambda rows: misstated(rows, "cam0", se3.rigid(turn((1, -2, 0.5), 137))),
        lambda rows: ahead(misstated(rows, "cam0", se3.rigid(turn("y", 7))), "/cam0", -0.3),
        lambda rows: ahead(
            read_as(rows, 57.29578 * turn("y", 90), turn("y", 90) / 9.80665), IMU, 0.2
        ),
        lambda rows: read_as(rows, gyro=np.diag([1, -1, 1])),
    ],
    ids=["camera turned", "camera off and late", "imu turned, in ° and g, ahead", "a sign"],
)
def test_its_file_mends_the_flight(tmp_path, data, case_map, euroc, mistake):
    bag, known = write_bag(tmp_path / "bag", mistake(euroc)), ("--map", case_map(EUROC))
    robust_pose("calibrate", bag, *known, "-o", tmp_path / "mine.yaml")
    summary, _ = replayed(bag, tmp_path / "out", *known, "--config", tmp_path / "mine.yaml")
    fused = printed_json("evaluate", tmp_path / "out", "--truth", data / EUROC / "truth.tum")[
        "fused"
    ]
    assert summary["warnings"] == []
    assert summary["fuser"]["imu_poses"] > 800
    assert fused["rotation_deg"]["median"] < 1
    assert fused["position_m"]["rmse"] < 0.0125


@pytest.mark.slow
def test_a_lever_arm_and_a_mount_are_found_within_their_uncertainty(tmp_path, data):
    wrong = se3.rigid(turn((3, 1, -2), 65), (0.2, -0.15, 0.1))
    rows = first_seconds(read_bag(data / "imu_tumvi_room1/flight"), 40)
    bag = write_bag(tmp_path / "bag", misstated(rows, "imu", wrong))
    found = printed_json("calibrate", bag, "-o", tmp_path / "mine.yaml")
    figures = {each["name"]: each for each in found["figures"]}
    error = se3.pose_error(np.eye(4), load_config(tmp_path / "mine.yaml").imu.T_body_sensor)
    sigmas_m = np.array(figures["position in the body"]["sigmas"])
    sigmas_rad = np.radians(figures["turn about the body's x, y, z"]["sigmas"])
    assert (np.abs(error) < 3 * np.append(sigmas_m, sigmas_rad)).all()
    assert sigmas_m.max() < 0.03
    assert np.degrees(sigmas_rad.max()) < 0.4


def test_a_flight_that_never_turns_changes_nothing_and_says_what_is_missing(tmp_path):
    (tmp_path / "old.yaml").write_text("camera: {min_inliers: 25}\nfixes: {topics: [/a]}")
    bag = write_bag(tmp_path / "bag", cruise(topic="/vio\n/pose: [x"))
    said = robust_pose(
        "calibrate", bag, "--config", tmp_path / "old.yaml", "-o", tmp_path / "new.yaml"
    )
    config = load_config(tmp_path / "new.yaml")
    assert (config.camera.min_inliers, config.fixes.topics) == (25, ("/a",))
    assert (config.imu.mount, config.imu.clock_offset_s) == ((0.0,) * 6, 0.0)
    for missing in ("its turn about the body's z", "its lever arm", "its clock offset"):
        assert missing in said.out


def test_what_cannot_be_calibrated_is_refused_and_no_file_is_harmed(tmp_path):
    out, bag = tmp_path / "mine.yaml", write_bag(tmp_path / "bag", cruise(1))
    no_imu = write_bag(tmp_path / "no_imu", [each for each in cruise(1) if each[0] != "/imu"])
    assert "has no IMU" in refusal("calibrate", no_imu, "-o", out)
    assert "gave 1 fixes" in refusal(
        "calibrate", write_bag(tmp_path / "b", cruise()[:9]), "-o", out
    )
    assert "--trust names the camera" in refusal("calibrate", bag, "--trust", "camera", "-o", out)
    assert not out.exists()
    out.write_text("mine")
    assert "left alone" in refusal("calibrate", bag, "-o", out)
    assert out.read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mistake", "kind", "topic", "inspected"),
    [
        (lambda rows: read_as(rows, gyro=57.29578 * SAME), "imu_unit", IMU, "degrees a second"),
        (lambda rows: misstated(rows, "cam0", NOT_OPTICAL), "mount_turned", IMAGE, "optical"),
        (lambda rows: ahead(rows, IMU, 0.7), "clock_apart", IMU, "700 ms ahead"),
    ],
)
def test_a_finding_is_told_everywhere(tmp_path, case_map, euroc, mistake, kind, topic, inspected):
    bag, out = write_bag(tmp_path / "bag", mistake(first_seconds(euroc, 2))), tmp_path / "out"
    summary, ran = replayed(bag, out, "--map", case_map(EUROC), "--bag")
    finding = summary["findings"][0]
    text = f"{finding['cause']}. {finding['remedy']}"
    robust_pose("report", out)
    diagnostics = [m for name, _, m in read_bag(out / "bag") if name == "/diagnostics"]
    assert (finding["kind"], finding["topic"]) == (kind, topic)
    assert text in summary["warnings"]
    assert text in ran.err
    assert text in html.unescape((out / "report.html").read_text())
    assert f"{kind}: {text}" in [status.message for status in diagnostics[-1].status]
    assert (f"with {IMU}" in ran.out) == (kind == "clock_apart")
    assert inspected in printed_json("inspect", bag)["warnings"][0]


@pytest.mark.slow
def test_an_imu_in_halves_is_joined_and_a_whole_one_comes_first(tmp_path, data):
    whole = first_seconds(read_bag(data / "imu_euroc_v1_02/flight"), 6)
    halves = in_halves(whole)
    both = sorted([*halves, *(each for each in whole if each[0] == IMU)], key=lambda each: each[1])
    results = {}
    for name, rows in (("whole", whole), ("halves", halves), ("both", both)):
        summary, _ = replayed(write_bag(tmp_path / f"{name}.bag", rows), tmp_path / name)
        assert summary["warnings"] == []
        results[summary["imu"], name] = np.loadtxt(tmp_path / name / "fused.tum")[-1]
    assert [imu for imu, _ in results] == [IMU, "/gyro and /accel", IMU]
    assert np.ptp(list(results.values()), axis=0).max() < 1e-6
