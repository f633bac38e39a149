"""Mistakes in a lidar's set-up and in a survey, on real recordings."""

import json
from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.geometry import se3

from support.bags import read_bag, write_bag
from support.command import printed_json, robust_pose
from support.mistakes import first_seconds, misstated, turn

pytestmark = pytest.mark.slow


def with_airframe(arrivals):
    """Six returns in ten come from arms and propellers, all round the lidar."""
    rng, changed = np.random.default_rng(0), []
    for topic, at, message in arrivals:
        if hasattr(message, "point_step"):
            rows = message.data.view(np.float32).reshape(-1, 4).copy()
            hit = np.cos(6 * np.arctan2(rows[:, 1], rows[:, 0])) > -0.3
            ranges_m = np.linalg.norm(rows[hit, :3], axis=1, keepdims=True)
            rows[hit, :3] *= rng.uniform(0.3, 0.6, ranges_m.shape) / ranges_m.clip(min=0.1)
            message = replace(message, data=rows.view(np.uint8).ravel())
        changed.append((topic, at, message))
    return changed


def test_the_airframe_spoils_neither_the_map_nor_the_flight(tmp_path, data):
    case = data / "kitti"
    survey = write_bag(tmp_path / "survey", with_airframe(read_bag(case / "survey")))
    flight = write_bag(
        tmp_path / "flight", with_airframe(first_seconds(read_bag(case / "flight"), 2))
    )
    built = robust_pose(
        "map", "build", survey, "--poses", case / "survey.tum", "-o", tmp_path / "m"
    )
    assert "of its returns move with it" in built.err
    flown = robust_pose("replay", flight, "--map", tmp_path / "m", "-o", tmp_path / "out")
    assert flown.err.count("the points carry no usable times") == 1
    cloud = printed_json("evaluate", tmp_path / "out", "--truth", case / "truth.tum")["cloud"]
    assert cloud["availability"] == 1
    assert cloud["position_m"]["rmse"] < 0.095


@pytest.mark.parametrize(
    ("axis", "degrees", "said"),
    [("x", 180, "upside down"), ("y", 90, "about y")],
)
def test_a_toppled_lidar_is_named(tmp_path, data, case_map, axis, degrees, said):
    rows = first_seconds(read_bag(data / "kitti/flight"), 2)
    bag = write_bag(tmp_path / "bag", misstated(rows, "lidar", se3.rigid(turn(axis, degrees))))
    robust_pose("replay", bag, "--map", case_map("kitti"), "-o", tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    (finding,) = summary["findings"]
    assert (finding["kind"], finding["topic"]) == ("wrong_mount", "/lidar/points")
    assert said in finding["cause"]
    assert summary["poses"] == {"cloud": 0, "fused": 0}


def test_one_cameras_poses_in_millimetres_are_named(tmp_path, data):
    table = np.loadtxt(data / "fountain/survey.tum")
    np.savetxt(tmp_path / "mm.tum", table * [1, *[1000] * 3, *[1] * 4], fmt="%.9f")
    flags = "--poses", tmp_path / "mm.tum", "-o", tmp_path / "m"
    assert "may be millimetres" in robust_pose("map", "build", data / "fountain/survey", *flags).err
