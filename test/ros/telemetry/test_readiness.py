"""The verdict before take-off, from diagnostics as the nodes make them."""

import pytest

from robust_pose_ros.ros.telemetry.problems import PROBLEMS, RATE_BY_STAMPS, health
from robust_pose_ros.ros.telemetry.readiness import Heard, readiness


def vehicle(problems=None, imu_hz=200.0, state="tracking"):
    """`problems` are by task. The last two tasks are a second camera's."""
    problems = problems or {}

    def task(name, key=None, **values):
        return health(name, dict.fromkeys(problems.get(key or name, ()), ""), "fine", values)

    def sensor(name, rate_hz, key=None):
        return task(name, key, topic=f"/{key or name}", bad_stamp="3", **{RATE_BY_STAMPS: rate_hz})

    return {
        "camera_localizer": [task("localization"), sensor("image", 20.0)],
        "camera_2_localizer": [task("localization", "down"), sensor("image", 20.0, "down image")],
        "pose_fuser": [
            task("state", state=state),
            task("set-up"),
            sensor("imu", imu_hz),
            task("/camera_2_localizer/fix"),
        ],
        "autopilot_bridge": [task("autopilot", mode="px4", namespace="/fmu")],
    }


def failing(reports, without=(), **more):
    areas = readiness(Heard(reports, **more), without)
    return {name: len(area.faults) for name, area in areas.items() if area.faults}


def test_a_sound_vehicle_is_ready_and_an_empty_graph_is_not():
    assert failing(vehicle()) == {}
    assert failing({}) == {"nodes": 1, "autopilot": 1}
    assert failing({}, ["autopilot", "imu"]) == {"nodes": 1}


@pytest.mark.parametrize("name", sorted(PROBLEMS.keys() - {"not_optical", "no_point_times"}))
def test_every_problem_grounds_it(name):
    assert sum(failing(vehicle({"set-up": [name]})).values()) == 1


def test_each_fault_is_listed_in_its_area_but_not_the_counts_of_old_ones():
    problems = {"set-up": ["mount_off", "imu_unit", "clock_apart"], "image": ["falling_behind"]}
    faults = failing(vehicle(problems, imu_hz=10.0), silent_nodes=["x"], link_fault="unplugged")
    assert faults == {
        "nodes": 1, "rates": 2, "clocks": 1, "mounts": 1, "calibration": 1, "autopilot": 1,
    }  # fmt: skip


def test_one_camera_may_see_only_the_ground_but_must_be_there_and_mounted():
    blind = {"down": ["too_little_data"], "/camera_2_localizer/fix": ["input_silent"]}
    assert failing(vehicle(blind)) == {}
    assert failing(vehicle(blind | {"state": ["odometry"]}, state="odometry")) == {"map in view": 2}
    assert failing(vehicle({"down": ["no_transform"]})) == {"mounts": 1}
    assert failing(vehicle({"down": ["no_input"], "down image": ["no_input"]})) == {"rates": 1}
    dead = vehicle(blind)
    del dead["camera_2_localizer"]
    assert failing(dead) == {"rates": 1}


def test_the_imu_is_asked_for_unless_waived():
    silent = vehicle({"imu": ["input_silent"]})
    assert (failing(silent), failing(silent, ["imu"])) == ({"rates": 1}, {})
