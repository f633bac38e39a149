import runpy
from pathlib import Path

import numpy as np
import pytest

from robust_pose_ros.config import Config, load_config
from robust_pose_ros.core.errors import InputError

ROOT = Path(__file__).parents[1]


@pytest.fixture
def load(tmp_path):
    def loaded(text, encoding="utf-8"):
        (tmp_path / "my.yaml").write_text(text, encoding)
        return load_config(tmp_path / "my.yaml")

    return loaded


def test_the_shipped_yaml_holds_the_defaults():
    assert load_config(ROOT / "config" / "robust_pose.yaml") == load_config(None) == Config()


def test_the_reference_files_are_current():
    for path, text in runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))[
        "texts"
    ]().items():
        assert path.read_text("utf-8") == text, "run scripts/write_reference.py"


@pytest.mark.parametrize(
    "text",
    [
        "/**: {ros__parameters: {fuser: {gyroscope_noise: 1e-3}, use_sim_time: true}}",
        "/uav1/ekf: {ros__parameters: {fuser.gyroscope_noise: 0.001}}",
        "uav1:\n  ekf:\n    ros__parameters:\n      imu:\n      fuser: {gyroscope_noise: 0.001}",
        "fuser: {gyroscope_noise: 0.001}",
        "ekf: {ros__parameters: {fuser.gyroscope_noise: 0.001}}\n"
        "/**: {ros__parameters: {fuser.gyroscope_noise: 0.5}}",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_spelling_gives_the_same_config(load, text, encoding):
    assert load(text, encoding) == Config().changed({"fuser.gyroscope_noise": 0.001})


def test_a_whole_number_will_do_for_a_float_and_an_empty_file_for_the_defaults(load):
    assert repr(load("input_timeout_s: 300").common.input_timeout_s) == "300.0"
    assert load("# nothing") == Config()


def test_a_mount_is_in_metres_and_degrees(load):
    T_body_sensor = load("points: {mount: [0.1, 0, 0.2, 0, 0, 90]}").points.T_body_sensor
    assert T_body_sensor @ np.array([1, 0, 0, 1]) == pytest.approx([0.1, 1, 0.2, 1])
    assert Config().points.T_body_sensor is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fuser: {reset_afer_s: 2}", "did you mean 'fuser.reset_after_s'"),
        ("ekf: {ros__parameters: {gate_probability: 0.99}}", "'fuser.gate_probability'"),
        ("ekf: {ros_parameters: {map_frame: a}}", "ros_parameters"),
        ("fuser: {max_delay_s: 99}", "fuser: max_delay_s must be from 0.1 to 10 s"),
        ("autopilot: {mode: pix4}", "did you mean 'px4'"),
        ("imu: {mount: [1, 2, 3]}", "imu: mount must be x, y, z, roll"),
        ("fixes: {topics: /mocap}", "must be a list"),
        ("use_sim_time_: true", "did you mean 'use_sim_time'"),
        ("sensors: {down: {topic: a, mont: []}}", "did you mean 'sensors.down.mount'"),
        ("sensors: {down: {clock_offset_s: 1}}", "sensors.down needs a topic"),
        ("[1, 2]", "by name"),
        ("a: {ros__parameters: {map_frame: a}}\nb: {ros__parameters: {map_frame: b}}", "different"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(load, text, cause):
    with pytest.raises(InputError, match=r"my\.yaml") as caught:
        load(text)
    assert cause in str(caught.value)


def test_a_sensor_among_several_has_its_own_mount_by_its_topic(load):
    config = load(
        "image.clock_offset_s: 0.5\nsensors: {down: {topic: down/image, clock_offset_s: 1}}"
    )
    leads_s = [
        config.placing(topic, config.image).clock_offset_s
        for topic in ("/uav1/down/image/compressed", "/countdown/image")
    ]
    assert leads_s == [1.0, 0.5]
    assert Config().changed(config.differences()) == config
